/** Works out a build's inputs, and from them the names of what it makes. A plan is all that a worker needs. */
import { readFileSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { explain } from '../../base/errors';
import { sortedUnique } from '../../base/text';
import type { KeyPath } from '../../base/toml';
import * as z from '../../base/zod';
import { digestSchema, fullNameSchema } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, TAG, tagOf } from '../../store/names';
import type { Blobs } from './blobs';
import { BASE_TOOLS, BUILD_SYSTEMS } from './builders';
import { type Recipe, type RecipeFile, recipeSchema } from './recipe';
import type { Dependency, RecipeSet } from './recipe-set';

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every build. */
const VERSION = 1;

const fileSchema = z.object({ sha256: digestSchema, executable: z.boolean() });

export const planSchema = z.object({
  format: z.literal(1),
  recipe: recipeSchema,
  tag: z.string().check(z.regex(TAG)),
  /** The version of the tools that make the image. A worker whose own differs must not take the job. */
  toolchain: z.string(),
  /** `name` decides how it is unpacked. */
  source: z.optional(z.object({ sha256: digestSchema, name: z.string() })),
  /** Patches, units and extra files, by their path beside the recipe. */
  files: z.record(z.string(), fileSchema),
  /** The packages in the sandbox: the recipe's own dependencies, then the builder's tools. */
  deps: z.array(fullNameSchema),
  tools: z.array(fullNameSchema),
  /** Those that the result needs whatever its files show. */
  runtime: z.array(fullNameSchema),
  /** The hosts of its plugin folders, by name. */
  hosts: z.record(z.string(), fullNameSchema),
});

export type Plan = z.infer<typeof planSchema>;

export function outputName({ recipe: { version, revision }, tag }: Pick<Plan, 'recipe' | 'tag'>, name: string): string {
  return fullNameOf({ name, arch: HOST_ARCH, version, revision, tag });
}

function sourceName({ source }: Recipe): string {
  return basename(source?.path ?? (source?.url ? new URL(source.url).pathname : 'source.tar'));
}

/** Debian's packages that the builder brings. */
export function toolsOf(recipe: Recipe): string[] {
  return [
    ...BASE_TOOLS,
    ...BUILD_SYSTEMS[recipe.builder].tools,
    ...(/\.zip$/i.test(sourceName(recipe)) ? ['unzip'] : []),
  ];
}

async function blaming<Result>(
  { file }: RecipeFile,
  key: KeyPath,
  step: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await step();
  } catch (error) {
    const cause = explain(error);
    throw cause ? file.error(key, `${key.join('.')}: ${cause.message}`, undefined, cause) : error;
  }
}

/** A remote source is not fetched yet: its digest is enough for the name. */
function describeSource(read: RecipeFile, blobs: Blobs): Promise<Plan['source']> {
  const { source } = read.recipe;
  return blaming(read, ['source', 'path'], async () => {
    if (source?.path === undefined) return source && { sha256: source.sha256 as string, name: sourceName(read.recipe) };
    const path = resolve(read.folder, source.path);
    if (statSync(path).isDirectory())
      return { sha256: await blobs.addFolder(path, [read.file.path]), name: 'source.tar' };
    const { copyFile }: typeof import('node:fs/promises') = require('node:fs/promises');
    return { sha256: await blobs.add((to) => copyFile(path, to), source.sha256), name: sourceName(read.recipe) };
  });
}

async function describeFiles(read: RecipeFile, blobs: Blobs): Promise<Plan['files']> {
  const { patches, units, files } = read.recipe;
  const described: Plan['files'] = {};
  for (const [key, paths] of Object.entries({ patches, units, files: Object.values(files) })) {
    for (const path of paths) {
      const file = resolve(read.folder, path);
      described[path] = await blaming(read, [key], () => ({
        sha256: blobs.addBytes(readFileSync(file)),
        executable: (statSync(file).mode & 0o100) !== 0,
      }));
    }
  }
  return described;
}

export interface Planner {
  recipeSet: RecipeSet;
  blobs: Blobs;
  toolchain: string;
  /** Dependencies are planned, or imported, first. */
  fullNameOf(dependency: Dependency): string;
}

export async function planBuild(
  read: RecipeFile,
  { recipeSet, blobs, toolchain, fullNameOf: nameOf }: Planner,
): Promise<Plan> {
  const { recipe } = read;
  const dependencies = recipeSet.dependencies(read);
  const fromDebian = (names: string[]): string[] =>
    sortedUnique(names.map((name) => nameOf({ kind: 'debian', name, query: name })));
  // A recipe's own choice of a package takes the place of the builder's.
  const ownOr = (name: string): string =>
    nameOf(dependencies.find((each) => each.name === name) ?? { kind: 'debian', name, query: name });
  const hosts = Object.fromEntries(recipe.plugins.map(({ host }) => [host, ownOr(host)]));
  const declared = recipe['runtime-deps'].map((word) => nameOf(recipeSet.resolve(read, word)));
  const inputs = {
    toolchain,
    source: await describeSource(read, blobs),
    files: await describeFiles(read, blobs),
    deps: sortedUnique(dependencies.map(nameOf)),
    tools: fromDebian(toolsOf(recipe).filter((name) => !dependencies.some((each) => each.name === name))),
    runtime: sortedUnique([
      ...declared,
      ...Object.values(hosts),
      ...(BUILD_SYSTEMS[recipe.builder].runtime ?? []).map(ownOr),
    ]),
    hosts,
  };
  // Where the source is kept is no input, and neither is how the file is laid out.
  const sorted = (table: object): unknown => Object.entries(table).sort();
  const essence = {
    ...recipe,
    format: undefined,
    source: undefined,
    env: sorted(recipe.env),
    files: sorted(recipe.files),
    symlinks: sorted(recipe.symlinks),
  };
  return {
    format: 1,
    recipe,
    tag: tagOf([VERSION, BUILD_SYSTEMS[recipe.builder], essence, { ...inputs, files: sorted(inputs.files) }]),
    ...inputs,
  };
}
