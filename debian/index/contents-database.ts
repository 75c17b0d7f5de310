/**
 * The sources' Contents files in SQLite, searchable by a file's name. They have millions of lines, and a row for each
 * would take a gigabyte and half a minute. So a row holds a compressed block of lines, and Bloom filters say which blocks
 * can have a name. Only programs have rows of their own.
 */

import { posix } from 'node:path';
import { awaitedLater } from '../../base/async/promises';
import type { Database, Statement } from '../../base/sqlite';
import { compareText } from '../../base/text/text';
import { compressZstd, decompressZstdNow } from '../../squashfs/codecs';
import { CacheWriter, checksumOf, openCache, reading, UnusableCacheError, verified } from './cache-database';
import {
  blocksOf,
  FILTER_WORDS,
  filesInLine,
  isCommandPath,
  mergeUsr,
  type PackagedFile,
  scanBlock,
} from './contents-lines';

/** A row of `filters` has one word of every block's filter, so a look-up reads one or two rows and not all filters. */
const TABLES = `
  CREATE TABLE blocks (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, lines BLOB NOT NULL);
  CREATE TABLE filters (word INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, bits BLOB NOT NULL);
  CREATE TABLE programs (name TEXT NOT NULL, package TEXT NOT NULL, folder TEXT NOT NULL, checksum INTEGER NOT NULL);`;
const INDEXES = `
  CREATE INDEX programs_by_name ON programs (name);
  CREATE INDEX programs_by_package ON programs (package);`;
const PROGRAMS = 'SELECT DISTINCT name, package, folder, checksum FROM programs';

/** Most rows are longer than this, and SQLite fills all pages of such a row but one. */
const PAGE_SIZE = 4096;
const ZSTD_LEVEL = 1;
/** Of one text. Other threads compress these while the next are unpacked and scanned. */
const BLOCKS_AT_ONCE = 4;
const BLANKS = [9, 32];
/** Sorts after every character that can follow a prefix. */
const LAST_CHARACTER = '\u{10ffff}';

interface ProgramRow {
  name: string;
  package: string;
  folder: string;
  checksum: number;
}

export class ContentsWriter {
  readonly #cache: CacheWriter;
  readonly #filters: Uint32Array[] = [];
  readonly #addBlock: Statement<[number, number, Buffer]>;
  readonly #addProgram: Statement<[string, string, string, number]>;

  constructor(path: string) {
    this.#cache = new CacheWriter(path, TABLES, PAGE_SIZE);
    this.#addBlock = this.#cache.database.prepare('INSERT INTO blocks VALUES (?, ?, ?)');
    this.#addProgram = this.#cache.database.prepare('INSERT INTO programs VALUES (?, ?, ?, ?)');
  }

  /** Adds the text of one Contents file. Several calls may run at once. */
  async add(text: AsyncIterable<Buffer>): Promise<void> {
    const storing: Promise<void>[] = [];
    try {
      for await (const block of blocksOf(text)) {
        storing.push(awaitedLater(this.#store(block)));
        if (storing.length > BLOCKS_AT_ONCE) await storing.shift();
      }
      await Promise.all(storing);
    } finally {
      await Promise.allSettled(storing);
    }
  }

  finish(edition: string): void {
    const { database } = this.#cache;
    const addFilter = database.prepare('INSERT INTO filters VALUES (?, ?, ?)');
    const words = new Uint32Array(this.#filters.length);
    const bits = Buffer.from(words.buffer);
    for (let word = 0; word < FILTER_WORDS; word++) {
      for (let block = 0; block < words.length; block++) words[block] = this.#filters[block]?.[word] ?? 0;
      addFilter.run(word, checksumOf(bits), bits);
    }
    database.exec(INDEXES);
    this.#cache.finish(edition).close();
  }

  discard(): void {
    this.#cache.discard();
  }

  /** Discards what was written, and gives the error to throw. */
  fail(error: unknown): unknown {
    return this.#cache.fail(error);
  }

  async #store(block: Buffer): Promise<void> {
    const { filter, programs } = scanBlock(block);
    const id = this.#filters.push(filter) - 1;
    for (const { name, path } of programs)
      this.#addProgram.run(posix.basename(path), name, posix.dirname(path), checksumOf(`${name} ${path}`));
    const packed = await compressZstd(block, ZSTD_LEVEL);
    this.#addBlock.run(id, checksumOf(packed), packed);
  }
}

/** Each method throws an UnusableCacheError if it meets damage. */
export class ContentsIndex {
  readonly #database: Database;

  constructor(path: string, edition: string) {
    this.#database = openCache(path, edition);
  }

  /** A full path must match whole, and any other at its end. Sorted by path. */
  files(wanted: string): PackagedFile[] {
    const isWhole = wanted.startsWith('/');
    const ending = isWhole ? mergeUsr(wanted) : `/${wanted}`;
    // The index may have /usr/bin/ls as bin/ls, so a leading usr is no part of the key.
    const names = ending.replace(/^\/(usr\/)?/, '').split('/');
    const key = Buffer.from(names.slice(-2).join('/'));
    if (key.length === 0) return [];
    const found: PackagedFile[] = [];
    for (const id of this.#blocksThatMayHave(key)) {
      const block = this.#readBlock(id);
      for (let at = block.indexOf(key); at >= 0; at = block.indexOf(key, at + 1)) {
        if (!BLANKS.includes(block[at + key.length] ?? 0)) continue;
        found.push(...filesInLine(block, at).filter(({ path }) => (isWhole ? path === ending : path.endsWith(ending))));
      }
    }
    return found.sort((a, b) => compareText(a.path, b.path) || compareText(a.name, b.name));
  }

  /** The files in any `bin` folder, on PATH or not, whose name starts so. */
  programsStartingWith(start: string): PackagedFile[] {
    return this.#programs('WHERE name >= ? AND name < ? ORDER BY name, package, folder', start, start + LAST_CHARACTER);
  }

  /** The paths of a package's commands. */
  commandsOf(name: string): string[] {
    return this.#programs('WHERE package = ? ORDER BY folder, name', name)
      .map(({ path }) => path)
      .filter(isCommandPath);
  }

  close(): void {
    this.#database.close();
  }

  #programs(condition: string, ...parameters: string[]): PackagedFile[] {
    const rows = reading(() =>
      this.#database.prepare<string[], ProgramRow>(`${PROGRAMS} ${condition}`).all(...parameters),
    );
    return rows.map((row) => {
      const path = `${row.folder}/${row.name}`;
      verified(`${row.package} ${path}`, row.checksum);
      return { name: row.package, path };
    });
  }

  #rowAt<Row>(sql: string, id: number): Row {
    const row = reading(() => this.#database.prepare<[number], Row>(sql).get(id));
    if (!row) throw new UnusableCacheError('a row is missing');
    return row;
  }

  #blocksThatMayHave(key: Buffer): number[] {
    // A block with that file has all the bits that a line for it sets.
    const { filter } = scanBlock(Buffer.concat([key, Buffer.from(' package\n')]));
    let blocks: number[] | undefined;
    for (const [word, wanted] of filter.entries()) {
      if (wanted === 0) continue;
      const row = this.#rowAt<{ bits: Buffer; checksum: number }>('SELECT * FROM filters WHERE word = ?', word);
      const words = new Int32Array(Uint8Array.from(verified(row.bits, row.checksum)).buffer);
      blocks = (blocks ?? [...words.keys()]).filter((block) => (wanted & ~(words[block] ?? 0)) === 0);
    }
    return blocks ?? [];
  }

  #readBlock(id: number): Buffer {
    const row = this.#rowAt<{ checksum: number; lines: Buffer }>('SELECT * FROM blocks WHERE id = ?', id);
    return decompressZstdNow(verified(row.lines, row.checksum));
  }
}
