/** Writes the `files` group of a repository. */
import { posix } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { listFiles, parsePart } from '../format/file-index';
import { type Entry, type Ref, shardOf } from '../format/schema';
import { type ImageOf, partCount, REQUESTS, readMeta, readParts, type Storage, writeMeta } from './storage';

/** About 100 KB a part, for packages like Debian's. */
const PACKAGES_PER_PART = 128;

/** Image paths, by full name. */
type Rows = Map<string, string[]>;

export interface FileIndexOptions {
  entries: Entry[];
  imageOf: ImageOf | undefined;
  /** The group that the repository has, and the packages that it lacks. Only their images are read. */
  old: Ref | undefined;
  uncovered: ReadonlySet<string>;
}

const partOf = (path: string, count: number): number => shardOf(posix.basename(path), count);

const letOthersRun = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

function addTo(rows: Rows, key: string, value: string): void {
  const values = rows.get(key);
  if (values) values.push(value);
  else rows.set(key, [value]);
}

/** None if any is damaged. */
async function readOldParts(storage: Storage, group: Ref | undefined): Promise<{ ref: Ref; bytes: Buffer }[]> {
  const parts = await mapParallel(await readParts(storage, group), REQUESTS, async (ref) => {
    const bytes = await readMeta(storage, ref);
    return bytes && { ref, bytes };
  });
  const isWhole = Number.isInteger(Math.log2(parts.length)) && parts.every(Boolean);
  return isWhole ? parts.flatMap((part) => part ?? []) : [];
}

/** Returns the group, and the packages that have each command. */
export async function writeFileIndex(
  storage: Storage,
  { entries, imageOf, old, uncovered }: FileIndexOptions,
): Promise<{ group: Ref; commands: Map<string, string[]> }> {
  const count = partCount(entries.length, PACKAGES_PER_PART);
  const oldParts = await readOldParts(storage, old);
  const covered = new Set<string>();
  const fresh = Array.from({ length: count }, (): Rows => new Map());
  for (const entry of entries) {
    const { fullName } = entry;
    if (oldParts.length > 0 && !uncovered.has(fullName)) {
      covered.add(fullName);
      continue;
    }
    for (const path of listFiles(imageOf?.(fullName) ?? (await storage.localImage(entry))))
      addTo(fresh[partOf(path, count)] as Rows, fullName, path);
    await letOthersRun();
  }

  const commands: Rows = new Map();
  const parts: Ref[] = [];
  // Both counts are powers of two, so a part comes from one old part, or from every n-th.
  const step = Math.min(count, oldParts.length);
  for (let number = 0; number < count; number++) {
    const rows = fresh.shift() as Rows;
    let hasChanged = rows.size > 0 || count !== oldParts.length;
    for (const { bytes } of oldParts.filter((_, at) => at % step === number % step)) {
      for (const [fullName, paths] of Object.entries(parsePart(bytes))) {
        if (!covered.has(fullName)) {
          hasChanged = true;
          continue;
        }
        const own = count > step ? paths.filter((path) => partOf(path, count) === number) : paths;
        const before = rows.get(fullName);
        if (own.length > 0) rows.set(fullName, before ? [...before, ...own].sort() : own);
      }
    }
    const sorted = [...rows].sort(([a], [b]) => (a < b ? -1 : 1));
    for (const [fullName, paths] of sorted)
      for (const path of paths.filter((each) => /^bin\/[^/]+$/.test(each))) addTo(commands, path.slice(4), fullName);
    const kept = hasChanged ? undefined : oldParts[number]?.ref;
    parts.push(kept ?? (await writeMeta(storage, { format: 1, packages: Object.fromEntries(sorted) })));
    await letOthersRun();
  }
  return { group: await writeMeta(storage, { format: 1, parts }), commands };
}
