/** Keeps the sources' lists of packages up to date, and records in a file, the stamp, what the last update found. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, readIfPresent, removeFile } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { quickHash } from '../../base/hash';
import { type ArchiveClient, type IndexFile, MAX_INDEX_AGE } from '../archive/client';
import { isUnchanged, type Priorities, type Watched } from '../archive/priorities';
import { describeChanges, readReleases } from './apt-releases';
import { readChecked, writeChecked } from './checked-file';
import { PackageDatabase, type PackageList, pathOfList } from './package-database';

export interface UpdateOptions {
  /** Ask the sources even if they were asked lately. */
  refresh: boolean;
  /** Fail if a source does. The host's sources often include one that is broken and not needed. */
  strict: boolean;
  /** Try each source once, and briefly. */
  impatient?: boolean;
  report: Report;
}

interface StampedList extends PackageList {
  size: number;
  changed: number;
}

export interface Stamp {
  /** The client's `stamp`, which changes when the sources do. */
  sources: string;
  lists: StampedList[];
  watched: Watched;
  priorities: Priorities | null;
}

/** The sources could not be reached, and no list of theirs is at hand. */
export class NoListsError extends RopkgError {}

const stampFile = (client: ArchiveClient): string => join(client.folder, 'stamp');

/** Undefined if the stamp is missing, damaged, or of other sources. */
export function readStamp(client: ArchiveClient): Stamp | undefined {
  const stamp: Stamp | null = JSON.parse(readChecked(stampFile(client))?.toString() ?? 'null');
  return stamp?.sources === client.stamp ? stamp : undefined;
}

/** Changes when any of the lists does. */
function editionOf(lists: StampedList[]): string {
  return String(quickHash(JSON.stringify(lists)));
}

export function databaseOf({ folder, arch }: ArchiveClient, lists: StampedList[]): PackageDatabase {
  return new PackageDatabase({ folder, arch, lists, edition: editionOf(lists) });
}

/** The lists that have been deleted or cut short since the stamp was written. */
function spoiledLists({ folder }: ArchiveClient, { lists }: Stamp): StampedList[] {
  return lists.filter((list) => statSync(pathOfList(folder, list), { throwIfNoEntry: false })?.size !== list.size);
}

/** The milliseconds since the sources were asked. */
export function ageOfLists(client: ArchiveClient): number {
  return Date.now() - (statSync(stampFile(client), { throwIfNoEntry: false })?.mtimeMs ?? 0);
}

/** The stamp, if there is no need to ask the sources. */
export function currentStamp(client: ArchiveClient): Stamp | undefined {
  const stamp = readStamp(client);
  if (!stamp || ageOfLists(client) >= MAX_INDEX_AGE) return undefined;
  return isUnchanged(stamp.watched) && spoiledLists(client, stamp).length === 0 ? stamp : undefined;
}

async function fetchLists(client: ArchiveClient, { strict, impatient, report }: UpdateOptions): Promise<IndexFile[]> {
  report({ type: 'note', message: "Reading Debian's indexes" });
  const before = readReleases(join(client.folder, 'lists'));
  const trouble = await client.update(report, impatient);
  for (const change of describeChanges(before, readReleases(join(client.folder, 'lists'))))
    report({ type: 'warning', message: `${change}; check any pins that rely on that` });
  const files = trouble && strict ? [] : await client.indexFiles();
  if (files.length === 0) {
    const cause = trouble ?? new RopkgError('network', `the apt sources offer no packages for ${client.arch}`);
    const details = { hint: cause.hint ?? client.advice };
    if (cause.code !== 'network') throw cause.reworded(cause.message, details);
    throw new NoListsError(cause.code, cause.message, { ...details, output: cause.output, cause });
  }
  if (trouble) report({ type: 'warning', message: `going on with the indexes at hand: ${trouble.message}` });
  return files;
}

/** Debian and Ubuntu both end such a suite's name in -security, and Debian its label too. */
function isSecuritySuite({ suite, release }: IndexFile): boolean {
  const fields = release === undefined ? '' : (readIfPresent(release) ?? '');
  return /[-/]security\/(\.\/)?$/.test(suite) || /^(Label|Suite|Codename):.*security$/im.test(fields);
}

async function update(client: ArchiveClient, options: UpdateOptions): Promise<Stamp> {
  const lists = (await fetchLists(client, options)).map((file): StampedList => {
    const { path, base, manual, upgrades } = file;
    const { size, ctimeMs } = statSync(path);
    return { path, base, manual, upgrades, security: isSecuritySuite(file), size, changed: ctimeMs };
  });
  const { watched, priorities } = await client.readPreferences();
  // The client works out the priorities meanwhile.
  const database = databaseOf(client, lists);
  database.prepare();
  database.close();
  const stamp: Stamp = { sources: client.stamp, lists, watched, priorities: await priorities };
  writeChecked(stampFile(client), JSON.stringify(stamp));
  return stamp;
}

/** Asks the sources, unless they were asked lately. Of several processes, one does that and the others wait. */
export async function updateLists(client: ArchiveClient, options: UpdateOptions): Promise<Stamp> {
  const lock = new LockFile(join(makeFolder(client.folder), 'lock'), 0o600);
  try {
    await lock.acquire('update', 'exclusive');
    const current = options.refresh ? undefined : currentStamp(client);
    if (current) return current;
    const old = readStamp(client);
    // No client checks a list that it has already.
    for (const list of old ? spoiledLists(client, old) : []) removeFile(pathOfList(client.folder, list));
    return await update(client, options);
  } finally {
    lock.close();
  }
}
