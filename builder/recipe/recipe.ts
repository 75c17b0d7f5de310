/** build.toml; docs/recipes.md describes it. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { listIfPresent } from '../../base/files';
import { TomlFile } from '../../base/toml';
import * as z from '../../base/zod';
import { isInnerPath } from '../../store/manifest';
import { NAME, tryParseQuery, VERSION } from '../../store/names';

export const RECIPE_FILE = 'build.toml';
export const BUILDERS = ['autotools', 'make', 'cmake', 'meson', 'perl', 'python', 'go', 'steps'] as const;

const text = z.string().check(z.trim(), z.minLength(1));
const argument = z.string().check(z.regex(/^[^\0]*$/, 'must not hold a NUL'));
const name = text.check(z.maxLength(100), z.regex(NAME, 'may hold only letters, digits and + . _ -'));
const innerPath = text.check(z.refine(isInnerPath, 'must be a relative path with no ".." in it'));
const dependency = text.check(
  z.refine(
    (each) => tryParseQuery(each.replace(/^debian\//, '')) !== undefined,
    'must be NAME, NAME=VERSION, debian/NAME or a full name',
  ),
);
const list = <Item>(item: z.ZodMiniType<Item>): z.ZodMiniDefault<z.ZodMiniArray<z.ZodMiniType<Item>>> =>
  z._default(z.array(item), []);
const account = text.check(z.regex(/^[a-z_][a-z0-9_-]{0,31}$/, 'is not a user or group name'));

export const recipeSchema = z.strictObject({
  format: z.optional(z.literal(1)),
  name,
  version: text.check(z.maxLength(80), z.regex(VERSION, 'may hold only letters, digits and + . ~ : -')),
  revision: z._default(z.int().check(z.minimum(0), z.maximum(999_999_999)), 1),
  summary: z._default(z.string().check(z.trim(), z.maxLength(1000)), ''),
  builder: z.enum(BUILDERS),
  deps: list(dependency),
  'runtime-deps': list(dependency),
  flags: list(argument),
  env: z._default(z.record(z.string().check(z.regex(/^[A-Za-z_]\w*$/)), argument), {}),
  steps: list(z.array(argument).check(z.minLength(1))),
  patches: list(innerPath),
  units: list(innerPath),
  files: z._default(z.record(innerPath, innerPath), {}),
  symlinks: z._default(z.record(innerPath, text), {}),
  source: z.optional(
    z.strictObject({
      url: z.optional(text.check(z.regex(/^https?:\/\/\S+$/, 'must be an http or https URL'))),
      path: z.optional(text),
      sha256: z.optional(text.check(z.toLowerCase(), z.regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits'))),
      debian: z.optional(name),
      releases: z.optional(text),
    }),
  ),
  split: list(z.strictObject({ name, summary: z.optional(text), paths: z.array(innerPath).check(z.minLength(1)) })),
  plugins: list(z.strictObject({ host: name, folder: innerPath, into: z.optional(innerPath) })),
  users: list(
    z.strictObject({
      name: account,
      home: z.optional(text.check(z.regex(/^\/[\w./-]+$/, 'must be an absolute path'))),
      groups: list(account),
    }),
  ),
});

export type Recipe = z.infer<typeof recipeSchema>;

export interface RecipeFile {
  folder: string;
  file: TomlFile;
  recipe: Recipe;
}

function checkSource({ file, recipe: { source } }: RecipeFile): void {
  if (!source) return;
  const isRemote = source.url !== undefined || source.debian !== undefined;
  if (isRemote === (source.path !== undefined))
    throw file.error(['source'], 'source needs either path, or url or debian');
  if (isRemote && !source.sha256)
    throw file.error(['source'], 'source.sha256 is missing', '`ropkg scaffold URL` works it out.');
}

function checkRecipe(read: RecipeFile): void {
  const { file, recipe } = read;
  checkSource(read);
  if (recipe.builder === 'steps' && recipe.steps.length === 0)
    throw file.error(['builder'], 'the steps builder needs a list of steps');
  if (recipe.builder !== 'steps' && !recipe.source)
    throw file.error(['builder'], `the ${recipe.builder} builder needs a [source] table`);
  const names = outputNames(recipe);
  const twice = names.findIndex((each, index) =>
    [...names.slice(0, index), ...Object.values(debugNames(recipe))].includes(each),
  );
  if (twice > 0)
    throw file.error(
      ['split', twice - 1, 'name'],
      `split[${twice - 1}].name: ${names[twice]} is taken by another output`,
    );
}

/** The package, then those that are split from it. */
export function outputNames(recipe: Recipe): string[] {
  return [recipe.name, ...recipe.split.map((each) => each.name)];
}

/** The images of debug symbols and of sources. */
export function debugNames({ name: main }: Pick<Recipe, 'name'>): { symbols: string; sources: string } {
  return { symbols: `${main}-dbg`, sources: `${main}-src` };
}

/** `path` is a recipe's folder or its file. */
export function readRecipe(path: string): RecipeFile {
  const folder = resolve(basename(path) === RECIPE_FILE ? dirname(path) : path);
  if (!existsSync(join(folder, RECIPE_FILE)))
    throw new RopkgError('not-found', `${folder} has no ${RECIPE_FILE}`, { hint: '`ropkg scaffold` writes one.' });
  const file = new TomlFile(join(folder, RECIPE_FILE));
  const read = { folder, file, recipe: file.read(recipeSchema) };
  checkRecipe(read);
  return read;
}

/** The folders in `parent` that hold a recipe. */
export function recipeFolders(parent: string): string[] {
  const holdsRecipe = (folder: string): boolean =>
    ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP', 'ENAMETOOLONG', 'ENOTCONN'], () =>
      statSync(join(folder, RECIPE_FILE)).isFile(),
    ) ?? false;
  return listIfPresent(parent)
    .sort()
    .map((each) => resolve(parent, each))
    .filter(holdsRecipe);
}
