/**
 * Debian's Contents files, searchable by a file's name. They have millions of lines, so a key for each would take a
 * gigabyte. The lines stay in their order, in compressed blocks, and a Bloom filter says which blocks to unpack.
 * Only programs have keys of their own.
 */
import { closeSync, openSync } from 'node:fs';
import { posix } from 'node:path';
import { promisify } from 'node:util';
import { deflateRaw, inflateRawSync } from 'node:zlib';
import { RopkgError } from '../../base/errors';
import { type SectionFile, SectionWriter } from '../../base/section-file';
import { COMMAND_FOLDERS, toImagePath, toSystemPath } from '../../store/layout';

const BLOCK_BYTES = 256 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;
const FILTER_BITS = 65_536;
const FILTER_BYTES = FILTER_BITS / 8;
const PROBES = 5;
const TAB = 9;
const NEWLINE = 10;
const SPACE = 32;
const SLASH = 47;
const HASH_START = 0x811c9dc5 | 0;
const PROGRAM_LINE = /(?:^|\/)(?:s?bin|usr\/games)\/[^/\s]+[ \t]+\S+$/gm;

export interface PackagedFile {
  /** The package's name. */
  name: string;
  /** With /usr merged. */
  path: string;
}

export function isCommandPath(path: string): boolean {
  return COMMAND_FOLDERS.some((folder) => posix.dirname(path) === `/usr/${folder}`);
}

function mergeUsr(path: string): string {
  return toSystemPath(toImagePath(posix.normalize(`/${path}`))) as string;
}

/** A line is a path, blanks, and a list of `section/package`. The path may have blanks too. */
function parseLine(line: string): PackagedFile[] {
  const [, path, owners] = /^(.*\S)[ \t]+(\S+)$/.exec(line) ?? [];
  if (!path || !owners) return [];
  return owners.split(',').map((owner) => ({ name: posix.basename(owner), path: mergeUsr(path) }));
}

function lineAround(text: string, at: number): string {
  return text.slice(text.lastIndexOf('\n', at) + 1, text.indexOf('\n', at));
}

/** FNV-1a. Keys are hashed from their end, so that one pass over `folder/name` gives the hash of `name` too. */
const addToHash = (hash: number, byte: number): number => Math.imul(hash ^ byte, 0x01000193);
const bitOf = (hash: number, probe: number): number => ((hash >>> 16) + probe * (hash | 1)) & (FILTER_BITS - 1);

function addToFilter(filter: Buffer, hash: number): void {
  for (let probe = 0; probe < PROBES; probe++) {
    const bit = bitOf(hash, probe);
    filter[bit >> 3] = (filter[bit >> 3] as number) | (1 << (bit & 7));
  }
}

function mayHave(filter: Buffer, hash: number): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    const bit = bitOf(hash, probe);
    if (((filter[bit >> 3] as number) & (1 << (bit & 7))) === 0) return false;
  }
  return true;
}

/** Holds the last name of each path, and its last two. */
function filterOf(block: Buffer): Buffer {
  const filter = Buffer.alloc(FILTER_BYTES);
  for (let start = 0, end = block.indexOf(NEWLINE); end >= 0; start = end + 1, end = block.indexOf(NEWLINE, start)) {
    let at = end - 1;
    while (at >= start && block[at] !== SPACE && block[at] !== TAB) at--;
    while (at >= start && (block[at] === SPACE || block[at] === TAB)) at--;
    let hash = HASH_START;
    for (let names = 0; names < 2 && at >= start; names++, at--) {
      for (; at >= start && block[at] !== SLASH; at--) hash = addToHash(hash, block[at] as number);
      addToFilter(filter, hash);
      hash = addToHash(hash, SLASH);
    }
  }
  return filter;
}

/** Each block is whole lines. */
async function* blocksOf(text: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of text) {
    chunks.push(chunk);
    size += chunk.length;
    if (size < BLOCK_BYTES) continue;
    const all = Buffer.concat(chunks);
    const end = all.lastIndexOf(NEWLINE) + 1;
    if (end > 0) yield all.subarray(0, end);
    chunks = [all.subarray(end)];
    size -= end;
    if (size > MAX_LINE_BYTES) throw new RopkgError('invalid', 'a Contents index has a line of more than 1 MiB');
  }
  if (size > 0) yield Buffer.concat([...chunks, Buffer.of(NEWLINE)]);
}

export async function writeContentsIndex(file: string, texts: Iterable<AsyncIterable<Buffer>>): Promise<void> {
  const fd = openSync(file, 'w');
  try {
    const writer = new SectionWriter(fd);
    const filters: Buffer[] = [];
    const starts: number[] = [];
    const byProgram = new Set<string>();
    const byPackage = new Set<string>();
    // A key that is cut from a block would keep the whole block in memory.
    const keyOf = (...words: string[]): string => Buffer.from(words.join('\t')).toString();
    for (const text of texts) {
      for await (const block of blocksOf(text)) {
        // Another thread compresses meanwhile.
        const packed = promisify(deflateRaw)(block, { level: 1, chunkSize: BLOCK_BYTES });
        const lines = block.includes('bin/') || block.includes('usr/games/') ? block.toString() : '';
        for (const { index } of lines.matchAll(PROGRAM_LINE))
          for (const { name, path } of parseLine(lineAround(lines, index))) {
            byProgram.add(keyOf(posix.basename(path), name, path));
            if (isCommandPath(path)) byPackage.add(keyOf(name, path));
          }
        filters.push(filterOf(block));
        starts.push(writer.add('blocks', await packed));
      }
    }
    for (const filter of filters) writer.add('filters', filter);
    writer.add('starts', Buffer.from(JSON.stringify(starts)));
    writer.addLines('programs', [...byProgram]);
    writer.addLines('packages', [...byPackage]);
    writer.finish();
  } finally {
    closeSync(fd);
  }
}

export class ContentsIndex {
  readonly #file: SectionFile;

  constructor(file: SectionFile) {
    this.#file = file;
  }

  /** A full path must match whole, and any other at its end. */
  files(wanted: string): PackagedFile[] {
    const isWhole = wanted.startsWith('/');
    const ending = isWhole ? mergeUsr(wanted) : `/${wanted}`;
    // The index may have /usr/bin/ls as bin/ls, so a leading usr is no part of the key.
    const names = ending.replace(/^\/(usr\/)?/, '').split('/');
    const key = names.slice(-2).join('/');
    const hash = Buffer.from(key).reduceRight(addToHash, HASH_START);
    const starts: number[] = JSON.parse(this.#file.read('starts').toString());
    const found: PackagedFile[] = [];
    for (const [block, start] of starts.entries()) {
      if (!mayHave(this.#file.read('filters', block * FILTER_BYTES, FILTER_BYTES), hash)) continue;
      const packed = this.#file.read('blocks', start, (starts[block + 1] ?? Number.POSITIVE_INFINITY) - start);
      const lines = inflateRawSync(packed, { chunkSize: 2 * BLOCK_BYTES }).toString();
      for (let at = lines.indexOf(key); at >= 0; at = lines.indexOf(key, at + 1)) {
        if (!/[ \t]/.test(lines.charAt(at + key.length))) continue;
        const files = parseLine(lineAround(lines, at));
        found.push(...files.filter(({ path }) => (isWhole ? path === ending : path.endsWith(ending))));
      }
    }
    return found;
  }

  /** The files in any `bin` folder, on PATH or not, whose name starts so. */
  programsStartingWith(start: string): PackagedFile[] {
    return this.#file.linesStartingWith('programs', start).map((line) => {
      const [, name = '', ...path] = line.split('\t');
      return { name, path: path.join('\t') };
    });
  }

  /** The paths of a package's commands. */
  commandsOf(name: string): string[] {
    return this.#file.linesStartingWith('packages', `${name}\t`).map((line) => line.slice(name.length + 1));
  }

  close(): void {
    this.#file.close();
  }
}
