/** Writes the compact forms of a repository's images. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import pLimit, { type LimitFunction } from 'p-limit';
import { mapParallel } from '../../base/async/parallel';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { creating } from '../../base/fs/umask';
import { compressXz } from '../../squashfs/codecs';
import { ImageReader } from '../../squashfs/reader';
import { type CompactRecord, compactHeader, MAX_FRAME, recordsOf } from '../format/compact';
import { compactPath, type Entry } from '../format/schema';
import { type ImageOf, REQUESTS, type Storage } from './storage';

const LEVEL = 6;
/** What compressing one frame takes, with room to spare. */
const MEMORY_PER_THREAD = 2 ** 30;

export interface CompactOptions {
  imageOf?: ImageOf | undefined;
  report: Report;
  signal?: AbortSignal | undefined;
  /** If given, an image that fails does not stop the others. */
  onFailure?: (error: unknown) => void;
}

/** Those whose compact form is missing, or of another kind. */
export async function lackingCompactForms(storage: Storage, entries: Entry[]): Promise<Entry[]> {
  const header = compactHeader();
  const isLacking = await mapParallel(entries, REQUESTS, async ({ fullName }) => {
    const found = await storage.read(compactPath(fullName), header.length);
    return !found?.equals(header);
  });
  return entries.filter((_, at) => isLacking[at]);
}

/** The file appears only if `fill` succeeds. */
function addCompactForm(
  storage: Storage,
  fullName: string,
  fill: (append: (bytes: Buffer) => void) => Promise<void>,
): Promise<void> {
  return storage.create(compactPath(fullName), async (temporary) => {
    const fd = creating(temporary, () => openSync(temporary, 'wx'));
    await fill((bytes) => writeFileSync(fd, bytes)).finally(() => closeSync(fd));
  });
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

/** Adds those that the repository lacks, on all cores, and returns how many. */
export async function writeCompactForms(
  storage: Storage,
  entries: Entry[],
  { imageOf, report, signal, onFailure }: CompactOptions,
): Promise<number> {
  const lacking = (await lackingCompactForms(storage, entries)).sort((a, b) => b.size - a.size);
  if (lacking.length === 0) return 0;
  let count = 0;
  const threads = pLimit(Math.max(1, Math.min(availableParallelism(), Math.floor(totalmem() / MEMORY_PER_THREAD))));

  const writeOne = async (entry: Entry): Promise<void> => {
    const { fullName, name, size } = entry;
    signal?.throwIfAborted();
    const advance = (amount: number): void => {
      signal?.throwIfAborted();
      report({ type: 'advance', amount, item: name });
    };
    const image = ImageReader.open(await (imageOf?.(fullName) ?? storage.localImage(entry)));
    await addCompactForm(storage, fullName, (append) =>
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
