/** The names that a shell can offer. A source that fails or is slow offers none. */

import { basename } from 'node:path';
import { lazy } from '../../base/lazy';
import { bytesOf, startProgram } from '../../base/process/processes';
import { sortedUnique } from '../../base/text/text';
import type { RepositorySpec } from '../../mirror/client/repository';
import { storedPackages } from '../../store/catalog';
import { currentGeneration, generationNumbers } from '../../store/generations';
import { tryParseQuery } from '../../store/names';
import { findWholeManifest, listStore } from '../../store/packages';
import { readConfig, readConfigIfPresent } from '../../system/config/config';
import { findCurrentProject } from '../../system/config/projects';
import type { Context } from '../../system/context';
import { openRepositories } from '../../system/resolve/repositories';
import type { Offered } from '../definitions';

const loadQueryDebian = lazy<typeof import('../../system/query/debian')>(() => require('../../system/query/debian'));
const loadRecipe = lazy<typeof import('../../builder/recipe/recipe')>(() => require('../../builder/recipe/recipe'));

const PATIENCE_MS = 1500;
/** A shell puts a candidate on the command line as it is. */
const HARMLESS = /^\w[\w.:+-]*$/;

type Source = () => string[] | Promise<string[]>;

function ask(source: Source): Promise<string[]> {
  return new Promise<string[]>((resolve) => {
    setTimeout(resolve, PATIENCE_MS, []);
    Promise.resolve()
      .then(source)
      .then(resolve, () => resolve([]));
  });
}

export async function listOffered(
  context: Context,
  offered: Exclude<Offered, 'files'>,
  only: RepositorySpec | undefined,
): Promise<string[]> {
  const { root } = context;
  const stored: Source = () => storedPackages(root).map(({ name }) => name);
  const remote: Source = () => openRepositories(context, only).names();
  const asked: Source = () => {
    const { requests, packages } = currentGeneration(root);
    const fullNames = new Set(requests.map(({ fullName }) => fullName));
    return packages.filter(({ fullName }) => fullNames.has(fullName)).map(({ name }) => name);
  };
  const listed: Source = () => {
    const file = findCurrentProject(root, context.report);
    return file ? readConfig(file).requirements.flatMap(({ query }) => tryParseQuery(query)?.name ?? []) : [];
  };
  const inProject = (key: 'tasks' | 'services'): string[] => {
    const file = findCurrentProject(root, context.report);
    return file ? [...readConfig(file)[key].keys()] : [];
  };
  const debian: Source = async () => {
    const { cachedDebianNames } = loadQueryDebian();
    return (
      cachedDebianNames(context) ??
      String(await bytesOf(startProgram('apt-cache', ['/usr/bin/apt-cache', 'pkgnames']))).split('\n')
    );
  };
  const recipes: Source = () => {
    const { recipeFolders } = loadRecipe();
    return ['pkgs', '.'].flatMap(recipeFolders).map((folder) => basename(folder));
  };
  const sources: Record<typeof offered, Source[]> = {
    available: [remote, stored],
    stored: [stored],
    asked: [asked],
    debian: [debian],
    addable: [remote, stored, debian],
    removable: [listed, asked],
    commands: [
      (): string[] => listStore(root).flatMap((each) => findWholeManifest(root, each)?.commands ?? []),
      (): string[] => inProject('tasks'),
    ],
    services: [(): string[] => inProject('services')],
    recipes: [recipes],
    generations: [(): string[] => generationNumbers(root).map(String)],
    repositories: [(): string[] => readConfigIfPresent(root.systemFile).repositories.flatMap(({ name }) => name ?? [])],
  };
  return sortedUnique((await Promise.all(sources[offered].map(ask))).flat().filter((name) => HARMLESS.test(name)));
}
