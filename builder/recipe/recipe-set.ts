/** Recipes that belong together. A dependency is a recipe beside its user if there is one, else a package. */
import { basename, dirname } from 'node:path';
import { RopkgError } from '../../base/errors';
import { components } from '../../base/graph';
import { HOST_ARCH, parseQuery, readingsOf } from '../../store/names';
import { isLibrary } from './cross';
import { outputNames, type RecipeFile, readRecipe, recipeFolders } from './recipe';
import { readTreeWord, type TreeOrigin } from './tree-words';

export type Dependency = { arch: string } & (
  | { kind: 'recipe'; name: string; from: RecipeFile }
  | { kind: 'debian'; name: string; query: string }
  | { kind: 'tree'; name: string; origin: TreeOrigin; folder: string }
  | { kind: 'stored'; name: string; fullName: string }
);

export class RecipeSet {
  readonly #read = new Map<string, RecipeFile>();
  readonly #offered = new Map<string, Map<string, RecipeFile>>();

  read(path: string): RecipeFile {
    const read = this.#read.get(path) ?? readRecipe(path);
    const known = this.#read.get(read.folder) ?? read;
    this.#read.set(read.folder, known);
    return known;
  }

  /**
   * In a build for `target`. What the result needs is for that architecture. Of `deps`, so are recipes and Debian's
   * libraries, and the rest is for this machine, unless `:native` or `:target` says otherwise.
   */
  resolve(user: RecipeFile, word: string, target: string, isForResult = true): Dependency {
    const tree = readTreeWord(word);
    if (tree) {
      const named = 'conda' in tree.origin ? tree.origin.conda.arch : undefined;
      return { kind: 'tree', ...tree, folder: user.folder, arch: named ?? (isForResult ? target : HOST_ARCH) };
    }
    const { name, text, version, suite, arch: qualifier } = parseQuery(word.replace(/^debian\//, ''));
    const [stored] = readingsOf(name).filter((reading) => reading.tag);
    if (stored) return { kind: 'stored', name: stored.name, fullName: name, arch: stored.arch };
    const beside = word.startsWith('debian/') || suite ? undefined : this.#beside(user, name);
    const from = beside && (version ?? beside.recipe.version) === beside.recipe.version ? beside : undefined;
    const isForTarget = qualifier
      ? qualifier === 'target' || qualifier === target
      : isForResult || from || isLibrary(name);
    const arch = isForTarget ? target : HOST_ARCH;
    return from
      ? { kind: 'recipe', name, from, arch }
      : { kind: 'debian', name, query: text.replace(/:(native|target)\b/, ''), arch };
  }

  /** All that a recipe names: its deps, its run-time deps and the hosts of its plugins. */
  dependencies(user: RecipeFile, target: string): Dependency[] {
    const { deps, 'runtime-deps': runtime, plugins } = user.recipe;
    const named = [
      ...deps.map((word) => this.resolve(user, word, target, false)),
      ...runtime.map((word) => this.resolve(user, word, target)),
    ];
    return [
      ...named,
      ...plugins
        .filter(({ host }) => !named.some(({ name, arch }) => name === host && arch === target))
        .map(({ host }) => this.resolve(user, host, target)),
    ];
  }

  /** These recipes and those that they need, each after its dependencies. */
  inOrder(tops: RecipeFile[]): RecipeFile[] {
    const needs = (user: RecipeFile): RecipeFile[] =>
      this.dependencies(user, HOST_ARCH).flatMap((each) => (each.kind === 'recipe' ? each.from : []));
    return components(tops, needs).map((group) => {
      const [first] = group.sort((a, b) => (a.folder < b.folder ? -1 : 1)) as [RecipeFile];
      if (group.length === 1 && !needs(first).includes(first)) return first;
      const path = [first];
      while (new Set(path).size === path.length)
        path.push(needs(path.at(-1) as RecipeFile).find((each) => group.includes(each)) as RecipeFile);
      const cycle = path.slice(path.indexOf(path.at(-1) as RecipeFile)).map(({ recipe }) => recipe.name);
      throw new RopkgError('invalid', `the recipes form a cycle: ${cycle.join(' -> ')}`, {
        hint: "write debian/NAME in one of them to use Debian's package there.",
      });
    });
  }

  /** A broken neighbour matters only if its folder has the name that is wanted. */
  #beside(user: RecipeFile, name: string): RecipeFile | undefined {
    const parent = dirname(user.folder);
    const folders = recipeFolders(parent);
    const named = folders.find((folder) => basename(folder) === name);
    if (named && outputNames(this.read(named).recipe).includes(name)) return this.read(named);
    const offers = (folder: string): [string, RecipeFile][] => {
      try {
        return outputNames(this.read(folder).recipe).map((each) => [each, this.read(folder)]);
      } catch (error) {
        if (error instanceof RopkgError) return [];
        throw error;
      }
    };
    if (!this.#offered.has(parent)) this.#offered.set(parent, new Map(folders.reverse().flatMap(offers)));
    return this.#offered.get(parent)?.get(name);
  }
}
