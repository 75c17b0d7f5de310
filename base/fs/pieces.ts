/** A file's content as a list of pieces, so that unpacking or editing it copies nothing. */
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { RopkgError } from '../errors';

const CHUNK_SIZE = 2 ** 20;

/** A file that is not on disk by itself, such as one inside an image. */
export interface Keeper {
  fill(target: Buffer, start: number): void;
}

/** A part of a file. With no `file`, it is all zeros. */
export interface Extent {
  file: string | Keeper | undefined;
  start: number;
  size: number;
}

export type Piece = Buffer | Extent;

/** The path of a whole file, or pieces. */
export type Source = string | readonly Piece[];

export type ReadAt = (offset: number, length: number) => Buffer;

export function piecesOf(source: Source): readonly Piece[] {
  return typeof source === 'string' ? [{ file: source, start: 0, size: statSync(source).size }] : source;
}

function pieceSize(piece: Piece): number {
  return Buffer.isBuffer(piece) ? piece.length : piece.size;
}

export function sizeOf(source: Source): number {
  return piecesOf(source).reduce((sum, piece) => sum + pieceSize(piece), 0);
}

export function zeros(size: number): Piece {
  return { file: undefined, start: 0, size };
}

export function slice(source: Source, start: number, end: number = Infinity): Piece[] {
  const result: Piece[] = [];
  let at = 0;
  for (const piece of piecesOf(source)) {
    const from = Math.max(start - at, 0);
    const to = Math.min(end - at, pieceSize(piece));
    at += pieceSize(piece);
    if (from >= to) continue;
    result.push(
      Buffer.isBuffer(piece) ? piece.subarray(from, to) : { ...piece, start: piece.start + from, size: to - from },
    );
  }
  return result;
}

/** Puts `bytes` in place of as many others. */
export function overwrite(source: Source, at: number, bytes: Buffer): Piece[] {
  return [...slice(source, 0, at), bytes, ...slice(source, at + bytes.length)];
}

/** A read past the end gives fewer bytes. */
export function withReader<Result>(source: Source, use: (read: ReadAt, size: number) => Result): Result {
  const pieces = piecesOf(source);
  const open = new Map<string, number>();
  const fill = (target: Buffer, { file, start }: Extent): void => {
    if (file === undefined) return void target.fill(0);
    if (typeof file !== 'string') return file.fill(target, start);
    const fd = open.get(file) ?? openSync(file, 'r');
    open.set(file, fd);
    for (let done = 0; done < target.length; ) {
      const count = readSync(fd, target, done, Math.min(target.length - done, 2 ** 30), start + done);
      if (count === 0) throw new RopkgError('damaged', `${file} has become shorter`);
      done += count;
    }
  };
  const read: ReadAt = (offset, length) => {
    const wanted = slice(pieces, offset, offset + length);
    const bytes = Buffer.allocUnsafe(sizeOf(wanted));
    let at = 0;
    for (const piece of wanted) {
      if (Buffer.isBuffer(piece)) piece.copy(bytes, at);
      else fill(bytes.subarray(at, at + piece.size), piece);
      at += pieceSize(piece);
    }
    return bytes;
  };
  try {
    return use(read, sizeOf(pieces));
  } finally {
    for (const fd of open.values()) closeSync(fd);
  }
}

export function readSource(source: Source, length: number = Infinity): Buffer {
  return withReader(source, (read) => read(0, length));
}

/** Each chunk starts with the last `overlap` bytes of the one before, so that a search misses nothing. */
export function* readInChunks(source: Source, overlap = 0): Generator<Buffer> {
  const pieces = piecesOf(source);
  const size = sizeOf(pieces);
  for (let at = 0; at < size; at += CHUNK_SIZE) yield readSource(slice(pieces, at, at + CHUNK_SIZE + overlap));
}
