/** Chooses what a mirror that is over its size gives up. */
import { statSync, utimesSync } from 'node:fs';
import { groupBy } from '../../base/collections';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { chunksPath, type Entry } from '../../mirror/format/schema';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import { PAUSE_MS } from '../../mirror/serve/visits';
import { generationNumbers, tryReadGeneration } from '../../store/generations';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';

/** An eviction reads every manifest, so it makes room for more than the next package. */
const TARGET_SHARE = 0.9;
const NEVER = Number.POSITIVE_INFINITY;

export interface Eviction {
  evicted: Entry[];
  /** The size of what stays. */
  bytes: number;
  /** More could go, had it not just been used. */
  isUnfinished: boolean;
}

/** The time of a package's chunk table is that of its last use. So it outlasts a restart, and all processes see it. */
export function recordUse(folder: RepositoryFolder, fullName: string): void {
  const now = new Date();
  ignoring(['ENOENT', ...CANNOT_WRITE], () => utimesSync(folder.file(chunksPath(fullName)), now, now));
}

function lastUse(folder: RepositoryFolder, fullName: string): number {
  return statSync(folder.file(chunksPath(fullName)), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

export function installedPackages(root: Root): Set<string> {
  const packages = generationNumbers(root).flatMap((number) => tryReadGeneration(root, number)?.packages ?? []);
  return new Set(packages.map(({ fullName }) => fullName));
}

/**
 * The packages in groups, those to go first at the front. A package counts as used whenever one that needs it is, and
 * has no larger a closure. So it never comes before one that needs it, and those that need each other are in one group.
 */
function inOrderOfUse(root: Root, folder: RepositoryFolder, entries: Entry[]): { used: number; members: Entry[] }[] {
  const installed = installedPackages(root);
  const used = new Map<string, number>();
  const closureLengths = new Map<string, number>();
  for (const { fullName } of entries) {
    const manifest = findWholeManifest(root, fullName);
    // The operator's own packages could not be made again.
    const time = manifest?.origin !== 'debian' || installed.has(fullName) ? NEVER : lastUse(folder, fullName);
    for (const member of manifest?.closure ?? [fullName]) used.set(member, Math.max(time, used.get(member) ?? 0));
    closureLengths.set(fullName, manifest?.closure.length ?? 0);
  }
  const ranked = entries
    .map((entry) => ({ entry, used: used.get(entry.fullName) ?? 0, length: closureLengths.get(entry.fullName) ?? 0 }))
    .filter((each) => each.used !== NEVER)
    .sort((a, b) => a.used - b.used || b.length - a.length);
  return [...groupBy(ranked, (each) => `${each.used} ${each.length}`).values()].map((group) => ({
    used: group[0]?.used ?? 0,
    members: group.map(({ entry }) => entry),
  }));
}

function sizeOfEntries(entries: Entry[]): number {
  return entries.reduce((sum, { size }) => sum + size, 0);
}

export function chooseEviction(root: Root, folder: RepositoryFolder, entries: Entry[], maxSize: number): Eviction {
  const evicted: Entry[] = [];
  let bytes = sizeOfEntries(entries);
  if (bytes <= maxSize) return { evicted, bytes, isUnfinished: false };
  for (const { used, members } of inOrderOfUse(root, folder, entries)) {
    if (bytes <= maxSize * TARGET_SHARE) break;
    // A client that has just been told of a package has yet to read the index.
    if (Date.now() - used < PAUSE_MS) return { evicted, bytes, isUnfinished: bytes > maxSize };
    for (const entry of members) evicted.push(entry);
    bytes -= sizeOfEntries(members);
  }
  return { evicted, bytes, isUnfinished: false };
}
