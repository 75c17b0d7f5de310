/** What a recipe's author decides about a build. Unlike a tag, its digest is the same for every version of ropkg. */
import { existsSync, readlinkSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { sha256, sha256OfFile } from '../../base/hash';
import { compareText } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import { type RecipeFile, sourcesOf } from './recipe';
import { RecipeSet } from './recipe-set';
import { type SourceFile, sourceFiles } from './source-files';

/** The recipe in a folder, after those beside it that it needs. Each has its own files, by the path that names them. */
export type RecipeInputs = { read: RecipeFile; files: [string, SourceFile[]][] }[];

function filesAt({ folder, file }: RecipeFile, named: string): SourceFile[] {
  const path = resolve(folder, named);
  // A missing file changes the digest, and the build then names it.
  if (!existsSync(path)) return [];
  const stats = statSync(path);
  if (!stats.isDirectory()) return [{ path, below: '', stats }];
  const own = relative(path, file.path);
  return [...sourceFiles(path, (below) => below !== own)];
}

export function findInputs(folder: string): RecipeInputs {
  const recipes = new RecipeSet();
  return recipes.inOrder([recipes.read(folder)]).map((read) => {
    const { patches, units, files } = read.recipe;
    const sources = sourcesOf(read.recipe).flatMap(({ source }) => source.path ?? []);
    const trees = recipes
      .dependencies(read, HOST_ARCH)
      .flatMap((each) => (each.kind === 'tree' && 'path' in each.origin ? each.origin.path : []));
    const named = [...patches, ...units, ...Object.values(files), ...sources, ...trees].sort();
    return { read, files: named.map((path) => [path, filesAt(read, path)]) };
  });
}

/** The digest stays the same while none of these files and folders changes. A new neighbour may become a dependency. */
export function pathsOf(inputs: RecipeInputs): string[] {
  return inputs.flatMap(({ read, files }) => [
    read.file.path,
    dirname(read.folder),
    ...files.flatMap(([, found]) => found.map(({ path }) => path)),
  ]);
}

async function describe({ path, below, stats }: SourceFile): Promise<unknown[]> {
  if (stats.isSymbolicLink()) return [below, 'link', readlinkSync(path)];
  return [below, stats.mode & 0o100 ? 'program' : 'file', await sha256OfFile(path)];
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => compareText(a, b)));
}

/** Comments and the layout of a recipe do not count. Nor do empty folders, which a git checkout lacks. */
export async function digestOfInputs(inputs: RecipeInputs): Promise<string> {
  const parts: unknown[] = [];
  for (const { read, files } of inputs.toSorted((a, b) => compareText(a.read.recipe.name, b.read.recipe.name))) {
    parts.push(read.file.value);
    for (const [named, found] of files) {
      parts.push(named);
      for (const file of found)
        if (file.stats.isFile() || file.stats.isSymbolicLink()) parts.push(await describe(file));
    }
  }
  return sha256(JSON.stringify(parts, withSortedKeys));
}
