/** The text of a Contents file: a line for each file, with its path, blanks, and a list of `section/package`. */
import { posix } from 'node:path';
import { lazyAddon } from '../../base/addon';
import { RopkgError } from '../../base/errors';
import { COMMAND_FOLDERS, toImagePath, toSystemPath } from '../../store/layout';

const BLOCK_BYTES = 256 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;
const NEWLINE = 10;
const PROGRAM_PATH = /\/(s?bin|usr\/games)\/[^/\s]+$/;
const COMMAND_PATHS = COMMAND_FOLDERS.map((folder) => `/usr/${folder}`);

/** With about 4,000 names in a block, a filter of this many words is wrong for one block in a hundred. */
export const FILTER_WORDS = 2048;

/** debian/native/contents.c describes the call. */
const addon = lazyAddon<{ scanBlock(lines: Buffer, filter: Uint32Array): number[] }>('contents');

export interface PackagedFile {
  /** The package's name. */
  name: string;
  /** With /usr merged. */
  path: string;
}

export function isCommandPath(path: string): boolean {
  return COMMAND_PATHS.includes(posix.dirname(path));
}

/** An absolute path, with /bin, /lib and their like moved below /usr. */
export function mergeUsr(path: string): string {
  const absolute = posix.normalize(`/${path}`);
  return toSystemPath(toImagePath(absolute)) ?? absolute;
}

/** The files that the line around `offset` lists: one path, for each package that has it. */
export function filesInLine(block: Buffer, offset: number): PackagedFile[] {
  const line = block.toString('utf8', block.lastIndexOf(NEWLINE, offset) + 1, block.indexOf(NEWLINE, offset));
  const blank = Math.max(line.lastIndexOf(' '), line.lastIndexOf('\t'));
  const listed = line.slice(0, blank + 1).trimEnd();
  const owners = line.slice(blank + 1);
  if (!listed || !owners) return [];
  const path = mergeUsr(listed);
  return owners.split(',').map((owner) => ({ name: posix.basename(owner), path }));
}

export interface ScannedBlock {
  /** A Bloom filter of the last name of each path, and of its last two. */
  filter: Uint32Array;
  /** The files in any `bin` folder, on PATH or not. */
  programs: PackagedFile[];
}

export function scanBlock(block: Buffer): ScannedBlock {
  const filter = new Uint32Array(FILTER_WORDS);
  const files = addon()
    .scanBlock(block, filter)
    .flatMap((offset) => filesInLine(block, offset));
  return { filter, programs: files.filter(({ path }) => PROGRAM_PATH.test(path)) };
}

/** Cuts a text into blocks of whole lines. Only a block that spans two chunks is copied. */
export async function* blocksOf(text: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let pending: Buffer[] = [];
  let pendingSize = 0;
  for await (let chunk of text) {
    for (;;) {
      const end = chunk.indexOf(NEWLINE, Math.max(0, BLOCK_BYTES - pendingSize)) + 1;
      if (pendingSize + (end || chunk.length) > BLOCK_BYTES + MAX_LINE_BYTES)
        throw new RopkgError('invalid', 'a Contents index has a line of more than 1 MiB');
      if (end === 0) break;
      const last = chunk.subarray(0, end);
      yield pendingSize > 0 ? Buffer.concat([...pending, last]) : last;
      chunk = chunk.subarray(end);
      pending = [];
      pendingSize = 0;
    }
    pending.push(chunk);
    pendingSize += chunk.length;
  }
  if (pendingSize > 0) yield Buffer.concat([...pending, Buffer.of(NEWLINE)]);
}
