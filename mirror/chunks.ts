/**
 * An image's table of chunk hashes. Chunks end where compressed blocks do, so two images that share a block share a
 * chunk, wherever in the file it lies.
 */
import { createHash } from 'node:crypto';
import { RopkgError } from '../base/errors';
import { readAt, withFile } from '../base/files';
import { checkFormat } from '../base/formats';
import { type Block, storedSize, withImage } from '../squashfs/reader';

const MAGIC = 'ropkgchk';
const HEADER = 12;
/** A length of 4 bytes, then a SHA-256. */
const RECORD = 36;
/** Cuts what has no blocks, such as the tables at an image's end. */
const MAX_CHUNK = 128 * 1024;

export interface Chunk {
  start: number;
  end: number;
  /** In hex. */
  sha256: string;
}

function blockEdges(path: string): number[] {
  const edges: number[] = [];
  const add = ({ position, word }: Block): number => edges.push(position, position + storedSize(word));
  try {
    withImage(path, (image) => {
      for (const [, inode] of image.walk()) if (inode.kind === 'file') image.blocks(inode).forEach(add);
      edges.push(image.tablesStart);
    });
  } catch (error) {
    // Any cuts give a right table; those at blocks only make it more useful.
    if (!(error instanceof RopkgError && error.code === 'damaged')) throw error;
  }
  return edges;
}

export function hashChunks(path: string, size: number): Chunk[] {
  const edges = [...new Set([...blockEdges(path).filter((edge) => edge < size), size])].sort((a, b) => a - b);
  return withFile(path, 'r', (fd) => {
    const chunks: Chunk[] = [];
    let start = 0;
    for (const edge of edges) {
      while (start < edge) {
        const end = Math.min(edge, start + MAX_CHUNK);
        chunks.push({
          start,
          end,
          sha256: createHash('sha256')
            .update(readAt(fd, start, end - start))
            .digest('hex'),
        });
        start = end;
      }
    }
    return chunks;
  });
}

export function encodeChunks(chunks: Chunk[]): Buffer {
  const table = Buffer.alloc(HEADER + chunks.length * RECORD);
  table.write(MAGIC);
  table.writeUInt32LE(1, MAGIC.length);
  chunks.forEach(({ start, end, sha256 }, index) => {
    table.writeUInt32LE(end - start, HEADER + index * RECORD);
    table.write(sha256, HEADER + index * RECORD + 4, 'hex');
  });
  return table;
}

export function decodeChunks(table: Buffer, fullName: string, imageSize: number): Chunk[] {
  const what = `the chunk table of ${fullName}`;
  const invalid = new RopkgError('invalid', `${what} does not describe its image`);
  if (table.length < HEADER || table.toString('latin1', 0, MAGIC.length) !== MAGIC) throw invalid;
  checkFormat(what, table.readUInt32LE(MAGIC.length), 1);
  const chunks: Chunk[] = [];
  let start = 0;
  for (let at = HEADER; at + RECORD <= table.length; at += RECORD) {
    const length = table.readUInt32LE(at);
    if (length === 0 || length > MAX_CHUNK) throw invalid;
    chunks.push({ start, end: start + length, sha256: table.toString('hex', at + 4, at + RECORD) });
    start += length;
  }
  if (start !== imageSize) throw invalid;
  return chunks;
}
