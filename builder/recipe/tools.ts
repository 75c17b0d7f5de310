/** Names the Debian packages that builds need. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../../base/events';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/files';
import { sha256 } from '../../base/hash';
import type { Suite } from '../../store/generations';
import { areWhole } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, parseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import { distributionClient } from '../debian/archive/choose';
import { MAX_INDEX_AGE } from '../debian/archive/client';
import { CONVERSION, debianCache } from '../debian/settings';

export interface ToolOptions {
  report: Report;
  pins: Pins;
  toolchain: string;
  suite?: Suite | undefined;
  /** Only work out the names. */
  dryRun: boolean;
}

/**
 * Imports what is missing, and returns full names by query. Until Debian's indexes are read again, the answer is the
 * last one, so that a build's sandbox is ready at once.
 */
export async function findTools(
  root: Root,
  queries: string[],
  { report, pins, toolchain, suite, dryRun }: ToolOptions,
): Promise<Map<string, string>> {
  const client = distributionClient(debianCache(root), HOST_ARCH, suite);
  const readAt = (): number => statSync(join(client.folder, 'stamp'), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const key = (): string => sha256(JSON.stringify([CONVERSION, toolchain, client.stamp, readAt()]));
  const file = join(root.cache, 'tools');
  const [first, ...lines] = (readIfPresent(file) ?? '').split('\n');
  const known = new Map(
    first === key() && Date.now() - readAt() < MAX_INDEX_AGE
      ? lines.map((line) => line.split(' ') as [string, string])
      : [],
  );
  const remembered = queries.flatMap((query) => known.get(query) ?? []);
  pins.add(remembered);
  if (remembered.length === queries.length && (await areWhole(root, remembered))) return known;

  const { importPackages }: typeof import('../debian/import') = require('../debian/import');
  const { tops } = await importPackages(root, queries.map(parseQuery), {
    arch: HOST_ARCH,
    suite,
    report,
    pins,
    dryRun,
  });
  const found = new Map([
    ...(first === key() ? known : []),
    ...queries.map((query, index) => [query, tops[index]?.fullName as string] as const),
  ]);
  makeFolder(root.cache);
  writeAtomically(file, [key(), ...[...found].map((pair) => pair.join(' '))].join('\n'));
  return found;
}
