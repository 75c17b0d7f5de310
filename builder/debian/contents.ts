/** Fetches the sources' Contents files when they are first needed, and keeps only an index of them. */
import { existsSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, readIfPresent, removeFile, removeTree, writeAtomically } from '../../base/files';
import { quickHash } from '../../base/hash';
import { LockFile } from '../../base/locks';
import { type Apt, MAX_INDEX_AGE, readList } from './apt';
import { ContentsIndex, writeContentsIndex } from './contents-index';

const DATABASE = 'contents-1.sqlite';
const STAMP = 'contents-1.stamp';

/** The files are large and change little, so a change to them is ignored for this long. */
const MAX_CONTENTS_AGE = 7 * MAX_INDEX_AGE;

interface Stamp {
  sources: string;
  /** Of what the Release files said about Contents. Empty after a fetch that partly failed. */
  digest: string;
  goodUntil: number;
}

function readStamp(apt: Apt): Stamp | undefined {
  const [sources, digest = '', goodUntil] = readIfPresent(join(apt.folder, STAMP))?.split('\0') ?? [];
  return sources === apt.stamp ? { sources, digest, goodUntil: Number(goodUntil) } : undefined;
}

function publishedDigest(apt: Apt): string {
  const lists = join(apt.folder, 'lists');
  const lines = listIfPresent(lists)
    .filter((name) => name.endsWith('Release'))
    .flatMap((name) => readFileSync(join(lists, name), 'latin1').split('\n'))
    .filter((line) => /Contents(-\w+)?(\.\w+)?$/.test(line));
  return String(quickHash(lines.join()));
}

function isCurrent(apt: Apt): boolean {
  const stamp = readStamp(apt);
  return stamp !== undefined && (Date.now() < stamp.goodUntil || stamp.digest === publishedDigest(apt));
}

async function writeIndex(file: string, lists: string[], report: Report): Promise<void> {
  function* texts(): Generator<AsyncIterable<Buffer>> {
    for (const list of lists) {
      yield readList(list);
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

async function fetchAndIndex(apt: Apt, report: Report): Promise<void> {
  const [file, work] = [join(apt.folder, DATABASE), join(apt.folder, 'contents-partial')];
  removeTree(work);
  try {
    report({ type: 'note', message: "Reading Debian's lists of files; later calls will be quick" });
    const trouble = await apt.fetchContents(work, report);
    const lists = readdirSync(work)
      .filter((name) => /_Contents(-\w+)?(\.\w+)?$/.test(name))
      .map((name) => join(work, name));
    const keepsOld = trouble !== undefined && readStamp(apt) !== undefined && existsSync(file);
    if (trouble && !keepsOld && lists.length === 0) throw new RopkgError('network', trouble);
    if (trouble) report({ type: 'warning', message: `going on with the lists of files at hand: ${trouble}` });
    if (!keepsOld && lists.length === 0) removeFile(file);
    else if (!keepsOld) {
      await writeIndex(join(work, DATABASE), lists, report);
      renameSync(join(work, DATABASE), file);
    }
    const age = trouble ? MAX_INDEX_AGE : lists.length > 0 ? MAX_CONTENTS_AGE : 0;
    const stamp = [apt.stamp, trouble ? '' : publishedDigest(apt), Date.now() + age];
    writeAtomically(join(apt.folder, STAMP), stamp.join('\0'));
  } finally {
    removeTree(work);
  }
}

/** The index as it is, however old. */
export function openCachedContents(apt: Apt): ContentsIndex | undefined {
  const file = join(apt.folder, DATABASE);
  return readStamp(apt) && existsSync(file) ? new ContentsIndex(file) : undefined;
}

/** Undefined if no source has Contents. The package indexes must be up to date. */
export async function openContents(apt: Apt, report: Report): Promise<ContentsIndex | undefined> {
  if (!isCurrent(apt)) {
    const lock = new LockFile(join(makeFolder(apt.folder), 'lock'), 0o600);
    try {
      await lock.acquire('contents', 'exclusive');
      if (!isCurrent(apt)) await fetchAndIndex(apt, report);
    } finally {
      lock.close();
    }
  }
  return openCachedContents(apt);
}
