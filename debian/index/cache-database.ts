/**
 * A SQLite database that is only a cache. It is written once under a hidden name and then renamed, so readers need no
 * lock and no right to write, and of two processes that make it at once, the later one wins.
 *
 * Damage shows in three ways. The file records its own time of modification, which any later write changes. SQLite checks
 * its structures as it reads them. And each row has a checksum, since SQLite has none for the values.
 */
import { closeSync, lstatSync, openSync, renameSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ignoring, RopkgError } from '../../base/errors';
import { isTemporary, listIfPresent, removeFile, temporaryBeside } from '../../base/fs/files';
import { creating } from '../../base/fs/umask';
import { type Database, isSqliteError, openDatabase } from '../../base/sqlite';

/** The indexes that earlier releases kept in the same folder. */
const OLD_FILES = /^(packages-[12]|contents-[12]|names-1)(\.|$)/;
/** A hidden file that has not grown for this long belongs to a process that was killed. */
const ABANDONED_AFTER_MS = 3600 * 1000;
const READ_ONLY = ['EACCES', 'EPERM', 'EROFS'];

/** A file that gets its name only when it is whole needs no journal. A power loss is damage like any other. */
const WRITING = `
  PRAGMA journal_mode = OFF;
  PRAGMA synchronous = OFF;
  PRAGMA temp_store = MEMORY;
  PRAGMA cache_size = -1000;
  BEGIN;
  CREATE TABLE edition (name TEXT NOT NULL, written INTEGER NOT NULL);`;

/** The file never changes, so SQLite may keep its shared lock, and need not look for changes before each query. */
const READING = `
  PRAGMA locking_mode = EXCLUSIVE;
  PRAGMA cell_size_check = ON;
  PRAGMA cache_size = -1000;`;

interface Edition {
  name: string;
  written: number;
}

/** The cache is missing, damaged, or was made from something else. It has to be made again. */
export class UnusableCacheError extends RopkgError {
  constructor(reason: string, cause?: unknown) {
    super('damaged', `an index of Debian's archive cannot be used: ${reason}`, { cause });
  }
}

export function checksumOf(value: Buffer | string): number {
  return crc32(value);
}

/** Gives a value from a row, unless it differs from what was written. Damage can change its type too. */
export function verified<Value extends Buffer | string>(value: Value, checksum: number): Value {
  const hasRightType = typeof value === 'string' || Buffer.isBuffer(value);
  if (hasRightType && checksumOf(value) === checksum) return value;
  throw new UnusableCacheError('a row does not match its checksum');
}

/** Runs queries. Whatever SQLite objects to in a file that ropkg has written is damage. */
export function reading<Result>(query: () => Result): Result {
  try {
    return query();
  } catch (error) {
    throw isSqliteError(error) ? new UnusableCacheError(error.message, error) : error;
  }
}

/** `edition` names what the cache must have been made from. */
export function openCache(path: string, edition: string): Database {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw new UnusableCacheError('it is missing');
  const database = reading(() => openDatabase(path, { readonly: true }));
  try {
    const found = reading(() => database.exec(READING).prepare<[], Edition>('SELECT * FROM edition').get());
    if (found?.name !== edition) throw new UnusableCacheError('it was made from other lists');
    if (found.written !== stats.mtimeMs) throw new UnusableCacheError('it has been written to');
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

function removeLeftovers(folder: string): void {
  for (const name of listIfPresent(folder)) {
    const path = join(folder, name);
    const changed = lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    const isAbandoned = isTemporary(name) && Date.now() - changed > ABANDONED_AFTER_MS;
    if (isAbandoned || OLD_FILES.test(name)) ignoring(READ_ONLY, () => removeFile(path));
  }
}

/** Undefined for a user who may only read the folder. */
function createTemporary(path: string): string | undefined {
  const temporary = temporaryBeside(path);
  return ignoring(READ_ONLY, () => {
    closeSync(creating(path, () => openSync(temporary, 'wx')));
    return temporary;
  });
}

/** A cache that is being written. For a user who may not write the folder, it lies in memory. */
export class CacheWriter {
  readonly database: Database;
  readonly #path: string;
  readonly #temporary: string | undefined;

  constructor(path: string, schema: string, pageSize: number) {
    this.#path = path;
    this.#temporary = createTemporary(path);
    this.database = openDatabase(this.#temporary ?? ':memory:');
    // Otherwise the library does not let the journal be turned off.
    this.database.unsafeMode();
    try {
      this.database.exec(`PRAGMA page_size = ${pageSize}; ${WRITING} ${schema}`);
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Puts the cache in its place. The database stays open for the caller to read and close. */
  finish(edition: string): Database {
    // Every file system and archive keeps an even second. It lies in the past, so that a write at once differs from it.
    const seconds = 2 * Math.floor(Date.now() / 2000) - 2;
    this.database.prepare('INSERT INTO edition VALUES (?, ?)').run(edition, seconds * 1000);
    this.database.exec('COMMIT');
    if (this.#temporary) {
      utimesSync(this.#temporary, seconds, seconds);
      renameSync(this.#temporary, this.#path);
      removeLeftovers(dirname(this.#path));
    }
    return this.database;
  }

  discard(): void {
    this.database.close();
    if (this.#temporary) removeFile(this.#temporary);
  }

  /** Discards the cache, and gives the error to throw for a failure in writing it. */
  fail(error: unknown): unknown {
    this.discard();
    if (!isSqliteError(error)) return error;
    const isFull = error.code === 'SQLITE_FULL';
    return new RopkgError(isFull ? 'no-space' : 'system', `cannot write ${this.#path}: ${error.message}`, {
      hint: isFull ? 'free some space, for example with `ropkg gc`.' : undefined,
      cause: error,
    });
  }
}
