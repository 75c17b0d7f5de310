/** Names the Debian packages that builds need. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import { TomlFile } from '../../base/toml/read';
import { clientOfRoot } from '../../debian/archive/choose';
import { MAX_INDEX_AGE } from '../../debian/archive/client';
import type { ImportOptions } from '../../debian/imported';
import type { AptIndex, PackageIndex } from '../../debian/index/apt-index';
import { CONVERSION } from '../../debian/settings';
import type { Suite } from '../../store/generations';
import { areWhole } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, parseQuery, type Query } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { isSealed } from '../../store/seal';
import { RECIPE_FILE, recipeSchema } from './recipe';

const loadAptIndex = lazy<typeof import('../../debian/index/apt-index')>(() => require('../../debian/index/apt-index'));
const loadImport = lazy<typeof import('../../debian/import')>(() => require('../../debian/import'));

/** What a lock says of the tools' versions. With neither key, they are the newest. */
export type ToolVersions = Pick<ImportOptions, 'locked' | 'hold' | 'refresh'>;

export interface ToolOptions {
  versions?: ToolVersions | undefined;
  report: Report;
  pins: Pins;
  toolchain: string;
  suite?: Suite | undefined;
  /** By default this machine's. */
  arch?: string | undefined;
  /** Only work out the names. */
  dryRun: boolean;
}

const MAX_PRELOADED = 200;

/** Tools whose package depends on the apt sources. */
const CHOICES: Record<string, (index: PackageIndex) => string> = {
  // A stable release keeps a current Rust for its browsers, beside one that cannot read today's lock files.
  '@cargo': (index) => (index.named('cargo-web').length > 0 ? 'cargo-web' : 'cargo'),
  // Node's own packages hold npm.
  '@npm': (index) => (index.named('nodejs')[0]?.provides.some(({ name }) => name === 'npm') ? 'nodejs' : 'npm'),
};

export function chooseTool(index: PackageIndex, tool: string): string {
  return Object.hasOwn(CHOICES, tool) ? (CHOICES[tool]?.(index) as string) : tool;
}

export async function withHostIndex<Result>(
  root: Root,
  { report, suite }: Pick<ToolOptions, 'report' | 'suite'>,
  use: (index: AptIndex) => Result | Promise<Result>,
): Promise<Result> {
  const { AptIndex } = loadAptIndex();
  const client = clientOfRoot(root, HOST_ARCH, suite);
  const index = await AptIndex.open(client, { refresh: false, strict: false, report });
  try {
    return await use(index);
  } finally {
    index.close();
  }
}

const memoFile = (root: Root, arch: string): string => join(root.cache, arch === HOST_ARCH ? 'tools' : `tools-${arch}`);

/** For a process that has time to spare: checks the manifests of the last builds' tools, and has a build's first code compiled. */
export function preloadTools(root: Root): void {
  ignoring(CANNOT_WRITE, () => {
    const fullNames = (readIfPresent(memoFile(root, HOST_ARCH)) ?? '').match(/(?<= )\S+$/gm) ?? [];
    const closure = new Set(
      fullNames.slice(0, MAX_PRELOADED).flatMap((fullName) => findWholeManifest(root, fullName)?.closure ?? []),
    );
    for (const fullName of [...closure].slice(0, MAX_PRELOADED)) {
      const manifest = findWholeManifest(root, fullName);
      if (manifest) isSealed(root.image(fullName), manifest);
    }
    new TomlFile(RECIPE_FILE, 'name = "a"\nversion = "1"\nbuilder = "steps"\ndeps = ["b"]\nsteps = [["c"]]').read(
      recipeSchema,
    );
  });
}

/** The packages that these queries stand for, some of which depend on the apt sources. */
export async function toolQueries(
  root: Root,
  queries: string[],
  options: Pick<ToolOptions, 'report' | 'suite'>,
): Promise<Query[]> {
  const chosen = queries.some((query) => query.startsWith('@'))
    ? await withHostIndex(root, options, (index) => queries.map((query) => chooseTool(index, query)))
    : queries;
  return chosen.map(parseQuery);
}

async function importTools(root: Root, queries: string[], options: ToolOptions): Promise<Map<string, string>> {
  const { report, pins, suite, arch = HOST_ARCH, dryRun, versions } = options;
  const settings = { ...versions, arch, suite, report, pins, dryRun };
  const { tops } = await loadImport().importPackages(root, await toolQueries(root, queries, options), settings);
  return new Map(queries.map((query, index) => [query, tops[index]?.fullName as string]));
}

/**
 * Imports what is missing, and returns full names by query. Until Debian's indexes are read again, the answer is the
 * last one, so that a build's sandbox is ready at once.
 */
export async function findTools(root: Root, queries: string[], options: ToolOptions): Promise<Map<string, string>> {
  const { pins, toolchain, suite, arch = HOST_ARCH, versions } = options;
  if (versions?.locked || versions?.hold || versions?.refresh) return importTools(root, queries, options);
  const client = clientOfRoot(root, arch, suite);
  const readAt = (): number => statSync(join(client.folder, 'stamp'), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const key = (): string => sha256(JSON.stringify([CONVERSION, toolchain, client.stamp, readAt()]));
  const file = memoFile(root, arch);
  const [first, ...lines] = (readIfPresent(file) ?? '').split('\n');
  const known = new Map(
    first === key() && Date.now() - readAt() < MAX_INDEX_AGE
      ? lines.map((line) => line.split(' ') as [string, string])
      : [],
  );
  const remembered = queries.flatMap((query) => known.get(query) ?? []);
  pins.add(remembered);
  if (remembered.length === queries.length && (await areWhole(root, remembered))) return known;

  const imported = await importTools(root, queries, options);
  const found = new Map([...(first === key() ? known : []), ...imported]);
  makeFolder(root.cache);
  writeAtomically(file, [key(), ...[...found].map((pair) => pair.join(' '))].join('\n'));
  return found;
}
