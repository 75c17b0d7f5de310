/**
 * An image's table of chunk hashes. Chunks end where compressed blocks do, so two images that share a block share a
 * chunk, wherever in the file it lies.
 */
import { closeSync, openSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { checkFormat } from '../../base/formats';
import { readAt, withFile } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { type Block, storedSize, withImage } from '../../squashfs/reader';

const MAGIC = 'ropkgchk';
/** The magic, the format, the number of chunks, and the number of the first one that the outline ends with. */
const HEADER = 20;
/** A length of 4 bytes, then a SHA-256. */
const RECORD = 36;
/** Cuts what has no blocks, such as the tables at an image's end. */
const MAX_CHUNK = 128 * 1024;
/** About 10 ms of hashing, after which sockets and timers get their turn. */
const CHUNKS_PER_TURN = 256;

export interface Chunk {
  start: number;
  end: number;
  /** In hex. */
  sha256: string;
}

export interface ChunkTable {
  chunks: Chunk[];
  /** The superblock and the image's own tables, which are all that it takes to list its files. */
  outline: Map<Chunk, Buffer>;
}

function findEdges(path: string, size: number): { edges: number[]; tablesStart: number } {
  const edges = [size];
  const add = ({ position, word }: Block): number => edges.push(position, position + storedSize(word));
  try {
    return withImage(path, (image) => {
      image.dataBlocks().forEach(add);
      return { edges: [...edges, image.tablesStart], tablesStart: image.tablesStart };
    });
  } catch (error) {
    // Any cuts give a right table; those at blocks only make it more useful.
    if (!(error instanceof RopkgError && error.code === 'damaged')) throw error;
    return { edges, tablesStart: size };
  }
}

export async function hashChunks(path: string, size: number): Promise<{ chunks: Chunk[]; tablesStart: number }> {
  const { edges, tablesStart } = findEdges(path, size);
  const chunks: Chunk[] = [];
  const fd = openSync(path, 'r');
  try {
    let start = 0;
    for (const edge of edges.filter((each) => each <= size).sort((a, b) => a - b)) {
      while (start < edge) {
        const end = Math.min(edge, start + MAX_CHUNK);
        const count = chunks.push({ start, end, sha256: sha256(readAt(fd, start, end - start)) });
        if (count % CHUNKS_PER_TURN === 0) await new Promise((resolve) => setImmediate(resolve));
        start = end;
      }
    }
  } finally {
    closeSync(fd);
  }
  return { chunks, tablesStart };
}

function outlineOf(chunks: Chunk[], firstOfTables: number): Chunk[] {
  return [...chunks.slice(0, 1), ...chunks.slice(Math.max(1, firstOfTables))];
}

export async function makeChunkTable(path: string, size: number): Promise<Buffer> {
  const { chunks, tablesStart } = await hashChunks(path, size);
  const firstOfTables = chunks.findLastIndex(({ start }) => start < tablesStart) + 1;
  const table = Buffer.alloc(HEADER + chunks.length * RECORD);
  table.write(MAGIC);
  for (const [at, value] of [1, chunks.length, firstOfTables].entries())
    table.writeUInt32LE(value, MAGIC.length + 4 * at);
  chunks.forEach(({ start, end, sha256 }, index) => {
    table.writeUInt32LE(end - start, HEADER + index * RECORD);
    table.write(sha256, HEADER + index * RECORD + 4, 'hex');
  });
  const outline = withFile(path, 'r', (fd) =>
    Buffer.concat(outlineOf(chunks, firstOfTables).map(({ start, end }) => readAt(fd, start, end - start))),
  );
  // An image is padded with zeroes to 4 KiB.
  const padding = Math.min(4096, outline.length - 1 - outline.findLastIndex(Boolean));
  return Buffer.concat([table, outline.subarray(0, outline.length - padding)]);
}

export function parseChunkTable(table: Buffer, fullName: string, imageSize: number): ChunkTable {
  const what = `the chunk table of ${fullName}`;
  const invalid = (): RopkgError => new RopkgError('invalid', `${what} does not describe its image`);
  if (table.length < HEADER || table.toString('latin1', 0, MAGIC.length) !== MAGIC) throw invalid();
  checkFormat(what, table.readUInt32LE(MAGIC.length), 1);
  const recordsEnd = HEADER + table.readUInt32LE(MAGIC.length + 4) * RECORD;
  if (recordsEnd > table.length) throw invalid();
  const chunks: Chunk[] = [];
  let start = 0;
  for (let at = HEADER; at < recordsEnd; at += RECORD) {
    const length = table.readUInt32LE(at);
    if (length === 0 || length > MAX_CHUNK) throw invalid();
    chunks.push({ start, end: start + length, sha256: table.toString('hex', at + 4, at + RECORD) });
    start += length;
  }
  if (start !== imageSize) throw invalid();
  const outline = new Map<Chunk, Buffer>();
  let at = recordsEnd;
  for (const chunk of outlineOf(chunks, table.readUInt32LE(MAGIC.length + 8))) {
    const bytes = Buffer.alloc(chunk.end - chunk.start);
    table.subarray(at).copy(bytes);
    at += bytes.length;
    if (at > table.length + 4096 || sha256(bytes) !== chunk.sha256) throw invalid();
    outline.set(chunk, bytes);
  }
  return { chunks, outline };
}

/** The chunks that hold any of these bytes. */
export function chunksWithin(chunks: Chunk[], start: number, end: number): Chunk[] {
  const countUpTo = (isBefore: (chunk: Chunk) => boolean): number => {
    let low = 0;
    let high = chunks.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (isBefore(chunks[middle] as Chunk)) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return start >= end
    ? []
    : chunks.slice(
        countUpTo((chunk) => chunk.end <= start),
        countUpTo((chunk) => chunk.start < end),
      );
}

export interface Span {
  start: number;
  end: number;
}

/** Joins neighbours, and those with at most `gap` bytes between them. The spans must be in order. */
export function mergeSpans(spans: Span[], gap: number): Span[] {
  const merged: Span[] = [];
  for (const { start, end } of spans) {
    const last = merged.at(-1);
    if (last && start - last.end <= gap) last.end = end;
    else merged.push({ start, end });
  }
  return merged;
}

export function bytesIn(spans: Span[]): number {
  return spans.reduce((sum, { start, end }) => sum + end - start, 0);
}
