/** Deletes the files of a repository that its index no longer names. */
import { COPY_ENDINGS } from '../../store/partials';
import { parseHistory } from '../format/history';
import { chunksPath, compactPath, type Entry, type Index, imagePath } from '../format/schema';
import { readMeta, readParts, type Storage } from './storage';

/** How long a file outlives the last index that named it. A client that read that index may still want it. */
const GRACE = 24 * 3600 * 1000;
/** Has a line for each such file: the time at which it was first found, and its path. */
const RETIRED_FILE = '.retired';
const UNFINISHED = Object.values(COPY_ENDINGS);
const OUR_FILES = {
  meta: /^\.?[0-9a-f]{64}/,
  pkg: new RegExp(`\\.(squashfs|chunks|compact)(${UNFINISHED.join('|').replaceAll('.', '\\.')}|\\..*\\.tmp)?$`),
};

export interface RetireOptions {
  /** Do not wait a day. */
  now?: boolean | undefined;
  /** The caller has all its images, so nothing will resume the downloads of a killed call. */
  clearsDownloads?: boolean | undefined;
}

export interface Unnamed {
  /** The paths to delete. */
  due: string[];
  /** The others, with the time since which they wait. */
  waiting: Map<string, number>;
}

const fullNameIn = (path: string): string => path.slice('pkg/'.length, path.lastIndexOf('.'));

/** A package may have come back and left again since its files were first found, and then its day starts anew. */
async function timesOfLeaving(storage: Storage, index: Index): Promise<Map<string, number>> {
  const { serials, gone } = parseHistory(await readMeta(storage, index.extras.history));
  const times = new Map(serials.map(({ serial, published }) => [serial, Date.parse(published)]));
  return new Map(gone.map(({ fullName, removed = 0 }) => [fullName, times.get(removed) || 0]));
}

async function namedBy(storage: Storage, index: Index, entries: Entry[]): Promise<(path: string) => boolean> {
  const groups = Object.values(index.groups);
  const parts = await Promise.all(groups.map((group) => readParts(storage, group)));
  const extras = [...Object.values(index.extras), ...groups, ...parts.flat()];
  const refs = [...index.shards, ...extras, ...entries.map((entry) => entry.bundle)];
  const digests = new Set(refs.map(({ sha256 }) => sha256));
  const fullNames = new Set(entries.map(({ fullName }) => fullName));
  const paths = [imagePath, chunksPath, ...(index.compact ? [compactPath] : [])];
  return (path) => {
    if (path.startsWith('meta/')) return digests.has(path.slice('meta/'.length));
    const fullName = fullNameIn(path);
    return fullNames.has(fullName) && paths.some((pathOf) => pathOf(fullName) === path);
  };
}

/** `entries` are all that the index lists. Files that ropkg would not have written are passed over. */
export async function findUnnamed(
  storage: Storage,
  index: Index,
  entries: Entry[],
  { now, clearsDownloads }: RetireOptions,
): Promise<Unnamed> {
  const isNamed = await namedBy(storage, index, entries);
  const lines = String((await storage.read(RETIRED_FILE)) ?? '').split('\n');
  const since = new Map(lines.map((line) => [line.slice(line.indexOf(' ') + 1), Number.parseInt(line, 10)]));
  const left = await timesOfLeaving(storage, index);
  const unnamed: Unnamed = { due: [], waiting: new Map() };
  for (const [folder, ours] of Object.entries(OUR_FILES)) {
    for await (const name of storage.list(folder)) {
      const path = `${folder}/${name}`;
      if (isNamed(path) || !ours.test(name)) continue;
      const time = Math.max(since.get(path) || Date.now(), left.get(fullNameIn(path)) ?? 0);
      if (now || Date.now() - time > GRACE || (clearsDownloads && UNFINISHED.some((ending) => name.endsWith(ending))))
        unnamed.due.push(path);
      else unnamed.waiting.set(path, time);
    }
  }
  return unnamed;
}

export function recordWaiting(storage: Storage, { waiting }: Unnamed): Promise<void> {
  const lines = [...waiting].map(([path, time]) => `${time} ${path}\n`);
  return storage.write(RETIRED_FILE, Buffer.from(lines.join('')));
}

/** For a storage whose `writing` keeps other writers out. It looks at every file, so call it seldom. */
export async function retireFiles(
  storage: Storage,
  index: Index,
  entries: Entry[],
  options: RetireOptions = {},
): Promise<Unnamed> {
  const unnamed = await findUnnamed(storage, index, entries, options);
  for (const path of unnamed.due) await storage.remove(path);
  await recordWaiting(storage, unnamed);
  return unnamed;
}
