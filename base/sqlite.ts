/** Opens SQLite databases. The addon is loaded by the first call, so a verb that needs no index never pays for it. */
import { existsSync } from 'node:fs';
import Database13 from 'better-sqlite3';
import Database12 from 'better-sqlite3-12';
import { lazyAddon } from './addon';
import { errnoOf, RopkgError } from './errors';
import { nativeFile } from './home';
import { NODE_API_ADDON, ownSqliteAddon } from './sqlite-addons';

export type Database = Database13.Database;
export type Statement<Parameters extends unknown[], Row = unknown> = Database13.Statement<Parameters, Row>;

const ADDON = ownSqliteAddon();
// The library takes a path or a loaded addon, but its published types know only of the path.
const loadAddon = lazyAddon<string>(ADDON);

export function openDatabase(path: string, options: Database13.Options = {}): Database {
  if (!existsSync(nativeFile(`${ADDON}.node`)))
    throw new RopkgError('missing-tool', `this copy of ropkg has no SQLite for Node ${process.versions.node}`, {
      hint: 'in a checkout, run `make`. Otherwise use Node 20, Node 22 or Node 24 and later, or the portable archive.',
    });
  const Library = ADDON === NODE_API_ADDON ? Database13 : Database12;
  return new Library(path, { ...options, nativeBinding: loadAddon() });
}

export function isSqliteError(error: unknown): error is Error & { code: string } {
  return error instanceof Error && errnoOf(error)?.startsWith('SQLITE_') === true;
}
