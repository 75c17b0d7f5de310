/** apt's indexes, searchable by name. They are read into SQLite once after each update, so that an import starts at once. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { ifPresent, makeFolder, readIfPresent, replaceAtomically, writeAtomically } from '../../base/files';
import { sha256 } from '../../base/hash';
import { LockFile } from '../../base/locks';
import { compareText } from '../../base/text';
import { formatNames } from '../../mirror/format/name-index';
import { compareVersions } from '../../store/versions';
import { type Apt, type IndexFile, MAX_INDEX_AGE } from './apt';
import { isUnchanged, type Priorities, priorityOf, readPreferences, type Watched } from './apt-preferences';
import { checksumsIn } from './checksums';
import { type Deb, parseFields, toDeb } from './control';

const DATABASE = 'packages-1.sqlite';
const NAMES = 'names-1';

/** Somewhere that packages can be looked up. Each list has the best candidate first, and includes what is pinned out. */
export interface PackageIndex {
  named(name: string): Deb[];
  providing(name: string): Deb[];
  essentials(): Deb[];
  names(): string[];
}

const PRIORITIES = ['required', 'important', 'standard'];

export function betterProvider(a: Deb, b: Deb): number {
  const rank = (deb: Deb): number =>
    PRIORITIES.includes(deb.priority) ? PRIORITIES.indexOf(deb.priority) : PRIORITIES.length;
  return rank(a) - rank(b) || compareText(a.name, b.name);
}

interface Row {
  name: string;
  manual: number;
  base: string;
  stanza: string;
  /** Null if there are no preferences. An earlier release's database lacks the column. */
  pin?: number | null;
}

/** The higher is preferred, whatever the versions. */
function pinOf({ pin, manual }: Row): number {
  return pin ?? (manual ? 1 : 500);
}

function versionIn(stanza: string): string {
  return /^Version: *(\S+)/m.exec(stanza)?.[1] ?? '';
}

function fill(database: Database, files: IndexFile[], arch: string, priorities: Priorities | undefined): void {
  database.exec(`
    PRAGMA journal_mode = OFF;
    CREATE TABLE packages (name TEXT, essential INTEGER, manual INTEGER, base TEXT, stanza TEXT, pin INTEGER);
    CREATE TABLE provides (name TEXT, package INTEGER);
    BEGIN`);
  const addPackage = database.prepare('INSERT INTO packages VALUES (?, ?, ?, ?, ?, ?)');
  const addProvides = database.prepare('INSERT INTO provides VALUES (?, ?)');
  for (const { path, base, manual } of files) {
    for (const stanza of readFileSync(path, 'utf8').split('\n\n')) {
      const [name, itsArch] = [/^Package: *(\S+)/m.exec(stanza)?.[1], /^Architecture: *(\S+)/m.exec(stanza)?.[1]];
      if (!name || (itsArch !== arch && itsArch !== 'all')) continue;
      const { lastInsertRowid } = addPackage.run(
        name,
        Number(stanza.includes('\nEssential: yes')),
        Number(manual),
        base,
        stanza,
        (priorities && priorityOf(priorities, path, name, versionIn(stanza))) ?? null,
      );
      for (const term of /^Provides:(.*)/m.exec(stanza)?.[1]?.split(',') ?? [])
        addProvides.run(/[^\s(:]+/.exec(term)?.[0], lastInsertRowid);
    }
  }
  database.exec(`
    CREATE INDEX packages_by_name ON packages (name);
    CREATE INDEX essential_packages ON packages (essential) WHERE essential;
    CREATE INDEX provides_by_name ON provides (name);
    COMMIT`);
}

export interface AptIndexOptions {
  arch: string;
  /** Ask the sources even if they were asked lately. */
  refresh: boolean;
  /** Fail if a source does. The host's sources often include one that is broken and not needed. */
  strict: boolean;
  /** Try each source once, and briefly. */
  impatient?: boolean;
  report: Report;
}

/** What the database was made from. Undefined if there is none. */
function readStamp(apt: Apt): { sources: string; lists: string; watched: string; age: number } | undefined {
  const stampFile = join(apt.folder, 'stamp');
  const checked = statSync(stampFile, { throwIfNoEntry: false })?.mtimeMs;
  if (!checked || !statSync(join(apt.folder, DATABASE), { throwIfNoEntry: false })) return undefined;
  const [sources = '', lists = '', watched = ''] = (readIfPresent(stampFile) ?? '').split('\0');
  return { sources, lists, watched, age: Date.now() - checked };
}

async function bringUpToDate(apt: Apt, { arch, refresh, strict, impatient, report }: AptIndexOptions): Promise<void> {
  if (!refresh && AptIndex.isCurrent(apt)) return;
  const [file, stampFile] = [join(apt.folder, DATABASE), join(apt.folder, 'stamp')];
  report({ type: 'note', message: "Reading Debian's indexes" });
  const trouble = await apt.update(report, impatient);
  const files = trouble && strict ? [] : await apt.indexFiles();
  if (files.length === 0) {
    throw new RopkgError(
      /NO_PUBKEY|not signed|BADSIG/.test(trouble ?? '') ? 'signature' : 'network',
      trouble ?? `the apt sources offer no packages for ${arch}`,
      {
        hint: strict
          ? 'check the file given with --sources.'
          : "check the host's apt sources and the network, or name others with --sources.",
      },
    );
  }
  if (trouble) report({ type: 'warning', message: `going on with the indexes at hand: ${trouble}` });
  const { watched, priorities } = await readPreferences(apt);
  const lists = JSON.stringify(files.map((each) => [each, statSync(each.path).size, statSync(each.path).ctimeMs]));
  const now = priorities ? lists + sha256(JSON.stringify(priorities)) : lists;
  if (now !== readStamp(apt)?.lists) {
    replaceAtomically(file, (temporary) => {
      const database = new Sqlite(temporary);
      fill(database, files, arch, priorities);
      database.close();
    });
  }
  writeAtomically(stampFile, `${apt.stamp}\0${now}\0${JSON.stringify(watched)}`);
}

export class AptIndex implements PackageIndex {
  readonly apt: Apt;
  readonly #database: Database;
  /** Changes when the database is replaced. */
  readonly #edition: string;
  readonly #debs = new Map<number, Deb>();
  readonly #answers = new Map<string, Deb[]>();

  private constructor(apt: Apt) {
    this.apt = apt;
    this.#edition = String(statSync(join(apt.folder, DATABASE)).mtimeMs);
    this.#database = new Sqlite(join(apt.folder, DATABASE), { readonly: true });
  }

  static async open(apt: Apt, options: AptIndexOptions): Promise<AptIndex> {
    const lock = new LockFile(join(makeFolder(apt.folder), 'lock'), 0o600);
    try {
      await lock.acquire('update', 'exclusive');
      await bringUpToDate(apt, options);
      return new AptIndex(apt);
    } finally {
      lock.close();
    }
  }

  static isCurrent(apt: Apt): boolean {
    const stamp = readStamp(apt);
    if (stamp?.sources !== apt.stamp || stamp.age >= MAX_INDEX_AGE) return false;
    // An earlier release read no preferences.
    return stamp.watched ? isUnchanged(JSON.parse(stamp.watched) as Watched) : !apt.isHost;
  }

  /** The index as it is, however old. It takes no lock and writes nothing. */
  static openCached(apt: Apt): AptIndex | undefined {
    return readStamp(apt)?.sources === apt.stamp ? new AptIndex(apt) : undefined;
  }

  named(name: string): Deb[] {
    return this.#select('name = ?', name);
  }

  providing(name: string): Deb[] {
    return this.#select('rowid IN (SELECT package FROM provides WHERE name = ?)', name).toSorted(betterProvider);
  }

  essentials(): Deb[] {
    const names = new Set(this.#select('essential').flatMap((deb) => (deb.isPinnedOut ? [] : deb.name)));
    return [...names].sort().map((name) => this.named(name)[0] as Deb);
  }

  names(): string[] {
    return this.#database.prepare('SELECT DISTINCT name FROM packages').pluck().all() as string[];
  }

  /** Each name's best candidate, as in a repository's `names` extra. It is kept in a file, after a line for its edition. */
  nameList(arch: string): Buffer {
    const [file, header] = [join(this.apt.folder, NAMES), `${this.#edition}\n`];
    const cached = ifPresent(() => readFileSync(file));
    if (cached?.toString('latin1', 0, header.length) === header) return cached.subarray(header.length);
    const best = new Map<string, { name: string; arch: string; version: string; summary: string; pin: number }>();
    const rows = this.#database.prepare<[], Row>('SELECT * FROM packages');
    for (const row of rows.iterate()) {
      const { name, stanza } = row;
      const [version, pin] = [versionIn(stanza), pinOf(row)];
      const other = best.get(name);
      if (other && (other.pin - pin || compareVersions(other.version, version)) >= 0) continue;
      best.set(name, { name, arch, version, pin, summary: /^Description: *(.*)/m.exec(stanza)?.[1] ?? '' });
    }
    const text = formatNames([...best.values()]);
    ignoring(CANNOT_WRITE, () => writeAtomically(file, header + text));
    return Buffer.from(text);
  }

  /** All that the index says of one of its packages. */
  fieldsOf({ name, sha256 }: Deb): Map<string, string> {
    const select = this.#database.prepare('SELECT stanza FROM packages WHERE name = ? AND instr(stanza, ?)');
    return parseFields(select.pluck().get(name, sha256) as string);
  }

  /** The versions of a source package, as its binary packages give them. */
  versionsOfSource(name: string): string[] {
    const stanzas = this.#database
      .prepare('SELECT stanza FROM packages WHERE name = ? OR instr(stanza, ?)')
      .pluck()
      .all(name, `\nSource: ${name}`) as string[];
    return stanzas.map(parseFields).flatMap((fields) => {
      const [, source, version] = /^(\S+)(?: \((.+)\))?/.exec(fields.get('source') ?? name) ?? [];
      return source === name ? (version ?? fields.get('version') ?? []) : [];
    });
  }

  owns(deb: Deb): boolean {
    return this.named(deb.name).includes(deb);
  }

  close(): void {
    this.#database.close();
  }

  #select(condition: string, ...parameters: string[]): Deb[] {
    const key = condition + parameters;
    const known = this.#answers.get(key);
    if (known) return known;
    const rows = this.#database
      .prepare(`SELECT rowid AS id, * FROM packages WHERE ${condition}`)
      .all(parameters) as (Row & { id: number })[];
    const found = rows.map((row) => ({ pin: pinOf(row), deb: this.#debs.get(row.id) ?? this.#parse(row.id, row) }));
    const debs = found
      .sort(
        (a, b) =>
          b.pin - a.pin || compareVersions(b.deb.version, a.deb.version) || compareText(a.deb.sha256, b.deb.sha256),
      )
      .map(({ deb }) => deb);
    this.#answers.set(key, debs);
    return debs;
  }

  #parse(id: number, row: Row): Deb {
    const { base, stanza } = row;
    const fields = parseFields(stanza);
    const location =
      base +
      (fields.get('filename') ?? '')
        .replace(/^\.\//, '')
        .replace(/[+~% ]/g, (each) => `%${each.charCodeAt(0).toString(16)}`);
    const deb = toDeb(fields, { ...checksumsIn(fields), size: Number(fields.get('size')) || 0, location });
    if (pinOf(row) < 0) deb.isPinnedOut = true;
    this.#debs.set(id, deb);
    return deb;
  }
}
