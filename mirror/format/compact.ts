/**
 * The compact form of an image: its blocks uncompressed, and then compressed together. A client compresses each block
 * again and has the image, bit for bit. docs/repository.md specifies it.
 */
import { RopkgError } from '../../base/errors';
import { readAt } from '../../base/fs/files';
import { addon } from '../../squashfs/addon';
import { BLOCK_LEVEL, compressZstd, decompressXz } from '../../squashfs/codecs';
import { type Block, type ImageReader, storedSize } from '../../squashfs/reader';
import { filterCalls, looksLikeCode } from './call-filter';

/** Of records, in one xz stream. A decoder needs this much memory, and a little more. */
export const MAX_FRAME: number = 32 * 2 ** 20;
const MAX_MEMORY = MAX_FRAME + 2 ** 20;
const MAX_RECORD = 2 ** 20;
/** A block that shrinks more stays as it is. This bounds the work that a forged file can cause. */
const MAX_SHRINKING = 128;
/** A record starts with four bytes: its length, and above that its kind. */
const HEAD = 4;
const KIND_UNIT = 2 ** 24;
const Kind = { verbatim: 0, block: 1, code: 2 } as const;
/** Records on their way through the compressor, for one image. */
const IN_FLIGHT = 4;

/** Names all that must be the same at both ends. It is in the index, and is the first line of each file. */
export function compactKind(): string {
  return `ropkg compact 1, zstd ${addon().zstdVersion()}`;
}

export function compactHeader(): Buffer {
  return Buffer.from(`${compactKind()}\n`);
}

/** An image that does not compress grows a little. */
export function maxCompactSize(imageSize: number): number {
  return imageSize + Math.floor(imageSize / 64) + 4096;
}

function record(kind: number, bytes: Buffer): Buffer {
  const head = Buffer.alloc(HEAD);
  head.writeUInt32LE(kind * KIND_UNIT + bytes.length);
  return Buffer.concat([head, bytes]);
}

/** The block's content, if compressing that gives the stored bytes. Another tool's or version's may not. */
async function reproducible(image: ImageReader, block: Block): Promise<Buffer | undefined> {
  const out = Buffer.allocUnsafe(image.blockSize);
  const content = out.subarray(0, (await image.readBlockLater(block, out)) ?? 0);
  const stored = readAt(image.fd, block.position, storedSize(block.word));
  if (content.length <= stored.length || content.length > stored.length * MAX_SHRINKING) return undefined;
  return stored.equals(await compressZstd(content, BLOCK_LEVEL)) ? content : undefined;
}

export interface CompactRecord {
  bytes: Buffer;
  /** How many bytes of the image it stands for. */
  covers: number;
}

export async function* recordsOf(image: ImageReader, size: number): AsyncGenerator<CompactRecord> {
  let covered = 0;
  let code = 0;
  function* verbatimUpTo(end: number): Generator<CompactRecord> {
    while (covered < end) {
      const covers = Math.min(MAX_RECORD, end - covered);
      yield { bytes: record(Kind.verbatim, readAt(image.fd, covered, covers)), covers };
      covered += covers;
    }
  }
  for (const block of image.dataBlocks()) {
    const covers = storedSize(block.word);
    const content = block.position >= covered && (await reproducible(image, block));
    if (!content) continue;
    yield* verbatimUpTo(block.position);
    const isCode = looksLikeCode(content);
    if (isCode) filterCalls(content, code, 1);
    if (isCode) code += content.length;
    yield { bytes: record(isCode ? Kind.code : Kind.block, content), covers };
    covered += covers;
  }
  yield* verbatimUpTo(size);
}

function damaged(cause: string): RopkgError {
  return new RopkgError('damaged', cause);
}

async function* afterHeader(parts: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let expected = compactHeader();
  for await (const part of parts) {
    const head = part.subarray(0, expected.length);
    if (!head.equals(expected.subarray(0, head.length))) throw damaged('it is not a compact form of this kind');
    expected = expected.subarray(head.length);
    yield part.subarray(head.length);
  }
}

/** Each record's kind and content. A last one that is not whole is left out. */
async function* splitRecords(decoded: AsyncIterable<Buffer>): AsyncGenerator<{ kind: number; content: Buffer }> {
  let wanted = Buffer.alloc(HEAD);
  let filled = 0;
  let kind: number | undefined;
  for await (const bytes of decoded) {
    for (let at = 0; at < bytes.length; ) {
      const count = bytes.copy(wanted, filled, at);
      at = at + count;
      filled = filled + count;
      if (filled < wanted.length) break;
      if (kind !== undefined) {
        yield { kind, content: wanted };
        wanted = Buffer.alloc(HEAD);
        filled = 0;
        kind = undefined;
        continue;
      }
      const length = wanted.readUInt32LE() % KIND_UNIT;
      kind = wanted[HEAD - 1] as number;
      if (kind > Kind.code || length === 0 || length > MAX_RECORD) throw damaged('it has a malformed record');
      wanted = Buffer.allocUnsafe(length);
      filled = 0;
    }
  }
}

async function compressAgain(content: Buffer): Promise<Buffer> {
  const stored = await compressZstd(content, BLOCK_LEVEL);
  if (content.length > stored.length * MAX_SHRINKING) throw damaged('it expands too far');
  return stored;
}

/**
 * Gives `write` the image of `size` bytes in order, from the parts of its compact form. The caller must check its digest.
 * If the parts end early, what they hold is written before the error is thrown.
 */
export async function rebuildImage(
  parts: AsyncIterable<Buffer>,
  size: number,
  write: (bytes: Buffer) => void,
): Promise<void> {
  const pending: Promise<Buffer>[] = [];
  let written = 0;
  let code = 0;
  const writeUntil = async (left: number): Promise<void> => {
    while (pending.length > left) {
      const bytes = await (pending.shift() as Promise<Buffer>);
      written += bytes.length;
      if (written > size) throw damaged('it holds more than the image');
      write(bytes);
    }
  };
  for await (const { kind, content } of splitRecords(decompressXz(afterHeader(parts), MAX_MEMORY))) {
    if (kind === Kind.code) filterCalls(content, code, -1);
    if (kind === Kind.code) code += content.length;
    const stored = kind === Kind.verbatim ? Promise.resolve(content) : compressAgain(content);
    // Its failure is met when its turn comes.
    stored.catch(() => {});
    pending.push(stored);
    await writeUntil(IN_FLIGHT);
  }
  await writeUntil(0);
  if (written < size) throw damaged('it is cut short');
}
