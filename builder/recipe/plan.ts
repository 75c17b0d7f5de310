/** Works out a build's inputs, and from them the names of what it makes. A plan is all that a worker needs. */
import { readFileSync, statSync } from 'node:fs';
import { basename, relative, resolve } from 'node:path';
import { explain } from '../../base/errors';
import type { KeyPath } from '../../base/formats';
import { keyPath } from '../../base/formats';
import { lazy } from '../../base/lazy';
import { sortedUnique } from '../../base/text/text';
import * as z from '../../base/zod';
import { guestsOf } from '../../store/guests';
import { digestSchema, fullNameSchema } from '../../store/manifest';
import { ARCH, fullNameOf, HOST_ARCH, TAG, tagOf } from '../../store/names';
import type { Blobs } from './blobs';
import { builderFor } from './builders';
import { CROSS_RUNTIME } from './cross';
import { type Recipe, type RecipeFile, recipeSchema, type Source, sourcesOf } from './recipe';
import type { Dependency, RecipeSet } from './recipe-set';
import { variableUses } from './variables';

const loadPromises = lazy<typeof import('node:fs/promises')>(() => require('node:fs/promises'));

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every build. */
const VERSION = 2;

const fileSchema = z.object({ sha256: digestSchema, executable: z.boolean() });

const sourceSchema = z.object({
  /** A commit has one once it is fetched. */
  sha256: z.optional(digestSchema),
  commit: z.optional(z.string()),
  /** For a file that is not unpacked. */
  name: z.string(),
  into: z.optional(z.string()),
  unpack: z.optional(z.boolean()),
});

export const planSchema = z.object({
  format: z.literal(1),
  recipe: recipeSchema,
  arch: z.string().check(z.regex(ARCH)),
  tag: z.string().check(z.regex(TAG)),
  /** The version of the tools that make the image. A worker whose own differs must not take the job. */
  toolchain: z.string(),
  sources: z.array(sourceSchema),
  /** What was fetched for the project's lock file. The sources decide it, so it is no part of the tag. */
  vendor: z.optional(digestSchema),
  /** Patches, units and extra files, by their path beside the recipe. */
  files: z.record(z.string(), fileSchema),
  /** The packages in the sandbox: the recipe's own dependencies, then the builder's tools. */
  deps: z.array(fullNameSchema),
  tools: z.array(fullNameSchema),
  /** Those of `deps` that the recipe asks of another suite, if there are any. */
  guests: z.optional(z.array(fullNameSchema)),
  /** Those that the result needs whatever its files show. */
  runtime: z.array(fullNameSchema),
  /** The hosts of its plugin folders, by name. */
  hosts: z.record(z.string(), fullNameSchema),
  /** The dependencies whose paths the recipe uses, by name. */
  named: z.record(z.string(), fullNameSchema),
});

export type Plan = z.infer<typeof planSchema>;

export type PlannedSource = z.infer<typeof sourceSchema>;

export function outputName({ recipe: { version, revision }, arch, tag }: Plan, name: string): string {
  return fullNameOf({ name, arch, version, revision, tag });
}

/** The digests of all files that the build reads. */
export function blobsOf({ sources, files, vendor }: Plan): string[] {
  return [...sources, ...Object.values(files), { sha256: vendor }].flatMap(({ sha256 }) => sha256 ?? []);
}

function sourceName({ path, url }: Source): string {
  return basename(path ?? (url && URL.canParse(url) ? new URL(url).pathname : 'source.tar')) || 'source';
}

/** Debian's packages that the builder brings. A recipe's own choice of a package takes the place of the builder's. */
export function toolsOf(recipe: Recipe, arch: string, own: Dependency[]): Dependency[] {
  // Steps may rely on unzip where the source is a zip file.
  const unzip = recipe.source && /\.zip$/i.test(sourceName(recipe.source)) ? ['unzip'] : [];
  const from = (queries: string[], each: string): Dependency[] =>
    queries.map((query) => ({ kind: 'debian', name: query.replace('@', ''), query, arch: each }));
  return [
    ...from([...builderFor(recipe, arch).tools, ...unzip], HOST_ARCH),
    ...from(arch === HOST_ARCH ? [] : CROSS_RUNTIME, arch),
  ].filter((tool) => !own.some((each) => each.name === tool.name && each.arch === tool.arch));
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
    throw cause ? file.error(key, `${keyPath(key)}: ${cause.message}`, undefined, cause) : error;
  }
}

/** Format 1 unpacked a file only if its name said so, and left any other to the steps. */
function isKeptWhole({ format, steps }: Recipe, name: string): boolean {
  const isNamed = steps.flat().some((word) => word.split(/[\s"'/=<;]+/).includes(name));
  return format !== 2 && isNamed && !/\.(tar(\.\w+)?|t[bgx]z2?|zip)$/i.test(name);
}

/** A remote source is not fetched yet: its digest or commit is enough for the name. */
function describeSource(read: RecipeFile, key: KeyPath, source: Source, blobs: Blobs): Promise<PlannedSource> {
  const { sha256, commit, into, unpack } = source;
  return blaming(read, [...key, 'path'], async () => {
    const path = source.path && resolve(read.folder, source.path);
    const name = sourceName(source);
    const described = {
      name,
      into,
      unpack: commit ? undefined : (unpack ?? (isKeptWhole(read.recipe, name) ? false : undefined)),
    };
    if (path === undefined) return { ...described, sha256, commit };
    if (statSync(path).isDirectory()) {
      const own = relative(path, read.file.path);
      return { name: 'source.tar', into, sha256: await blobs.addFolder(path, (each) => each !== own) };
    }
    const { copyFile } = loadPromises();
    return { ...described, sha256: await blobs.add((to) => copyFile(path, to), sha256) };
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

function namedDependencies({ file, recipe }: RecipeFile, dependencies: Dependency[]): [string, Dependency][] {
  return variableUses(recipe).flatMap(({ key, dependency: name }): [string, Dependency][] => {
    if (name === undefined) return [];
    const found = dependencies.find((each) => each.name === name);
    if (found) return [[name, found]];
    throw file.error(
      key,
      `${keyPath(key)} uses the path of ${JSON.stringify(name)}, which is no dependency`,
      'add it to deps.',
    );
  });
}

/**
 * Earlier releases let `?` and some bracket expressions match a slash, and took a backslash for itself. A recipe whose
 * splits have those may give other images now, so it gets another name. All other recipes keep theirs.
 */
function splitPatternsVersion({ split }: Recipe): string[] {
  const hasChanged = split.some(({ paths }) => paths.some((path) => /[?\\]|\[(?!(\w(-\w)?)+\])/.test(path)));
  return hasChanged ? ['split patterns 2'] : [];
}

export async function planBuild(
  read: RecipeFile,
  arch: string,
  { recipeSet, blobs, toolchain, fullNameOf: nameOf }: Planner,
): Promise<Plan> {
  const { recipe } = read;
  const builder = builderFor(recipe, arch);
  const dependencies = recipeSet.dependencies(read, arch);
  const tools = toolsOf(recipe, arch, dependencies);
  const usable = [...dependencies, ...tools];
  const forResult = (name: string): string =>
    nameOf(usable.find((each) => each.name === name && each.arch === arch) ?? recipeSet.resolve(read, name, arch));
  const hosts = Object.fromEntries(recipe.plugins.map(({ host }) => [host, forResult(host)]));
  const declared = recipe['runtime-deps'].map((word) => nameOf(recipeSet.resolve(read, word, arch)));
  const sources: PlannedSource[] = [];
  for (const { key, source } of sourcesOf(recipe)) sources.push(await describeSource(read, key, source, blobs));
  const guests = guestsOf(
    dependencies.flatMap((each) => (each.kind === 'debian' ? { query: each.query, fullName: nameOf(each) } : [])),
  );
  const inputs = {
    arch,
    toolchain,
    sources,
    files: await describeFiles(read, blobs),
    deps: sortedUnique(dependencies.map(nameOf)),
    tools: sortedUnique(tools.map(nameOf)),
    ...(guests.length > 0 && { guests: sortedUnique(guests) }),
    runtime: sortedUnique([...declared, ...Object.values(hosts), ...(builder.runtime ?? []).map(forResult)]),
    hosts,
    named: Object.fromEntries(namedDependencies(read, usable).map(([name, each]) => [name, nameOf(each)])),
  };
  // Where the source is kept is no input, and neither is how the file is laid out.
  const sorted = (table: object): unknown => Object.entries(table).sort();
  const essence = {
    ...recipe,
    format: undefined,
    source: undefined,
    sources: undefined,
    env: sorted(recipe.env),
    files: sorted(recipe.files),
    symlinks: sorted(recipe.symlinks),
  };
  const tag = tagOf([
    VERSION,
    builder,
    essence,
    { ...inputs, files: sorted(inputs.files), named: sorted(inputs.named) },
    ...splitPatternsVersion(recipe),
  ]);
  return { format: 1, recipe, tag, ...inputs };
}
