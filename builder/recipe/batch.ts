/** Builds recipes in dependency order and in parallel, and only those whose inputs have changed. */
import { basename } from 'node:path';
import pLimit from 'p-limit';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { sha256 } from '../../base/hash';
import { sortedUnique } from '../../base/text';
import type { Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { hermeticVersion } from '../hermetic/version';
import { Blobs } from './blobs';
import { isBuilt, possibleOutputs, runBuild } from './build';
import { fetchSource } from './fetch';
import { outputName, type Plan, planBuild, toolsOf } from './plan';
import type { RecipeFile } from './recipe';
import { type Dependency, RecipeSet } from './recipe-set';
import { findTools } from './tools';

/** Where the work is done, if not on this machine. */
export interface RemoteBuilder {
  /** Puts Debian's packages into the store, by query and expected full name. */
  import(packages: { query: string; fullName: string }[]): Promise<void>;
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
}

export interface BuildResult {
  folder: string;
  name: string;
  /** Undefined if the recipe could not be planned. */
  plan?: Plan | undefined;
  /** `pending` is a dry run's word for what it would build. */
  status: 'current' | 'pending' | 'built' | 'failed' | 'skipped';
  error?: RopkgError | undefined;
}

export function toolchainId(): string {
  return sha256(JSON.stringify(hermeticVersion(HOST_ARCH)));
}

function failed(folder: string, name: string, error: unknown, plan?: Plan): BuildResult {
  const cause = explain(error);
  if (!cause) throw error;
  return { folder, name, plan, status: 'failed', error: cause };
}

class Batch {
  readonly #root: Root;
  readonly #options: BatchOptions;
  readonly #recipeSet = new RecipeSet();
  readonly #blobs: Blobs;
  readonly #plans = new Map<RecipeFile, Plan | RopkgError>();
  #tools = new Map<string, string>();

  constructor(root: Root, options: BatchOptions) {
    [this.#root, this.#options, this.#blobs] = [root, options, new Blobs(root)];
  }

  /** Reads the recipes, and names what each will make. Those that cannot be read are returned. */
  async plan(folders: string[]): Promise<BuildResult[]> {
    const unreadable: BuildResult[] = [];
    const tops = folders.flatMap((folder) => {
      try {
        const read = this.#recipeSet.read(folder);
        const needed = new Set([read]);
        for (const each of needed)
          for (const dependency of this.#recipeSet.dependencies(each))
            if (dependency.kind === 'recipe') needed.add(dependency.from);
        return read;
      } catch (error) {
        unreadable.push(failed(folder, basename(folder), error));
        return [];
      }
    });
    const recipes = this.#recipeSet.inOrder(tops);
    const toolchain = toolchainId();
    const allFound =
      recipes.length < 2
        ? false
        : await this.#findTools(recipes, toolchain).then(
            () => true,
            (error: unknown) => (explain(error)?.code === 'not-found' ? false : Promise.reject(error)),
          );
    for (const read of recipes) {
      try {
        // One unknown name must fail only the recipe that has it.
        if (!allFound) await this.#findTools([read], toolchain);
        const plan = await planBuild(read, {
          recipeSet: this.#recipeSet,
          blobs: this.#blobs,
          toolchain,
          fullNameOf: (each) => this.#fullNameOf(each),
        });
        this.#options.pins.add(possibleOutputs(plan));
        this.#plans.set(read, plan);
      } catch (error) {
        this.#plans.set(read, failed(read.folder, read.recipe.name, error).error as RopkgError);
      }
    }
    return unreadable;
  }

  planOf(folder: string): Plan {
    const plan = this.#plans.get(this.#recipeSet.read(folder)) as Plan | RopkgError;
    if (plan instanceof RopkgError) throw plan;
    return plan;
  }

  async build(): Promise<BuildResult[]> {
    const limit = pLimit(this.#options.jobs);
    const results = new Map<RecipeFile, Promise<BuildResult>>();
    for (const [read, plan] of this.#plans) {
      const needs = this.#recipeSet
        .dependencies(read)
        .flatMap((each) => (each.kind === 'recipe' ? (results.get(each.from) ?? []) : []));
      const [folder, name] = [read.folder, read.recipe.name];
      const decide = async (before: BuildResult[]): Promise<BuildResult> => {
        const blocker = before.find(({ status }) => status === 'failed' || status === 'skipped');
        if (blocker)
          return {
            folder,
            name,
            status: 'skipped',
            error: new RopkgError('tool-failed', `cannot build ${name}: it needs ${blocker.name}, which was not built`),
          };
        if (plan instanceof RopkgError) return failed(folder, name, plan);
        if (await isBuilt(this.#root, plan)) return { folder, name, plan, status: 'current' };
        if (this.#options.dryRun) return { folder, name, plan, status: 'pending' };
        return limit(() => this.#buildOne(plan)).then(
          () => ({ folder, name, plan, status: 'built' }),
          (error: unknown) => failed(folder, name, error, plan),
        );
      };
      results.set(read, Promise.all(needs).then(decide));
    }
    return Promise.all(results.values());
  }

  async #buildOne(plan: Plan): Promise<void> {
    const { report, remote, shell, suite } = this.#options;
    await fetchSource(this.#root, this.#blobs, plan.recipe, report, suite);
    report({ type: 'note', message: `Building ${plan.recipe.name} ${plan.recipe.version}` });
    await (remote ? remote.build(plan) : runBuild(this.#root, plan, { report, shell }));
  }

  async #findTools(recipes: RecipeFile[], toolchain: string): Promise<void> {
    const { report, pins, dryRun = false, remote, suite } = this.#options;
    const named = recipes
      .flatMap((read) => this.#recipeSet.dependencies(read))
      .flatMap((each) => (each.kind === 'debian' ? each.query : []));
    const queries = sortedUnique([...named, ...recipes.flatMap(({ recipe }) => toolsOf(recipe))]);
    const found = await findTools(this.#root, queries, {
      report,
      pins,
      toolchain,
      suite,
      dryRun: dryRun || remote !== undefined,
    });
    if (!dryRun) await remote?.import(queries.map((query) => ({ query, fullName: found.get(query) as string })));
    this.#tools = new Map([...this.#tools, ...found]);
  }

  #fullNameOf(dependency: Dependency): string {
    if (dependency.kind === 'debian') return this.#tools.get(dependency.query) as string;
    if (dependency.kind === 'recipe') return outputName(this.planOf(dependency.from.folder), dependency.name);
    this.#options.pins.add([dependency.fullName]);
    if (findWholeManifest(this.#root, dependency.fullName)) return dependency.fullName;
    throw new RopkgError('not-found', `the dependency ${dependency.fullName} is not in the store`, {
      hint: 'install it first.',
    });
  }
}

/** Builds the recipes in these folders, and those beside them that they need. A failure stops only its dependents. */
export async function buildAll(root: Root, folders: string[], options: BatchOptions): Promise<BuildResult[]> {
  const batch = new Batch(root, options);
  return [...(await batch.plan(folders)), ...(await batch.build())];
}
