/** system.toml, and a project's ropkg.toml: what a root or a folder should have. docs/systems.md describes it. */

import { existsSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { type KeyPath, longList } from '../../base/formats';
import { sortedUnique } from '../../base/text/text';
import { TomlFile } from '../../base/toml/read';
import * as z from '../../base/zod';
import type { RepositorySpec } from '../../mirror/client/repository';
import { findKey } from '../../mirror/format/minisign';
import { parseLocation } from '../../mirror/transport';
import { archiveNameSchema, type Source, type Suite } from '../../store/generations';
import { CONDA_PREFIX, hasCondaPrefix, parseQuery, type Query, tryParseQuery } from '../../store/names';
import { type ImageSettings, imageSchema, type OwnFile, ownFileSchema, type Partition, partitionSchema } from './image';
import { prebuiltListSchema, prebuiltSource } from './prebuilt';
import { noProjectKeys, type ProjectKeys, projectShape, readProjectKeys } from './project-keys';
import { type Settings, settingsSchema } from './settings';
import { kindOfWord } from './words';

const NEWEST_FORMAT = 2;
/** Each takes up room on the kernel's command line. */
const MAX_PARTITIONS = 8;

export const REPOSITORY_NAME: RegExp = /^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$/;

/** In the list `conda`, the prefix goes without saying. */
function condaWord(item: string): string {
  return hasCondaPrefix(item) ? item : `${CONDA_PREFIX}${item}`;
}

const text = z.string().check(z.trim(), z.minLength(1));
const query = text.check(
  z.refine(
    (each) => tryParseQuery(each) !== undefined,
    'must be NAME, NAME=VERSION, NAME:ARCH, NAME/SUITE or a full name',
  ),
);
const debianName = text.check(
  z.refine(
    (each) => kindOfWord(each) !== 'name' || (tryParseQuery(each) !== undefined && !hasCondaPrefix(each)),
    'must be NAME, NAME=VERSION, NAME:ARCH, NAME/SUITE or a .deb file',
  ),
);

const condaName = text.check(
  z.refine((each) => tryParseQuery(condaWord(each))?.isConda === true, 'must be NAME, NAME=VERSION or NAME:ARCH'),
);

const repositorySchema = z.strictObject({
  urls: z.array(text).check(z.minLength(1)),
  key: z.optional(
    text.check(z.refine((key) => findKey(key) !== undefined, 'must be a public key, as `ropkg key` prints it')),
  ),
  priority: z._default(z.int(), 0),
  'allow-unsigned': z.optional(z.boolean()),
  'token-file': z.optional(text),
});

const debianList = z.array(
  z.union([
    debianName,
    z.strictObject({ name: debianName, sources: z.optional(text), recommends: z.optional(z.boolean()) }),
  ]),
);

const debianTable = z.strictObject({
  suite: z.optional(archiveNameSchema),
  components: z.optional(z.array(archiveNameSchema).check(z.minLength(1))),
  packages: z._default(debianList, []),
});

export const configSchema = z.strictObject({
  format: z.optional(z.literal([1, NEWEST_FORMAT])),
  packages: z._default(
    longList(query, (each) => typeof each === 'string' && tryParseQuery(each) !== undefined),
    [],
  ),
  debian: z._default(z.union([debianList, debianTable]), []),
  recipes: z._default(z.array(text), []),
  conda: z._default(z.array(condaName), []),
  prebuilt: z._default(prebuiltListSchema, []),
  repositories: z._default(z.record(z.string().check(z.regex(REPOSITORY_NAME)), repositorySchema), {}),
  alternatives: z._default(z.record(z.string(), text), {}),
  system: z.optional(settingsSchema),
  image: z.optional(imageSchema),
  files: z._default(z.array(ownFileSchema), []),
  partitions: z._default(z.array(partitionSchema).check(z.maxLength(MAX_PARTITIONS)), []),
  ...projectShape,
});

export const LISTS = ['packages', 'debian', 'recipes', 'conda', 'prebuilt'] as const;

export type ListName = (typeof LISTS)[number];

/** One item of a list. */
export interface Requirement {
  list: ListName;
  index: number;
  /** Empty for a file, a URL or a recipe, which tells its own name. */
  query: string;
  /** Undefined if any repository, or the store, may supply it. */
  source: Source | undefined;
}

export interface ConfiguredRepository extends RepositorySpec {
  name: string;
  priority: number;
}

export interface Config extends ProjectKeys {
  file: TomlFile;
  exists: boolean;
  requirements: Requirement[];
  /** The paths of its requirements that it gives as absolute ones. Its lock has all others as relative ones. */
  absolutePaths: string[];
  /** Debian's suite, if the file names one to use in place of the host's apt sources. */
  suite?: Suite | undefined;
  /** The highest priority first, then by name. */
  repositories: ConfiguredRepository[];
  alternatives: Record<string, string>;
  settings?: Settings | undefined;
  image?: ImageSettings | undefined;
  files: OwnFile[];
  partitions: Partition[];
}

/** What an item of the list `debian` may say besides its name, as `import` and `add` do with flags. */
export interface DebianOptions {
  sources?: string | undefined;
  recommends?: boolean | undefined;
}

export function onlyByAdd({ text }: Query): RopkgError {
  return new RopkgError('usage', `${text} is a package of conda-forge, which this verb does not take`, {
    hint: `run \`ropkg add ${text}\`.`,
  });
}

/** `suite` is the file's. A query's own suite takes its place, and keeps its components. */
function debianSource(
  query: Query | undefined,
  { sources, recommends, suite }: DebianOptions & { suite: Suite | undefined },
  folder: string,
): Extract<Source, { kind: 'debian' }> {
  if (query?.isConda) throw onlyByAdd(query);
  if (query?.suite && sources) {
    throw new RopkgError('usage', `${query.text} names a suite of Debian, so it cannot come from ${sources}`, {
      hint: 'leave out either the suite or the sources.',
    });
  }
  return {
    kind: 'debian',
    path: undefined,
    sources: sources && resolve(folder, sources),
    recommends: recommends || undefined,
    suite: query?.suite ? { ...suite, name: query.suite } : suite,
  };
}

/** `word` is a query or a file. Paths are relative to `folder`. */
export function debianRequirement(
  word: string,
  options: DebianOptions & { suite: Suite | undefined },
  folder: string,
): Pick<Requirement, 'query' | 'source'> {
  if (kindOfWord(word, folder) !== 'name')
    return { query: '', source: { ...debianSource(undefined, options, folder), path: resolve(folder, word) } };
  const query = tryParseQuery(word);
  return { query: query?.text ?? word, source: debianSource(query, options, folder) };
}

/** Where a list stands in the file. Debian's may be a key of the table `debian`. */
export function listPath({ value }: TomlFile, list: ListName): [string] | [string, string] {
  return list === 'debian' && value.debian && !Array.isArray(value.debian) ? [list, 'packages'] : [list];
}

/** Equal for a requirement and a request that is written as the same item, whatever their suites. */
export function itemKey({ query, source }: Pick<Requirement, 'query' | 'source'>): string {
  if (source?.kind === 'debian') return JSON.stringify([source.path ?? query, source.sources, source.recommends]);
  if (source?.kind === 'prebuilt') {
    const { url, path, name, version, commands, arch = {} } = source;
    return JSON.stringify(['prebuilt', url ?? path, name, version, commands, Object.entries(arch).sort()]);
  }
  return source?.kind === 'recipe' ? `recipe ${source.path}` : query;
}

/** Equal for a requirement and the request that meets it. */
export function requirementKey(requirement: Pick<Requirement, 'query' | 'source'>): string {
  const { source } = requirement;
  const suite = source && 'suite' in source && source.suite;
  return suite ? `${itemKey(requirement)} ${suite.name} ${suite.components ?? ''}` : itemKey(requirement);
}

function toSuite(file: TomlFile, { suite, components }: z.infer<typeof debianTable>): Suite | undefined {
  if (components && !suite) throw file.error(['debian', 'components'], 'debian.components needs debian.suite');
  const sorted = sortedUnique(components ?? ['main']);
  return suite ? { name: suite, ...(sorted.join() !== 'main' && { components: sorted }) } : undefined;
}

/** TOML lets a key be a list or a table, but not both. */
function readSchema(file: TomlFile): z.infer<typeof configSchema> {
  try {
    return file.read(configSchema, NEWEST_FORMAT);
  } catch (error) {
    const isBoth = /^\s*debian\s*=/m.test(file.text) && /^\s*\[\s*debian\s*\]/m.test(file.text);
    if (!(isBoth && error instanceof RopkgError && error.cause)) throw error;
    throw error.reworded(error.message, { hint: 'move the list `debian` into the table [debian], as `packages`.' });
  }
}

function toRepository(file: TomlFile, name: string, table: z.infer<typeof repositorySchema>): ConfiguredRepository {
  const at: KeyPath = ['repositories', name];
  if (!table.key && !table['allow-unsigned']) {
    throw file.error(
      at,
      `repositories.${name}.key is missing`,
      'add the key, or `allow-unsigned = true` to accept whatever its mirrors send.',
    );
  }
  const urls = table.urls.map((url, index) => {
    try {
      return parseLocation(url, dirname(file.path)).href;
    } catch (error) {
      throw error instanceof RopkgError
        ? error.reworded(file.error([...at, 'urls', index], `repositories.${name}.urls: ${error.message}`).message)
        : error;
    }
  });
  const tokenFile = table['token-file'] && resolve(dirname(file.path), table['token-file']);
  return { name, urls, key: table.key && findKey(table.key), priority: table.priority, tokenFile };
}

function absolutePathsIn(debian: z.infer<typeof debianList>, others: string[]): string[] {
  const words = debian.flatMap((each) => (typeof each === 'string' ? each : [each.name, each.sources ?? '']));
  return [...words, ...others].filter((word) => isAbsolute(word)).map((path) => resolve(path));
}

/** A path in the folder moves with it, so it is written as a relative one. */
export function relativeIfInside(folder: string, path: string): string {
  const inside = relative(folder, path);
  return inside.startsWith('..') || isAbsolute(inside) ? path : inside || '.';
}

/** Gives a failure of `read` the line of the list's item. */
function atItem<Result>(file: TomlFile, list: ListName, index: number, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof RopkgError)) throw error;
    throw file.error([...listPath(file, list), index], `${list}: ${error.message}`, error.hint);
  }
}

export function parseConfig(file: TomlFile): Config {
  const {
    packages,
    debian,
    recipes,
    conda,
    prebuilt,
    repositories,
    alternatives,
    system: settings,
    image,
    files,
    partitions,
    ...others
  } = readSchema(file);
  const table = Array.isArray(debian) ? { packages: debian } : debian;
  const suite = toSuite(file, table);
  const prebuiltItems = prebuilt.map((each) => (typeof each === 'string' ? { from: each } : each));
  const requirements: Requirement[] = [
    ...packages.map((each, index): Requirement => {
      const query = parseQuery(each);
      if (query.isConda) return { list: 'packages', index, query: query.text, source: { kind: 'conda', suite } };
      // No repository knows of suites, so such a name is Debian's in either list.
      const source = query.suite ? debianSource(query, { suite }, dirname(file.path)) : undefined;
      return { list: 'packages', index, query: query.text, source };
    }),
    ...table.packages.map((each, index): Requirement => {
      const item = typeof each === 'string' ? { name: each } : each;
      const read = atItem(file, 'debian', index, () =>
        debianRequirement(item.name, { ...item, suite }, dirname(file.path)),
      );
      return { list: 'debian', index, ...read };
    }),
    ...recipes.map(
      (each, index): Requirement => ({
        list: 'recipes',
        index,
        query: '',
        source: { kind: 'recipe', path: resolve(dirname(file.path), each), suite },
      }),
    ),
    ...conda.map(
      (each, index): Requirement => ({
        list: 'conda',
        index,
        query: parseQuery(condaWord(each)).text,
        source: { kind: 'conda', suite },
      }),
    ),
    ...prebuiltItems.map((item, index): Requirement => {
      const source = atItem(file, 'prebuilt', index, () => prebuiltSource(item, suite, dirname(file.path)));
      return { list: 'prebuilt', index, query: '', source };
    }),
  ];
  const configured = Object.entries(repositories).map(([name, table]) => toRepository(file, name, table));
  return {
    file,
    exists: true,
    requirements,
    absolutePaths: absolutePathsIn(table.packages, [...recipes, ...prebuiltItems.map(({ from }) => from)]),
    suite,
    repositories: configured.sort((a, b) => b.priority - a.priority || (a.name < b.name ? -1 : 1)),
    alternatives,
    settings,
    image,
    files,
    partitions,
    ...readProjectKeys(file, others),
  };
}

export function readConfig(path: string): Config {
  return parseConfig(new TomlFile(resolve(path)));
}

/** A root needs no file of its own until something is put in it. */
export function readConfigIfPresent(path: string): Config {
  return existsSync(path)
    ? readConfig(path)
    : {
        file: new TomlFile(path, ''),
        exists: false,
        requirements: [],
        absolutePaths: [],
        repositories: [],
        alternatives: {},
        files: [],
        partitions: [],
        ...noProjectKeys(),
      };
}
