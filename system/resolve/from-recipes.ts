/** Meets requirements for recipes. */
import { availableParallelism } from 'node:os';
import { lazy } from '../../base/lazy';
import { sortedUnique } from '../../base/text/text';
import { type BatchOptions, type BuildResult, buildAll } from '../../builder/recipe/batch';
import { outputName, type Plan, toolsOf } from '../../builder/recipe/plan';
import { RecipeSet } from '../../builder/recipe/recipe-set';
import { toolQueries } from '../../builder/recipe/tools';
import type { Request, Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { type LockedDeb, toLockedDeb } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, tagOf } from '../../store/names';
import { findWholeManifest, readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { rememberBuild } from '../lock/builds';
import { digestOfRecipe } from '../lock/input-digests';
import type { LockedRequest } from '../lock/lock';
import { attempt } from './second-try';
import type { Candidate, Obtained } from './selection';

const loadImport = lazy<typeof import('../../debian/import')>(() => require('../../debian/import'));

/** What a dry run knows of a package that it has not built. */
function unbuilt(plan: Plan): Candidate {
  const { name, version, revision, summary } = plan.recipe;
  const fullName = outputName(plan, name);
  return {
    fullName,
    name,
    arch: HOST_ARCH,
    version,
    revision,
    tag: plan.tag,
    summary,
    size: 0,
    sha256: '',
    closure: [fullName],
  };
}

export interface BuildSettings extends Pick<BatchOptions, 'shell' | 'check' | 'versions'> {
  suite: Suite | undefined;
}

/** Debian's files in the sandboxes of a recipe, and of the recipes that it needs. */
function toolsOfBuild(root: Root, folder: string, results: BuildResult[]): LockedDeb[] {
  const recipes = new RecipeSet();
  const folders = recipes.inOrder([recipes.read(folder)]).map((read) => read.folder);
  const plans = results.flatMap((result) => (folders.includes(result.folder) && result.plan) || []);
  const inputs = plans.flatMap(({ deps, tools, runtime }) => [...deps, ...tools, ...runtime]);
  return readClosure(root, inputs).flatMap(({ deb }) => deb ?? []);
}

/**
 * What another machine will build these recipes from. Only it can tell the name and the closure of the result, so the
 * package here is a stand-in. `context` must be a dry run's.
 */
export async function planElsewhere(
  { root, report }: Context,
  folders: string[],
  arch: string,
  pins: Pins,
  { suite, versions }: BuildSettings,
): Promise<Obtained> {
  const obtained: Obtained = { requests: [], packages: [], added: [] };
  for (const path of folders) {
    const recipes = new RecipeSet();
    const top = recipes.read(path);
    const needs = recipes.inOrder([top]).flatMap((read) => {
      const own = recipes.dependencies(read, HOST_ARCH);
      return [...own, ...toolsOf(read.recipe, HOST_ARCH, own)];
    });
    const words = sortedUnique(needs.flatMap((each) => (each.kind === 'debian' ? each.query : [])));
    const queries = await toolQueries(root, words, { report, suite });
    const { all } = await loadImport().importPackages(root, queries, {
      ...versions,
      arch,
      suite,
      report,
      pins,
      dryRun: true,
    });
    const tools = all.map(({ deb }) => toLockedDeb(deb));
    const recipe = await digestOfRecipe(root, path);
    const { name, version, revision, summary } = top.recipe;
    const identity = { name, arch, version, revision, tag: tagOf([recipe, tools]) };
    const fullName = fullNameOf(identity);
    const request: LockedRequest = { query: name, fullName, source: { kind: 'recipe', path, suite }, recipe, tools };
    obtained.requests.push(request);
    obtained.packages.push({ ...identity, fullName, summary, size: 0, sha256: '', closure: [fullName] });
  }
  return obtained;
}

/** `folders` are absolute. Each one's main package is asked for. */
export async function buildRequirements(
  { root, report, dryRun }: Context,
  folders: string[],
  pins: Pins,
  settings: BuildSettings,
): Promise<Obtained> {
  // Taken first, so that an edit during the build shows as a change afterwards. A broken recipe fails in the build.
  const digests = new Map<string, string | undefined>();
  for (const folder of dryRun ? [] : folders)
    digests.set(folder, await attempt([], () => digestOfRecipe(root, folder)));
  const jobs = settings.shell ? 1 : availableParallelism();
  const results = await buildAll(root, folders, { ...settings, report, pins, dryRun, jobs });
  const failure = results.find(({ status }) => status === 'failed');
  if (failure) throw failure.error;
  const packageOf = ({ plan, status }: BuildResult): Candidate =>
    (status === 'pending' ? undefined : findWholeManifest(root, unbuilt(plan as Plan).fullName)) ??
    unbuilt(plan as Plan);
  const asked = results.filter(({ folder }) => folders.includes(folder));
  const requests = asked.map(
    (result): Request => ({
      query: result.name,
      fullName: packageOf(result).fullName,
      source: { kind: 'recipe', path: result.folder, suite: settings.suite },
    }),
  );
  for (const result of asked) {
    const recipe = digests.get(result.folder);
    const tools = recipe && toolsOfBuild(root, result.folder, results);
    if (tools) rememberBuild(root, packageOf(result).fullName, { recipe, tools });
  }
  const packages = asked.flatMap((result) =>
    result.status === 'pending' ? packageOf(result) : readClosure(root, [packageOf(result).fullName]),
  );
  return { requests, packages, added: results.filter(({ status }) => status !== 'current').map(packageOf) };
}
