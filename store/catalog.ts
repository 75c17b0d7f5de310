/** index.sqlite: the store's manifests, searchable by name and command. A cache, brought up to date when it is read. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Database } from 'better-sqlite3';
import { CANNOT_WRITE, errnoOf, explain, ignoring } from '../base/errors';
import { makeFolder, removeFile } from '../base/files';
import { newestFirst, type PackageSummary, summarize } from './manifest';
import { matches, namesIn, type Query } from './names';
import { findWholeManifest, listStore } from './packages';
import type { Root } from './root';

const SCHEMA_VERSION = 1;
const SCHEMA = `
  DROP TABLE IF EXISTS commands;
  DROP TABLE IF EXISTS packages;
  CREATE TABLE packages (full_name TEXT PRIMARY KEY, name TEXT NOT NULL, added REAL NOT NULL, summary TEXT NOT NULL) WITHOUT ROWID;
  CREATE INDEX packages_by_name ON packages (name);
  CREATE TABLE commands (full_name TEXT REFERENCES packages ON DELETE CASCADE, command TEXT, PRIMARY KEY (full_name, command)) WITHOUT ROWID;
  CREATE INDEX commands_by_name ON commands (command);
  PRAGMA user_version = ${SCHEMA_VERSION};`;

function indexFile(root: Root): string {
  return join(root.state, 'index.sqlite');
}

function addedTime(root: Root, fullName: string): number {
  return statSync(root.manifest(fullName), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function synchronize(database: Database, root: Root): void {
  if (database.pragma('user_version', { simple: true }) !== SCHEMA_VERSION) database.exec(SCHEMA);
  const stale = new Map(database.prepare('SELECT full_name, added FROM packages').raw().all() as [string, number][]);
  const remove = database.prepare('DELETE FROM packages WHERE full_name = ?');
  const addPackage = database.prepare('INSERT INTO packages VALUES (?, ?, ?, ?)');
  const addCommand = database.prepare('INSERT OR IGNORE INTO commands VALUES (?, ?)');
  for (const fullName of listStore(root)) {
    const added = addedTime(root, fullName);
    const known = stale.get(fullName);
    stale.delete(fullName);
    if (known === added) continue;
    remove.run(fullName);
    const manifest = findWholeManifest(root, fullName);
    if (!manifest) continue;
    addPackage.run(fullName, manifest.name, added, JSON.stringify(summarize(manifest)));
    for (const command of manifest.commands) addCommand.run(fullName, command);
  }
  for (const fullName of stale.keys()) remove.run(fullName);
}

function select(file: string, root: Root, sql: string, parameters: string[]): PackageSummary[] {
  const Sqlite: typeof import('better-sqlite3') = require('better-sqlite3');
  const database = new Sqlite(file, { timeout: 60_000 });
  try {
    database.pragma('synchronous = OFF');
    database.transaction(() => synchronize(database, root)).immediate();
    return (database.prepare(sql).pluck().all(parameters) as string[]).map((row) => JSON.parse(row));
  } finally {
    database.close();
  }
}

export function dropIndex(root: Root): void {
  for (const suffix of ['', '-journal']) removeFile(indexFile(root) + suffix);
}

function ask(root: Root, sql: string, parameters: string[] = []): PackageSummary[] {
  if (listStore(root).length === 0) return [];
  try {
    makeFolder(root.state);
    return select(indexFile(root), root, sql, parameters);
  } catch (error) {
    if (error instanceof SyntaxError || /^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(errnoOf(error) ?? '')) {
      ignoring(CANNOT_WRITE, () => dropIndex(root));
    } else if (!explain(error) && !errnoOf(error)?.startsWith('SQLITE_')) throw error;
    // The file is damaged, read-only or on a full disk. The manifests answer all the same.
    return select(':memory:', root, sql, parameters);
  }
}

/** Every package in the store. */
export function storedPackages(root: Root): PackageSummary[] {
  return ask(root, 'SELECT summary FROM packages ORDER BY name, full_name');
}

/** The stored packages that match, the newest first. Of two builds of one release, the one added last is the newer. */
export function findStored(root: Root, query: Query, defaultArch?: string): PackageSummary[] {
  const names = namesIn(query);
  const found = ask(
    root,
    `SELECT summary FROM packages WHERE name IN (${names.map(() => '?')}) ORDER BY added DESC`,
    names,
  );
  return found.filter((each) => matches(query, each, defaultArch)).sort(newestFirst);
}

export function findStoredCommand(root: Root, command: string): PackageSummary[] {
  return ask(
    root,
    'SELECT summary FROM packages JOIN commands USING (full_name) WHERE command = ? ORDER BY added DESC',
    [command],
  );
}
