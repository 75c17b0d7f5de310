/** `add`: puts packages into the root or into a project, wherever they come from. */

import { isAbsolute, resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { isInside } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import { TomlFile } from '../../base/toml/read';
import type { Hold } from '../../debian/resolve/held-debs';
import { currentGeneration, type Request, type Source } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, hasCondaPrefix, tryParseQuery } from '../../store/names';
import {
  type Config,
  type ConfiguredRepository,
  type DebianOptions,
  type Requirement,
  readConfigIfPresent,
  requirementKey,
} from '../config/config';
import { withLists, withRepository } from '../config/edit';
import type { PrebuiltOptions } from '../config/prebuilt';
import { findLockOf } from '../config/trusted';
import { isPlaceOf, isUrl, kindOfWord } from '../config/words';
import type { Context } from '../context';
import { entriesOf } from '../lock/entries';
import type { Lock } from '../lock/lock';
import { requirementsOf } from '../lock/requirements';
import { listedFiles } from '../lock/resolve-entries';
import { sharedDebs } from '../lock/tasks';
import { normalizeWords, obtainAnywhere, slotOf } from '../resolve/from-anywhere';
import type { Obtained } from '../resolve/selection';
import { addPackages } from './install';
import type { Outcome } from './transaction';

const loadProject = lazy<typeof import('./project')>(() => require('./project'));

export interface Addition extends Outcome {
  /** What the words came to, whether it was there before or not. */
  asked: Request[];
}

export type AddFlags = DebianOptions & PrebuiltOptions;

/** A flag that would have no effect on a word is refused. */
function checkFlags(words: string[], { sources, recommends, name, version }: AddFlags): void {
  const prebuilt = words.filter((word) => kindOfWord(word) === 'prebuilt');
  if ((name !== undefined || version !== undefined) && (prebuilt.length !== 1 || words.length !== 1)) {
    throw new RopkgError('usage', '--name and --version are for one URL, folder, program or archive', {
      hint: 'add that by itself. For a version of any other package, write NAME=VERSION.',
    });
  }
  const [tree] = [...words.filter(hasCondaPrefix), ...prebuilt];
  if (tree && (sources !== undefined || recommends))
    throw new RopkgError('usage', `--sources and --recommends are for Debian's packages, and ${tree} is none`);
}

function withAsked(outcome: Outcome, words: string[], fresh: Request[]): Addition {
  const byUrl = outcome.after.requests.filter(({ source }) =>
    words.some((word) => isUrl(word) && isPlaceOf(word, source)),
  );
  const queries = [...new Set([...words, ...[...fresh, ...byUrl].map(({ query }) => query)])];
  const asked = queries.flatMap((query) => outcome.after.requests.find((request) => request.query === query) ?? []);
  return { ...outcome, asked };
}

/** The words that are not among `present` yet, or not with these flags. The others keep their version and source. */
function lackingIn(present: Pick<Requirement, 'query' | 'source'>[], words: string[], flags: AddFlags): string[] {
  const hasFlags = (source: Source | undefined): boolean => {
    const own: DebianOptions = source?.kind === 'debian' ? source : {};
    const hasSources = flags.sources === undefined || own.sources === resolve(flags.sources);
    return hasSources && (!flags.recommends || own.recommends === true);
  };
  const met = new Set(present.filter(({ source }) => hasFlags(source)).map(({ query }) => query));
  const downloads = present.flatMap(({ source }) => (source?.kind === 'prebuilt' ? source : []));
  for (const { url, name, version } of downloads)
    if (url && (flags.name ?? name) === name && (flags.version ?? version) === version) met.add(url);
  return words.filter((word) => !met.has(word));
}

export async function addToRoot(context: Context, typed: string[], flags: AddFlags = {}): Promise<Addition> {
  const words = normalizeWords(typed);
  checkFlags(words, flags);
  const outcome = await addPackages(context, `add ${words.join(' ')}`, (pins, config) => {
    const lacking = lackingIn(currentGeneration(context.root).requests, words, flags);
    return obtainAnywhere(context, lacking, config.repositories, config, pins, { debian: flags, prebuilt: flags });
  });
  return withAsked(outcome, words, outcome.obtained.requests);
}

/** The root's repositories that the project does not have, ranked below its own. */
function borrowedRepositories({ root }: Context, own: ConfiguredRepository[]): ConfiguredRepository[] {
  const others = readConfigIfPresent(root.systemFile).repositories.filter(
    (other) => !own.some(({ name, urls }) => name === other.name || urls[0] === other.urls[0]),
  );
  if (own.length === 0 || others.length === 0) return others;
  const shift = Math.min(...own.map((each) => each.priority)) - Math.max(...others.map((each) => each.priority)) - 1;
  return others.map((each) => ({ ...each, priority: each.priority + shift }));
}

/** The named packages are the newest, and what they need is what the lock has already. */
function holdFor(
  { root }: Context,
  config: Config,
  lock: Lock | undefined,
  words: string[],
  source: Source | undefined,
): Hold | undefined {
  if (!lock) return undefined;
  const { all } = requirementsOf(config, lock, { use: 'none' }, true);
  const debs = sharedDebs(source, HOST_ARCH, all, entriesOf(root, lock, all));
  return { debs, moving: words.flatMap((word) => tryParseQuery(word)?.name ?? []), isStrict: false };
}

function obtainForProject(
  context: Context,
  config: Config,
  lock: Lock | undefined,
  words: string[],
  pins: Pins,
  flags: AddFlags = {},
): Promise<Obtained> {
  const repositories = [...config.repositories, ...borrowedRepositories(context, config.repositories)];
  return obtainAnywhere(context, words, repositories, config, pins, {
    debian: flags,
    prebuilt: flags,
    holdFor: (source) => holdFor(context, config, lock, words, source),
    extraFiles: listedFiles(config),
  });
}

/** For `run -p`: puts into the store what `add` would, in this project or else in the root, and changes nothing else. */
export function obtainToTry(
  context: Context,
  typed: string[],
  project: Config | undefined,
  pins: Pins,
): Promise<Obtained> {
  // One command may see two versions of a name, which one file may not list.
  const words = typed.flatMap((word) => normalizeWords([word]));
  if (project) return obtainForProject(context, project, findLockOf(project.file.path).lock, words, pins);
  const config = readConfigIfPresent(context.root.systemFile);
  return obtainAnywhere(context, words, config.repositories, config, pins);
}

/** A folder's digest covers all in it, so one that holds the project's file would be out of date as soon as it is added. */
function checkOutside(projectFile: string, words: string[]): void {
  const holder = words.find((word) => kindOfWord(word) === 'prebuilt' && isInside(resolve(projectFile), resolve(word)));
  if (holder === undefined) return;
  throw new RopkgError('usage', `cannot add ${holder}: it holds the project's own file`, {
    hint: 'add the folder that has just the built programs, such as ./dist.',
  });
}

/** A repository of the root's that supplies a package is copied into the file, which must do on other machines too. */
export async function addToProject(
  context: Context,
  path: string,
  typed: string[],
  flags: AddFlags = {},
): Promise<Addition> {
  const words = normalizeWords(typed);
  checkFlags(words, flags);
  const { changeProject, checkEditable } = loadProject();
  checkEditable(path);
  checkOutside(path, words);
  let requests: Request[] = [];
  let copied: ConfiguredRepository[] = [];
  const outcome = await changeProject(context, path, async (config, lock, pins) => {
    const { requirements, repositories } = config;
    const borrowed = borrowedRepositories(context, repositories);
    const fresh = await obtainForProject(context, config, lock, lackingIn(requirements, words, flags), pins, flags);
    requests = fresh.requests;
    copied = borrowed.filter(({ name }) =>
      requests.some(({ source }) => source.kind === 'repository' && source.name === name),
    );
    const slots = new Set(requests.map(({ query }) => slotOf(query)));
    const freshKeys = new Set(requests.map(requirementKey));
    const listedKeys = new Set(requirements.map(requirementKey));
    // Only the lock knows which package a file or a recipe is.
    const locked = new Map(lock?.requests.map((request) => [requirementKey(request), request.query]));
    const replaced = requirements.filter((requirement) => {
      const key = requirementKey(requirement);
      return !freshKeys.has(key) && slots.has(slotOf(locked.get(key) ?? requirement.query));
    });
    const unlisted = requests.filter((request) => !listedKeys.has(requirementKey(request)));
    const paths = words.filter((word) => kindOfWord(word) !== 'name' && !isUrl(word)).concat(flags.sources ?? []);
    const typedRelative = paths.filter((path) => !isAbsolute(path)).map((path) => resolve(path));
    let text = withLists(config, replaced, unlisted, typedRelative);
    for (const { name, urls, key, priority, tokenFile } of copied)
      text = withRepository(new TomlFile(path, text), { name, urls, key, priority: priority || undefined, tokenFile });
    return { text, fresh };
  });
  for (const { name } of context.dryRun ? [] : copied)
    context.report({ type: 'note', message: `note: copied the root's repository ${name} into ${path}` });
  return withAsked(outcome, words, requests);
}
