/** Fetches the sources' Contents files when they are first needed, and keeps only an index of them. */
import { existsSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, readIfPresent, removeFile, removeTree, writeAtomically } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { quickHash } from '../../base/hash';
import { SectionFile } from '../../base/section-file';
import { type ArchiveClient, MAX_INDEX_AGE } from '../archive/client';
import { ContentsIndex, writeContentsIndex } from './contents-index';

const DATABASE = 'contents-2';
const STAMP = 'contents-2.stamp';
/** An earlier release's. */
const OLD_FILES = ['contents-1.sqlite', 'contents-1.stamp'];

/** The files are large and change little, so a change to them is ignored for this long. */
const MAX_CONTENTS_AGE = 7 * MAX_INDEX_AGE;

interface Stamp {
  sources: string;
  /** Of what the Release files said about Contents. Empty after a fetch that partly failed. */
  digest: string;
  goodUntil: number;
}

function readStamp(client: ArchiveClient): Stamp | undefined {
  const [sources, digest = '', goodUntil] = readIfPresent(join(client.folder, STAMP))?.split('\0') ?? [];
  return sources === client.stamp ? { sources, digest, goodUntil: Number(goodUntil) } : undefined;
}

function publishedDigest(client: ArchiveClient): string {
  const lists = join(client.folder, 'lists');
  const lines = listIfPresent(lists)
    .filter((name) => name.endsWith('Release'))
    .flatMap((name) => readFileSync(join(lists, name), 'latin1').split('\n'))
    .filter((line) => /Contents(-\w+)?(\.\w+)?$/.test(line));
  return String(quickHash(lines.join()));
}

function isCurrent(client: ArchiveClient): boolean {
  const stamp = readStamp(client);
  return stamp !== undefined && (Date.now() < stamp.goodUntil || stamp.digest === publishedDigest(client));
}

async function writeIndex(client: ArchiveClient, file: string, lists: string[], report: Report): Promise<void> {
  function* texts(): Generator<AsyncIterable<Buffer>> {
    for (const list of lists) {
      yield client.readList(list);
      report({ type: 'advance', amount: 1 });
    }
  }
  report({ type: 'phase', label: 'Indexing Contents', total: lists.length, unit: 'items' });
  report({ type: 'advance', amount: 0 });
  try {
    await writeContentsIndex(file, texts());
  } finally {
    report({ type: 'done' });
  }
}

async function fetchAndIndex(client: ArchiveClient, report: Report): Promise<void> {
  const file = join(client.folder, DATABASE);
  const work = join(client.folder, 'contents-partial');
  removeTree(work);
  for (const name of OLD_FILES) removeFile(join(client.folder, name));
  try {
    report({ type: 'note', message: "Reading Debian's lists of files; later calls will be quick" });
    const trouble = await client.fetchContents(work, report);
    const lists = readdirSync(work)
      .filter((name) => /_Contents(-\w+)?(\.\w+)?$/.test(name))
      .map((name) => join(work, name));
    const keepsOld = trouble !== undefined && readStamp(client) !== undefined && existsSync(file);
    if (trouble && !keepsOld && lists.length === 0) throw trouble;
    if (trouble) report({ type: 'warning', message: `going on with the lists of files at hand: ${trouble.message}` });
    if (!keepsOld && lists.length === 0) removeFile(file);
    else if (!keepsOld) {
      await writeIndex(client, join(work, DATABASE), lists, report);
      renameSync(join(work, DATABASE), file);
    }
    const age = trouble ? MAX_INDEX_AGE : lists.length > 0 ? MAX_CONTENTS_AGE : 0;
    const stamp = [client.stamp, trouble ? '' : publishedDigest(client), Date.now() + age];
    writeAtomically(join(client.folder, STAMP), stamp.join('\0'));
  } finally {
    removeTree(work);
  }
}

/** The index as it is, however old. */
export function openCachedContents(client: ArchiveClient): ContentsIndex | undefined {
  const file = readStamp(client) && SectionFile.tryOpen(join(client.folder, DATABASE));
  return file && new ContentsIndex(file);
}

/** Undefined if no source has Contents. The package indexes must be up to date. */
export async function openContents(client: ArchiveClient, report: Report): Promise<ContentsIndex | undefined> {
  if (!isCurrent(client)) {
    const lock = new LockFile(join(makeFolder(client.folder), 'lock'), 0o600);
    try {
      await lock.acquire('contents', 'exclusive');
      if (!isCurrent(client)) await fetchAndIndex(client, report);
    } finally {
      lock.close();
    }
  }
  return openCachedContents(client);
}
