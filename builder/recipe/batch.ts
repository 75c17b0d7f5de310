/** Builds recipes in dependency order and in parallel, and only those whose inputs have changed. */
import { basename } from 'node:path';
import pLimit from 'p-limit';
import { groupBy } from '../../base/collections';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { keyPath } from '../../base/formats';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import { didYouMean } from '../../base/text/suggest';
import { sortedUnique } from '../../base/text/text';
import { hermeticVersion } from '../../hermetic/version';
import type { Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { CondaTool } from '../../store/manifest';
import { HOST_ARCH, readingsOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { Blobs } from './blobs';
import { isBuilt, possibleOutputs, runBuild } from './build';
import { builderFor } from './builders';
import { checkArch } from './cross';
import type { Fetching } from './host-tools';
import { outputName, type Plan, planBuild, toolsOf } from './plan';
import { outputNames, type RecipeFile, suiteOf } from './recipe';
import { type Dependency, RecipeSet } from './recipe-set';
import { fetchSources } from './source/fetch';
import { findTools, type ToolVersions } from './tools';
import type { MadeTree } from './tree-deps';
import { firstChangedText } from './variables';

const loadVendor = lazy<typeof import('./languages/vendor')>(() => require('./languages/vendor'));
const loadTreeDeps = lazy<typeof import('./tree-deps')>(() => require('./tree-deps'));
const loadReproduce = lazy<typeof import('./reproduce')>(() => require('./reproduce'));

/** Where the work is done, if not on this machine. */
export interface RemoteBuilder {
  /** Puts Debian's packages into the store, by query and expected full name. */
  import(packages: { query: string; arch: string; fullName: string }[]): Promise<void>;
  build(plan: Plan): Promise<void>;
}

export interface BatchOptions {
  report: Report;
  pins: Pins;
  /** Builds at once. */
  jobs: number;
  dryRun?: boolean | undefined;
  shell?: boolean | undefined;
  remote?: RemoteBuilder | undefined;
  /** Debian's suite to use in place of the host's sources. */
  suite?: Suite | undefined;
  versions?: ToolVersions | undefined;
  /** conda-forge's packages that keep their files. */
  conda?: CondaTool[] | undefined;
  /** By default this machine's. */
  arch?: string | undefined;
  /** Names of recipes to build even if the store has their result. */
  rebuild?: string[] | undefined;
  /** Build the recipes that were asked for a second time, differently, and fail if the results differ. */
  check?: boolean | undefined;
}

export interface BuildResult {
  folder: string;
  name: string;
  /** Undefined if the recipe could not be planned. */
  plan?: Plan | undefined;
  /** `pending` is a dry run's word for what it would build. */
  status: 'current' | 'pending' | 'built' | 'failed' | 'skipped';
  error?: RopkgError | undefined;
  /** Those of its dependencies that are conda-forge's. */
  conda?: CondaTool[] | undefined;
}

/** A recipe for one architecture. A cross build may need a recipe as a tool too. */
interface Target {
  read: RecipeFile;
  arch: string;
  isAsked: boolean;
  plan?: Plan | RopkgError;
  conda?: CondaTool[];
}

export function toolchainId(): string {
  return sha256(JSON.stringify(hermeticVersion(HOST_ARCH)));
}

function failed(folder: string, name: string, error: unknown, plan?: Plan): BuildResult {
  const cause = explain(error);
  if (!cause) throw error;
  return { folder, name, plan, status: 'failed', error: cause };
}

function warnOfVariables({ file, recipe }: RecipeFile, report: Report): void {
  const changed = recipe.format === 2 ? undefined : firstChangedText(recipe);
  if (!changed) return;
  const advice = 'To keep one as text, double its $. To confirm, add format = 2.';
  const { message } = file.error(
    changed.key,
    `the variables in ${keyPath(changed.key)} are expanded, which they were not in format 1. ${advice}`,
  );
  report({ type: 'warning', message });
}

/** The same words mean another package in a recipe that names another suite. */
function keyOf({ recipe }: RecipeFile, dependency: Extract<Dependency, { kind: 'debian' | 'tree' }>): string {
  const words = dependency.kind === 'tree' ? [dependency.origin, dependency.folder] : dependency.query;
  return JSON.stringify([recipe.suite, dependency.arch, words]);
}

class Batch {
  readonly #options: BatchOptions;
  readonly #fetching: Fetching;
  readonly #recipeSet = new RecipeSet();
  /** Each after its dependencies. */
  #targets: Target[] = [];
  readonly #byKey = new Map<string, Target>();
  /** Full names, by `keyOf`. */
  readonly #tools = new Map<string, string>();
  readonly #trees = new Map<string, MadeTree>();

  constructor(root: Root, options: BatchOptions) {
    const { report, pins, suite } = options;
    this.#options = options;
    this.#fetching = { root, blobs: new Blobs(root), report, pins, suite, toolchain: toolchainId() };
  }

  /** Reads the recipes, and those that they need. Those that cannot be read are returned. */
  read(folders: string[]): BuildResult[] {
    const unreadable: BuildResult[] = [];
    const wanted = new Set<Target>();
    for (const folder of folders) {
      try {
        const top = this.#target(this.#recipeSet.read(folder), this.#options.arch ?? HOST_ARCH);
        const needed = new Set([top]);
        for (const each of needed) for (const next of this.#needs(each)) needed.add(next);
        for (const each of needed) wanted.add(each);
        top.isAsked = true;
      } catch (error) {
        unreadable.push(failed(folder, basename(folder), error));
      }
    }
    const byRecipe = groupBy(wanted, ({ read }) => read);
    this.#targets = this.#recipeSet.inOrder([...byRecipe.keys()]).flatMap((read) => byRecipe.get(read) ?? []);
    const names = [
      ...unreadable.map(({ name }) => name),
      ...this.#targets.flatMap(({ read }) => outputNames(read.recipe)),
    ];
    const unknown = this.#options.rebuild?.find((name) => !names.includes(name));
    if (unknown !== undefined)
      throw new RopkgError('not-found', `cannot rebuild ${unknown}: no recipe here makes it`, {
        hint: didYouMean(unknown, names),
      });
    return unreadable;
  }

  /** Names what each recipe will make. */
  async plan(): Promise<void> {
    const allFound =
      this.#targets.length > 1 &&
      (await this.#findTools(this.#targets).then(
        () => true,
        (error: unknown) =>
          ['not-found', 'usage'].includes(explain(error)?.code ?? '') ? false : Promise.reject(error),
      ));
    const planner = { ...this.#fetching, recipeSet: this.#recipeSet };
    for (const target of this.#targets) {
      const { read, arch } = target;
      try {
        // One unknown name must fail only the recipe that has it.
        if (!allFound) await this.#findTools([target]);
        target.conda = await this.#makeTrees(target);
        const fullNameOf = (dependency: Dependency): string => this.#fullNameOf(read, dependency);
        target.plan = await planBuild(read, arch, { ...planner, fullNameOf });
        this.#options.pins.add(possibleOutputs(target.plan));
      } catch (error) {
        target.plan = failed(read.folder, read.recipe.name, error).error as RopkgError;
      }
    }
  }

  async build(): Promise<BuildResult[]> {
    const { jobs, dryRun, rebuild = [], check } = this.#options;
    const limit = pLimit(jobs);
    const results = new Map<Target, Promise<BuildResult>>();
    for (const target of this.#targets) {
      const { read, isAsked } = target;
      const folder = read.folder;
      const name = read.recipe.name;
      const plan = target.plan as Plan | RopkgError;
      const decide = async (before: BuildResult[]): Promise<BuildResult> => {
        const blocker = before.find(({ status }) => status === 'failed' || status === 'skipped');
        if (blocker) {
          const error = new RopkgError(
            'tool-failed',
            `cannot build ${name}: it needs ${blocker.name}, which was not built`,
          );
          return { folder, name, status: 'skipped', error };
        }
        if (plan instanceof RopkgError) return failed(folder, name, plan);
        const isStored = await isBuilt(this.#fetching.root, plan);
        const isForced = outputNames(read.recipe).some((each) => rebuild.includes(each));
        const checks = check === true && isAsked && !dryRun;
        if (isStored && !isForced && !checks) return { folder, name, plan, status: 'current' };
        if (dryRun) return { folder, name, plan, status: 'pending' };
        return limit(() => this.#buildOne(read, plan, { isStored, checks })).then(
          () => ({ folder, name, plan, status: isStored && !isForced ? 'current' : 'built' }),
          (error: unknown) => failed(folder, name, error, plan),
        );
      };
      results.set(target, Promise.all(this.#needs(target).flatMap((each) => results.get(each) ?? [])).then(decide));
    }
    return Promise.all([...results].map(async ([{ conda }, result]) => ({ ...(await result), conda })));
  }

  #target(read: RecipeFile, arch: string): Target {
    const key = `${arch} ${read.folder}`;
    if (!this.#byKey.has(key)) this.#byKey.set(key, { read, arch, isAsked: false });
    return this.#byKey.get(key) as Target;
  }

  #needs({ read, arch }: Target): Target[] {
    return this.#recipeSet
      .dependencies(read, arch)
      .flatMap((each) => (each.kind === 'recipe' ? this.#target(each.from, each.arch) : []));
  }

  #fetchingFor({ recipe }: RecipeFile): Fetching {
    return { ...this.#fetching, suite: suiteOf(recipe, this.#options.suite) };
  }

  async #fetch(read: RecipeFile, planned: Plan): Promise<Plan> {
    const plan = await fetchSources(this.#fetchingFor(read), read, planned);
    const { vendors } = builderFor(plan.recipe, plan.arch);
    if (!vendors) return plan;
    const { fetchLibraries, LANGUAGES } = loadVendor();
    return { ...plan, vendor: await fetchLibraries(this.#fetchingFor(read), plan, LANGUAGES[vendors]) };
  }

  async #buildOne(
    read: RecipeFile,
    planned: Plan,
    { isStored, checks }: { isStored: boolean; checks: boolean },
  ): Promise<void> {
    const { report, remote, shell } = this.#options;
    const { suite } = this.#fetchingFor(read);
    warnOfVariables(read, report);
    const plan = await this.#fetch(read, planned);
    const what = `${plan.recipe.name} ${plan.recipe.version}${plan.arch === HOST_ARCH ? '' : ` for ${plan.arch}`}`;
    if (!isStored) {
      report({ type: 'note', message: `Building ${what}` });
      await (remote ? remote.build(plan) : runBuild(this.#fetching.root, plan, { report, shell, suite }));
      if (!checks) return;
    }
    report({
      type: 'note',
      message: `Building ${what} again${checks ? ', at another time and in another folder' : ''}`,
    });
    const { buildAgain } = loadReproduce();
    const difference = await buildAgain(this.#fetchingFor(read), plan, { report, shell, suite }, checks);
    if (difference && checks) throw difference;
    if (difference)
      report({
        type: 'warning',
        message: `${difference.message}. The store keeps the first; raise the revision to replace it.`,
      });
    else report({ type: 'note', message: `Both builds of ${plan.recipe.name} are the same` });
  }

  async #findTools(targets: Target[]): Promise<void> {
    const { dryRun = false, remote, versions } = this.#options;
    const wanted = targets.flatMap(({ read, arch }) => {
      const own = this.#recipeSet.dependencies(read, arch);
      const all = [...own, ...toolsOf(read.recipe, arch, own)];
      return all.flatMap((dependency) => (dependency.kind === 'debian' ? { read, dependency } : []));
    });
    for (const members of groupBy(wanted, (each) => `${each.dependency.arch} ${each.read.recipe.suite}`).values()) {
      const [first] = members;
      if (!first) continue;
      const { arch } = first.dependency;
      const queries = sortedUnique(members.map(({ dependency }) => dependency.query));
      // A worker imports from its own suite only.
      const importer = first.read.recipe.suite === undefined ? remote : undefined;
      const settings = { ...this.#fetchingFor(first.read), arch, versions, dryRun: dryRun || importer !== undefined };
      const found = await findTools(this.#fetching.root, queries, settings);
      for (const { read, dependency } of members)
        this.#tools.set(keyOf(read, dependency), found.get(dependency.query) as string);
      const packages = queries.map((query) => {
        const fullName = found.get(query) as string;
        return { query: query.startsWith('@') ? (readingsOf(fullName)[0]?.name as string) : query, arch, fullName };
      });
      if (!dryRun) await importer?.import(packages);
    }
  }

  /** Returns those that are conda-forge's. */
  async #makeTrees({ read, arch }: Target): Promise<CondaTool[]> {
    const { dryRun, versions, conda } = this.#options;
    const { root, report, pins, suite } = this.#fetchingFor(read);
    const settings = { report, pins, suite, versions, dryRun };
    const tools: CondaTool[] = [];
    for (const dependency of this.#recipeSet.dependencies(read, arch).filter((each) => each.kind === 'tree')) {
      const key = keyOf(read, dependency);
      const made = this.#trees.get(key) ?? (await loadTreeDeps().makeTreeDependency(root, dependency, settings, conda));
      this.#trees.set(key, made);
      this.#tools.set(key, made.fullName);
      if (made.conda) tools.push(made.conda);
    }
    return tools;
  }

  #fullNameOf(user: RecipeFile, dependency: Dependency): string {
    if (dependency.kind === 'debian' || dependency.kind === 'tree')
      return this.#tools.get(keyOf(user, dependency)) as string;
    if (dependency.kind === 'recipe') {
      const { plan } = this.#target(dependency.from, dependency.arch);
      if (plan instanceof RopkgError) throw plan;
      return outputName(plan as Plan, dependency.name);
    }
    this.#options.pins.add([dependency.fullName]);
    if (findWholeManifest(this.#fetching.root, dependency.fullName)) return dependency.fullName;
    throw new RopkgError('not-found', `the dependency ${dependency.fullName} is not in the store`, {
      hint: 'install it first.',
    });
  }
}

/** Builds the recipes in these folders, and those beside them that they need. A failure stops only its dependents. */
export async function buildAll(root: Root, folders: string[], options: BatchOptions): Promise<BuildResult[]> {
  checkArch(options.arch ?? HOST_ARCH);
  const batch = new Batch(root, options);
  const unreadable = batch.read(folders);
  await batch.plan();
  return [...unreadable, ...(await batch.build())];
}
