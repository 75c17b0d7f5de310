/** Writes the compact forms of a repository's images. */
import { closeSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import pLimit, { type LimitFunction } from 'p-limit';
import { mapParallel } from '../../base/async/parallel';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { ifPresent, readAt, removeFile, uniqueSuffix, withFile } from '../../base/fs/files';
import { creating } from '../../base/fs/umask';
import { compressXz } from '../../squashfs/codecs';
import { ImageReader } from '../../squashfs/reader';
import { type CompactRecord, compactHeader, MAX_FRAME, recordsOf } from '../format/compact';
import { compactPath, type Entry } from '../format/schema';
import type { RepositoryFolder } from './folder';

const LEVEL = 6;
/** What compressing one frame takes, with room to spare. */
const MEMORY_PER_THREAD = 2 ** 30;

export interface CompactOptions {
  imageOf(fullName: string): string;
  report: Report;
  signal?: AbortSignal | undefined;
  /** If given, an image that fails does not stop the others. */
  onFailure?: (error: unknown) => void;
}

export function hasCompactForm(folder: RepositoryFolder, fullName: string): boolean {
  const header = compactHeader();
  const found = ifPresent(() =>
    withFile(folder.file(compactPath(fullName)), 'r', (fd) => readAt(fd, 0, header.length)),
  );
  return found?.equals(header) ?? false;
}

/** The file appears only if `fill` succeeds. */
export async function addCompactForm(
  folder: RepositoryFolder,
  fullName: string,
  fill: (append: (bytes: Buffer) => void, path: string) => Promise<void>,
): Promise<void> {
  const path = folder.file(compactPath(fullName));
  const temporary = `${path}.${uniqueSuffix()}.tmp`;
  try {
    const fd = creating(temporary, () => openSync(temporary, 'wx'));
    await fill((bytes) => writeFileSync(fd, bytes), temporary).finally(() => closeSync(fd));
    renameSync(temporary, path);
  } finally {
    removeFile(temporary);
  }
}

async function* inFrames(records: AsyncIterable<CompactRecord>): AsyncGenerator<CompactRecord> {
  let parts: Buffer[] = [];
  let length = 0;
  let covers = 0;
  for await (const record of records) {
    if (length + record.bytes.length > MAX_FRAME) {
      yield { bytes: Buffer.concat(parts), covers };
      parts = [];
      length = 0;
      covers = 0;
    }
    parts.push(record.bytes);
    length += record.bytes.length;
    covers += record.covers;
  }
  yield { bytes: Buffer.concat(parts), covers };
}

/** The frames of a large image are compressed side by side. One is read only once a thread is free for it. */
async function writeFrames(
  append: (bytes: Buffer) => void,
  frames: AsyncIterator<CompactRecord>,
  threads: LimitFunction,
  advance: (bytes: number) => void,
): Promise<void> {
  append(compactHeader());
  let turn = Promise.resolve();
  const work = async (): Promise<boolean> => {
    const packing = frames.next().then(async (next) => {
      if (next.done) return undefined;
      return { bytes: await compressXz(next.value.bytes, LEVEL), covers: next.value.covers };
    });
    turn = Promise.all([packing, turn]).then(([frame]) => {
      if (!frame) return;
      append(frame.bytes);
      advance(frame.covers);
    });
    const [frame] = await Promise.all([packing, turn]);
    return frame !== undefined;
  };
  await mapParallel(Array.from({ length: threads.concurrency }), threads.concurrency, async () => {
    while (await threads(work));
  });
}

/** Adds those that the folder lacks, on all cores, and returns how many. */
export async function writeCompactForms(
  folder: RepositoryFolder,
  entries: Entry[],
  { imageOf, report, signal, onFailure }: CompactOptions,
): Promise<number> {
  const lacking = entries.filter(({ fullName }) => !hasCompactForm(folder, fullName)).sort((a, b) => b.size - a.size);
  if (lacking.length === 0) return 0;
  let count = 0;
  const threads = pLimit(Math.max(1, Math.min(availableParallelism(), Math.floor(totalmem() / MEMORY_PER_THREAD))));

  const writeOne = async ({ fullName, name, size }: Entry): Promise<void> => {
    signal?.throwIfAborted();
    const advance = (amount: number): void => {
      signal?.throwIfAborted();
      report({ type: 'advance', amount, item: name });
    };
    const image = ImageReader.open(imageOf(fullName));
    await addCompactForm(folder, fullName, (append) =>
      writeFrames(append, inFrames(recordsOf(image, size)), threads, advance),
    ).finally(() => image.close());
    count++;
  };

  report({
    type: 'phase',
    label: 'Compacting',
    total: lacking.reduce((sum, { size }) => sum + size, 0),
    unit: 'bytes',
  });
  await mapParallel(lacking, threads.concurrency, (entry) =>
    writeOne(entry).catch((cause: unknown) => {
      const error = cannot(`make the compact form of ${entry.fullName}`, cause);
      if (!onFailure || signal?.aborted) throw error;
      onFailure(error);
    }),
  ).finally(() => report({ type: 'done' }));
  return count;
}
