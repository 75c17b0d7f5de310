/** Meets requirements for recipes. */
import { availableParallelism } from 'node:os';
import { groupBy } from '../../base/collections';
import { lazy } from '../../base/lazy';
import { compareText, sortedUnique } from '../../base/text/text';
import { type BatchOptions, type BuildResult, buildAll } from '../../builder/recipe/batch';
import { outputName, type Plan, toolsOf } from '../../builder/recipe/plan';
import { readRecipe } from '../../builder/recipe/recipe';
import { RecipeSet } from '../../builder/recipe/recipe-set';
import { toolQueries } from '../../builder/recipe/tools';
import type { Request, Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { type CondaTool, type LockedDeb, toLockedDeb } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, tagOf } from '../../store/names';
import { findWholeManifest, readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { rememberBuild } from '../lock/builds';
import { digestOfRecipe } from '../lock/input-digests';
import type { BuildInputs, LockedRequest } from '../lock/lock';
import { attempt } from './second-try';
import type { Candidate, Obtained } from './selection';

const loadImport = lazy<typeof import('../../debian/import')>(() => require('../../debian/import'));
const loadTreeDeps = lazy<typeof import('../../builder/recipe/tree-deps')>(() =>
  require('../../builder/recipe/tree-deps'),
);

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

export interface BuildSettings extends Pick<BatchOptions, 'shell' | 'check' | 'versions' | 'conda'> {
  suite: Suite | undefined;
}

/** Undefined if there are none, as in most locks. */
function eachOnce(tools: CondaTool[]): CondaTool[] | undefined {
  const byQuery = new Map(tools.map((each) => [each.query, each]));
  return tools.length > 0 ? [...byQuery.values()].sort((a, b) => compareText(a.query, b.query)) : undefined;
}

/** The files of Debian and conda-forge in the sandboxes of a recipe, and of the recipes that it needs. */
function toolsOfBuild(root: Root, folder: string, results: BuildResult[]): Pick<BuildInputs, 'tools' | 'conda'> {
  const recipes = new RecipeSet();
  const folders = recipes.inOrder([recipes.read(folder)]).map((read) => read.folder);
  const own = results.filter((result) => folders.includes(result.folder));
  const inputs = own.flatMap(({ plan }) => (plan ? [...plan.deps, ...plan.tools, ...plan.runtime] : []));
  const tools = readClosure(root, inputs).flatMap(({ deb }) => deb ?? []);
  return { tools, conda: eachOnce(own.flatMap(({ conda = [] }) => conda)) };
}

/** The same for another machine, with nothing converted. */
async function toolsElsewhere(
  { root, report }: Context,
  path: string,
  arch: string,
  pins: Pins,
  { suite: usual, versions, conda: kept }: BuildSettings,
): Promise<Pick<BuildInputs, 'tools' | 'conda'>> {
  const recipes = new RecipeSet();
  const debs: LockedDeb[] = [];
  const conda: CondaTool[] = [];
  for (const [name, members] of groupBy(recipes.inOrder([recipes.read(path)]), ({ recipe }) => recipe.suite)) {
    const suite = name === undefined ? usual : { ...usual, name };
    const settings = { suite, report, pins, dryRun: true };
    const needs = members.flatMap((read) => {
      const own = recipes.dependencies(read, HOST_ARCH);
      return [...own, ...toolsOf(read.recipe, HOST_ARCH, own)];
    });
    const words = sortedUnique(needs.flatMap((each) => (each.kind === 'debian' ? each.query : [])));
    const queries = await toolQueries(root, words, settings);
    const { all } = await loadImport().importPackages(root, queries, { ...versions, ...settings, arch });
    debs.push(...all.map(({ deb }) => toLockedDeb(deb)));
    for (const tree of needs.filter((each) => each.kind === 'tree')) {
      const made = await loadTreeDeps().makeTreeDependency(root, { ...tree, arch }, { ...settings, versions }, kept);
      debs.push(...made.tools);
      if (made.conda) conda.push(made.conda);
    }
  }
  return { tools: [...new Map(debs.map((deb) => [JSON.stringify(deb), deb])).values()], conda: eachOnce(conda) };
}

/**
 * What another machine will build these recipes from. Only it can tell the name and the closure of the result, so the
 * package here is a stand-in. `context` must be a dry run's.
 */
export async function planElsewhere(
  context: Context,
  folders: string[],
  arch: string,
  pins: Pins,
  settings: BuildSettings,
): Promise<Obtained> {
  const { root } = context;
  const obtained: Obtained = { requests: [], packages: [], added: [] };
  for (const path of folders) {
    const { tools, conda } = await toolsElsewhere(context, path, arch, pins, settings);
    const recipe = await digestOfRecipe(root, path);
    const { name, version, revision, summary } = readRecipe(path).recipe;
    const identity = { name, arch, version, revision, tag: tagOf([recipe, tools, ...(conda ?? [])]) };
    const fullName = fullNameOf(identity);
    const source = { kind: 'recipe', path, suite: settings.suite } as const;
    const request: LockedRequest = { query: name, fullName, source, recipe, tools, conda };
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
    if (recipe)
      rememberBuild(root, packageOf(result).fullName, { recipe, ...toolsOfBuild(root, result.folder, results) });
  }
  const packages = asked.flatMap((result) =>
    result.status === 'pending' ? packageOf(result) : readClosure(root, [packageOf(result).fullName]),
  );
  return { requests, packages, added: results.filter(({ status }) => status !== 'current').map(packageOf) };
}
