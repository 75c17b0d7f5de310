/** build.toml; docs/recipes.md describes it. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { type KeyPath, keyPath } from '../../base/formats';
import { listIfPresent } from '../../base/fs/files';
import { TomlFile } from '../../base/toml/read';
import * as z from '../../base/zod';
import { encodeCapabilities } from '../../store/capabilities';
import type { Suite } from '../../store/generations';
import { isInnerPath } from '../../store/manifest';
import { NAME, tryParseQuery, VERSION } from '../../store/names';
import { readTreeWord } from './tree-words';

export const RECIPE_FILE = 'build.toml';
export const BUILDERS = [
  'autotools',
  'make',
  'cmake',
  'meson',
  'perl',
  'python',
  'go',
  'cargo',
  'npm',
  'steps',
  'prebuilt',
] as const;
const MAX_SOURCES = 1000;

const text = z.string().check(z.trim(), z.minLength(1));
const argument = z.string().check(z.regex(/^[^\0]*$/, 'must not hold a NUL'));
const name = text.check(z.maxLength(100), z.regex(NAME, 'may hold only letters, digits and + . _ -'));
const innerPath = text.check(z.refine(isInnerPath, 'must be a relative path with no ".." in it'));
const dependency = text.check(
  z.refine(
    (each) => tryParseQuery(each.replace(/^debian\//, '')) !== undefined || readTreeWord(each) !== undefined,
    'must be NAME, NAME=VERSION, NAME/SUITE, debian/NAME, conda:NAME, ./PATH, URL#sha256=DIGEST or a full name',
  ),
);
const list = <Item>(item: z.ZodMiniType<Item>): z.ZodMiniDefault<z.ZodMiniArray<z.ZodMiniType<Item>>> =>
  z._default(z.array(item), []);
const account = text.check(z.regex(/^[a-z_][a-z0-9_-]{0,31}$/, 'is not a user or group name'));

const commands = z.array(z.array(argument).check(z.minLength(1)));

function hasOneGroup(pattern: string): boolean {
  try {
    return new RegExp(`${pattern}|`).exec('')?.length === 2;
  } catch (error) {
    if (error instanceof SyntaxError) return false;
    throw error;
  }
}

const sourceShape = {
  url: z.optional(text.check(z.regex(/^https?:\/\/\S+$/, 'must be an http or https URL'))),
  path: z.optional(text),
  sha256: z.optional(text.check(z.toLowerCase(), z.regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits'))),
  debian: z.optional(name),
  git: z.optional(text.check(z.regex(/^[^-\0][^\0]*$/, 'must be the address or the folder of a repository'))),
  commit: z.optional(
    text.check(z.toLowerCase(), z.regex(/^[0-9a-f]{40}$/, "must be a commit's whole hash, of 40 hexadecimal digits")),
  ),
  into: z.optional(innerPath),
  unpack: z.optional(z.boolean()),
};

export const recipeSchema = z.strictObject({
  format: z.optional(z.literal([1, 2])),
  name,
  version: text.check(z.maxLength(80), z.regex(VERSION, 'may hold only letters, digits and + . ~ : -')),
  revision: z._default(z.int().check(z.minimum(0), z.maximum(999_999_999)), 1),
  summary: z._default(z.string().check(z.trim(), z.maxLength(1000)), ''),
  builder: z.enum(BUILDERS),
  suite: z.optional(text.check(z.regex(/^[a-z0-9][a-z0-9.-]{0,63}$/, "is not the name of one of Debian's suites"))),
  deps: list(dependency),
  'runtime-deps': list(dependency),
  commands: z.optional(z.array(innerPath)),
  prefix: z.optional(text.check(z.regex(/^\/[^\0]*[^/\0]/, 'must be the absolute path of a folder'))),
  flags: list(argument),
  env: z._default(z.record(z.string().check(z.regex(/^[A-Za-z_]\w*$/)), argument), {}),
  'compiler-flags': z.optional(z.strictObject({ c: list(argument), cxx: list(argument) })),
  steps: z._default(commands, []),
  check: z.optional(z.union([z.boolean(), commands])),
  patches: list(innerPath),
  units: list(innerPath),
  files: z._default(z.record(innerPath, innerPath), {}),
  symlinks: z._default(z.record(innerPath, text), {}),
  source: z.optional(
    z.strictObject({
      ...sourceShape,
      releases: z.optional(text),
      pattern: z.optional(
        text.check(z.refine(hasOneGroup, 'must be a regular expression with one group, the version')),
      ),
    }),
  ),
  sources: z._default(z.array(z.strictObject(sourceShape)).check(z.maxLength(MAX_SOURCES)), []),
  privileged: list(
    z.strictObject({
      path: innerPath,
      mode: z.optional(text.check(z.regex(/^[0-7]?[0-7]{3}$/, 'must be octal digits, such as "4755"'))),
      user: z._default(account, 'root'),
      group: z._default(account, 'root'),
      capabilities: z.optional(
        text.check(
          z.refine((each) => encodeCapabilities(each) !== undefined, 'must be as for setcap, such as "cap_net_raw=ep"'),
        ),
      ),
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

export type Source = Recipe['sources'][number];

/** The main source, then the others, each with its place in the file. */
export function sourcesOf({ source, sources }: Recipe): { key: KeyPath; source: Source }[] {
  return [
    ...(source ? [{ key: ['source'], source }] : []),
    ...sources.map((each, index) => ({ key: ['sources', index], source: each })),
  ];
}

/** Where its Debian packages come from. `usual` is that of the root or the project. */
export function suiteOf({ suite }: Recipe, usual: Suite | undefined): Suite | undefined {
  return suite === undefined ? usual : { ...usual, name: suite };
}

function checkSource(file: TomlFile, key: KeyPath, { url, debian, path, git, commit, sha256 }: Source): void {
  const isRemote = url !== undefined || debian !== undefined;
  const label = keyPath(key);
  if ([isRemote, path, git].filter(Boolean).length !== 1)
    throw file.error(key, `${label} needs either path, or url or debian, or git`);
  if (isRemote && !sha256) throw file.error(key, `${label}.sha256 is missing`, '`ropkg scaffold URL` works it out.');
  if (git && !commit)
    throw file.error(key, `${label}.commit is missing`, '`git ls-remote URL` lists the commits of tags.');
  if (git && sha256) throw file.error([...key, 'sha256'], `${label}.sha256 is not for git, whose commit is its hash`);
  if (commit && !git) throw file.error([...key, 'commit'], `${label}.commit goes with git`);
}

function checkRecipe({ file, recipe }: RecipeFile): void {
  for (const { key, source } of sourcesOf(recipe)) checkSource(file, key, source);
  if (recipe.builder === 'steps' && recipe.steps.length === 0)
    throw file.error(['builder'], 'the steps builder needs a list of steps');
  if (['steps', 'prebuilt'].includes(recipe.builder) && recipe.check === true)
    throw file.error(['check'], `the ${recipe.builder} builder knows no tests`, 'give check a list of commands.');
  for (const key of ['commands', 'prefix'] as const)
    if (recipe[key] !== undefined && recipe.builder !== 'prebuilt')
      throw file.error([key], `${key} is only for the prebuilt builder`);
  // Its files find each other in one folder, and nothing is configured.
  for (const key of ['split', 'flags'] as const)
    if (recipe[key].length > 0 && recipe.builder === 'prebuilt')
      throw file.error([key], `the prebuilt builder takes no ${key}`);
  if (recipe.builder !== 'steps' && sourcesOf(recipe).length === 0)
    throw file.error(['builder'], `the ${recipe.builder} builder needs a [source] table`);
  const idle = recipe.privileged.findIndex(
    ({ mode = '0', capabilities }) => !(Number.parseInt(mode, 8) & 0o6000) && !capabilities,
  );
  if (idle >= 0)
    throw file.error(['privileged', idle], `privileged[${idle}] needs capabilities, or a mode with a set-ID bit`);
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
  const read = { folder, file, recipe: file.read(recipeSchema, 2) };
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
