/** The stanzas of the sources' Packages files in SQLite, by name and by what they provide. */
import { readSync } from 'node:fs';
import { basename, join } from 'node:path';
import { debug } from '../../base/debug';
import { withFile } from '../../base/fs/files';
import type { Database, Statement } from '../../base/sqlite';
import { CacheWriter, checksumOf, openCache, reading, UnusableCacheError, verified } from './cache-database';

/** Raise the number with any change to the tables. */
const PACKAGES_FILE = 'packages-3.sqlite';

const TABLES = `
  CREATE TABLE packages (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    list INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    stanza BLOB NOT NULL
  );
  CREATE TABLE provides (name TEXT, package INTEGER, PRIMARY KEY (name, package)) WITHOUT ROWID;
  CREATE TABLE essentials (package INTEGER PRIMARY KEY);`;
/** Sorting once at the end is quicker than keeping the order during the inserts. */
const INDEXES = 'CREATE INDEX packages_by_name ON packages (name)';

/** A row has about a kilobyte, so smaller pages would leave a tenth of the file empty. */
const PAGE_SIZE = 16384;

const STANZAS = 'SELECT packages.name, list, checksum, stanza FROM packages';
const QUERIES = {
  named: `${STANZAS} WHERE name = ? ORDER BY id`,
  providing: `${STANZAS} JOIN provides ON package = id WHERE provides.name = ? ORDER BY package`,
  essential: `${STANZAS} WHERE id IN essentials ORDER BY id`,
  all: `${STANZAS} ORDER BY id`,
};

/** Small, so that the lists never lie in memory whole. A longer stanza gets a larger buffer. */
const CHUNK_SIZE = 64 * 1024;

export interface PackageList {
  path: string;
  /** What the `Filename` fields are relative to. */
  base: string;
  /** From a suite that asks not to be chosen by itself, such as backports. */
  manual: boolean;
  /** It has ButAutomaticUpgrades. Earlier releases did not record that. */
  upgrades?: boolean | undefined;
  /** From a suite of security updates. */
  security: boolean;
}

/** What the database is made from. */
export interface PackageLists {
  folder: string;
  arch: string;
  lists: PackageList[];
  /** Changes when any of the lists does. */
  edition: string;
}

export interface Stanza {
  name: string;
  text: string;
  list: PackageList;
}

type Row = [name: string, list: number, checksum: number, stanza: Buffer];

/** A cache may have been moved since the list's path was recorded, as when it is mounted into a container. */
export function pathOfList(folder: string, { path }: PackageList): string {
  return join(folder, 'lists', basename(path));
}

/** `stanza` starts and ends with a newline. This is several times quicker than parsing all fields. */
function fieldIn(stanza: string, name: string): string {
  const at = stanza.indexOf(`\n${name}:`);
  return at < 0 ? '' : stanza.slice(at + name.length + 2, stanza.indexOf('\n', at + 1)).trim();
}

/** Each chunk is whole stanzas, and is valid only during the call. */
function forEachChunk(fd: number, use: (chunk: Buffer) => void): void {
  let buffer = Buffer.allocUnsafe(CHUNK_SIZE);
  let position = 0;
  for (;;) {
    const length = readSync(fd, buffer, 0, buffer.length, position);
    if (length < buffer.length) return use(buffer.subarray(0, length));
    const end = buffer.lastIndexOf('\n\n');
    if (end < 0) buffer = Buffer.allocUnsafe(2 * buffer.length);
    else {
      use(buffer.subarray(0, end));
      position += end + 2;
    }
  }
}

function insertLists(database: Database, { folder, lists, arch }: PackageLists): void {
  const addPackage = database.prepare('INSERT INTO packages VALUES (?, ?, ?, ?, ?)');
  const addProvided = database.prepare('INSERT OR IGNORE INTO provides VALUES (?, ?)');
  const addEssential = database.prepare('INSERT INTO essentials VALUES (?)');
  let id = 0;
  const addStanza = (list: number, stanza: string, bytes: Buffer): void => {
    const name = fieldIn(stanza, 'Package');
    const itsArch = fieldIn(stanza, 'Architecture');
    if (!/^\S+$/.test(name) || (itsArch !== arch && itsArch !== 'all')) return;
    id++;
    addPackage.run(id, name, list, checksumOf(bytes), bytes);
    if (fieldIn(stanza, 'Essential') === 'yes') addEssential.run(id);
    const provides = fieldIn(stanza, 'Provides');
    if (provides) for (const [, provided] of provides.matchAll(/(?:^|,)\s*([^\s(:,]+)/g)) addProvided.run(provided, id);
  };
  for (const [number, list] of lists.entries()) {
    const addChunk = (chunk: Buffer): void => {
      let start = 0;
      // In Latin-1 a character is a byte, so places in the text are places in the chunk.
      for (const stanza of chunk.toString('latin1').split('\n\n')) {
        addStanza(number, `\n${stanza}\n`, chunk.subarray(start, start + stanza.length));
        start += stanza.length + 2;
      }
    };
    withFile(pathOfList(folder, list), 'r', (fd) => forEachChunk(fd, addChunk));
  }
}

function writeDatabase(source: PackageLists): Database {
  const writer = new CacheWriter(join(source.folder, PACKAGES_FILE), TABLES, PAGE_SIZE);
  try {
    insertLists(writer.database, source);
    writer.database.exec(INDEXES);
    return writer.finish(source.edition);
  } catch (error) {
    throw writer.fail(error);
  }
}

/** It is opened by the first query. If it is missing or damaged, then or later, it is made again from the lists. */
export class PackageDatabase {
  readonly #source: PackageLists;
  readonly #statements = new Map<string, Statement<string[], Row>>();
  #database: Database | undefined;

  constructor(source: PackageLists) {
    this.#source = source;
  }

  /** Makes the database now, unless it is there. */
  prepare(): void {
    this.#query(() => {});
  }

  /** In the order of the lists, as are those below. */
  named(name: string): Stanza[] {
    return this.#stanzas(QUERIES.named, name);
  }

  providing(name: string): Stanza[] {
    return this.#stanzas(QUERIES.providing, name);
  }

  essential(): Stanza[] {
    return this.#stanzas(QUERIES.essential);
  }

  /** What `pick` gives for each stanza. They are read one by one, since all together take 50 MB. */
  mapAll<Result>(pick: (stanza: Stanza) => Result): Result[] {
    return this.#query((database) => {
      const rows = database.prepare<[], Row>(QUERIES.all).raw().iterate();
      return Array.from(rows, (row) => pick(this.#toStanza(row)));
    });
  }

  /** Sorted, and each once. */
  names(): string[] {
    return this.#query((database) =>
      database.prepare<[], string>('SELECT DISTINCT name FROM packages ORDER BY name').pluck().all(),
    );
  }

  close(): void {
    this.#database?.close();
    this.#database = undefined;
    this.#statements.clear();
  }

  #stanzas(sql: string, ...parameters: string[]): Stanza[] {
    return this.#query((database) => {
      const statement = this.#statements.get(sql) ?? database.prepare<string[], Row>(sql).raw();
      this.#statements.set(sql, statement);
      return statement.all(...parameters).map((row) => this.#toStanza(row));
    });
  }

  #toStanza([name, listNumber, checksum, bytes]: Row): Stanza {
    const text = verified(bytes, checksum).toString();
    const list = this.#source.lists[listNumber];
    if (!list || !text.includes(name)) throw new UnusableCacheError('a row does not match its stanza');
    return { name, text, list };
  }

  #query<Result>(query: (database: Database) => Result): Result {
    try {
      this.#database ??= openCache(join(this.#source.folder, PACKAGES_FILE), this.#source.edition);
      const database = this.#database;
      return reading(() => query(database));
    } catch (error) {
      if (!(error instanceof UnusableCacheError)) throw error;
      debug('phase', () => `${error.message}; making ${PACKAGES_FILE}`);
    }
    this.close();
    const remade = writeDatabase(this.#source);
    this.#database = remade;
    return reading(() => query(remade));
  }
}
