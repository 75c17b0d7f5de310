/** apt's indexes, searchable by name. They are sorted once after each update, so that an import starts at once. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { ifPresent, makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { quickHash } from '../../base/hash';
import { SectionFile } from '../../base/section-file';
import { compareText } from '../../base/text/text';
import { formatNames } from '../../mirror/format/name-index';
import { compareVersions } from '../../store/versions';
import {
  isUnchanged,
  type Priorities,
  priorityOf,
  startReadingPreferences,
  type Watched,
} from '../archive/apt/preferences';
import { checksumsIn } from '../archive/checksums';
import { type ArchiveClient, MAX_INDEX_AGE } from '../archive/client';
import { type Deb, parseFields, toDeb } from '../deb/control';
import { describeChanges, readReleases } from './apt-releases';
import { type Stanza, StanzaFile, writeStanzaFile } from './stanza-file';

const DATABASE = 'packages-2';
/** An earlier release's. */
const OLD_DATABASE = 'packages-1.sqlite';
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

function versionIn(stanza: string): string {
  return /^Version: *(\S+)/m.exec(stanza)?.[1] ?? '';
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

interface Stamp {
  sources: string;
  /** What the database was made from. */
  lists: string;
  watched: string;
  priorities: string;
  age: number;
}

/** Undefined if there is no database. */
function readStamp(client: ArchiveClient): Stamp | undefined {
  const stampFile = join(client.folder, 'stamp');
  const checked = statSync(stampFile, { throwIfNoEntry: false })?.mtimeMs;
  const database = checked ? SectionFile.tryOpen(join(client.folder, DATABASE)) : undefined;
  if (!checked || !database) return undefined;
  database.close();
  const [sources = '', lists = '', watched = '', priorities = ''] = (readIfPresent(stampFile) ?? '').split('\0');
  return { sources, lists, watched, priorities, age: Date.now() - checked };
}

async function bringUpToDate(
  client: ArchiveClient,
  { arch, refresh, strict, impatient, report }: AptIndexOptions,
): Promise<void> {
  if (!refresh && AptIndex.isCurrent(client)) return;
  const file = join(client.folder, DATABASE);
  const stampFile = join(client.folder, 'stamp');
  report({ type: 'note', message: "Reading Debian's indexes" });
  const before = readReleases(join(client.folder, 'lists'));
  const trouble = await client.update(report, impatient);
  for (const change of describeChanges(before, readReleases(join(client.folder, 'lists'))))
    report({ type: 'warning', message: `${change}; check any pins that rely on that` });
  const files = trouble && strict ? [] : await client.indexFiles();
  if (files.length === 0) {
    const cause = trouble ?? new RopkgError('network', `the apt sources offer no packages for ${arch}`);
    throw cause.reworded(cause.message, { hint: cause.hint ?? client.advice });
  }
  if (trouble) report({ type: 'warning', message: `going on with the indexes at hand: ${trouble.message}` });
  const preferences = await startReadingPreferences(client);
  const lists = JSON.stringify(files.map((each) => [each, statSync(each.path).size, statSync(each.path).ctimeMs]));
  // apt works out the priorities meanwhile.
  if (lists !== readStamp(client)?.lists) writeStanzaFile(file, files, arch);
  removeFile(join(client.folder, OLD_DATABASE));
  const priorities = (await preferences.priorities) ?? null;
  writeAtomically(
    stampFile,
    [client.stamp, lists, JSON.stringify(preferences.watched), JSON.stringify(priorities)].join('\0'),
  );
}

export class AptIndex implements PackageIndex {
  readonly client: ArchiveClient;
  readonly #database: StanzaFile;
  readonly #priorities: Priorities | null;
  /** Changes with the database and the priorities. */
  readonly #edition: string;
  readonly #debs = new Map<number, Deb>();
  readonly #answers = new Map<string, Deb[]>();

  private constructor(client: ArchiveClient) {
    this.client = client;
    const priorities = readStamp(client)?.priorities || 'null';
    this.#priorities = JSON.parse(priorities);
    this.#edition = `${statSync(join(client.folder, DATABASE)).mtimeMs} ${quickHash(priorities)}`;
    this.#database = new StanzaFile(join(client.folder, DATABASE));
  }

  static async open(client: ArchiveClient, options: AptIndexOptions): Promise<AptIndex> {
    const lock = new LockFile(join(makeFolder(client.folder), 'lock'), 0o600);
    try {
      await lock.acquire('update', 'exclusive');
      await bringUpToDate(client, options);
      return new AptIndex(client);
    } finally {
      lock.close();
    }
  }

  static isCurrent(client: ArchiveClient): boolean {
    const stamp = readStamp(client);
    if (stamp?.sources !== client.stamp || stamp.age >= MAX_INDEX_AGE) return false;
    // An earlier release read no preferences.
    return stamp.priorities !== '' && isUnchanged(JSON.parse(stamp.watched) as Watched);
  }

  /** The index as it is, however old. It takes no lock and writes nothing. */
  static openCached(client: ArchiveClient): AptIndex | undefined {
    return readStamp(client)?.sources === client.stamp ? new AptIndex(client) : undefined;
  }

  named(name: string): Deb[] {
    return this.#select('names', name);
  }

  providing(name: string): Deb[] {
    return this.#select('provides', name).toSorted(betterProvider);
  }

  essentials(): Deb[] {
    const names = new Set(this.#select('essentials').flatMap((deb) => (deb.isPinnedOut ? [] : deb.name)));
    return [...names].sort().map((name) => this.named(name)[0] as Deb);
  }

  names(): string[] {
    return this.#database.names();
  }

  /** Each name's best candidate, as in a repository's `names` extra. It is kept in a file, after a line for its edition. */
  nameList(arch: string): Buffer {
    const file = join(this.client.folder, NAMES);
    const header = `${this.#edition}\n`;
    const cached = ifPresent(() => readFileSync(file));
    if (cached?.toString('latin1', 0, header.length) === header) return cached.subarray(header.length);
    const best = new Map<string, { name: string; arch: string; version: string; summary: string; pin: number }>();
    for (const stanza of this.#database.find('names')) {
      const { name, text } = stanza;
      const version = versionIn(text);
      const pin = this.#pinOf(stanza);
      const other = best.get(name);
      if (other && (other.pin - pin || compareVersions(other.version, version)) >= 0) continue;
      best.set(name, { name, arch, version, pin, summary: /^Description: *(.*)/m.exec(text)?.[1] ?? '' });
    }
    const text = formatNames([...best.values()]);
    ignoring(CANNOT_WRITE, () => writeAtomically(file, header + text));
    return Buffer.from(text);
  }

  /** All that the index says of one of its packages. */
  fieldsOf({ name, sha256 }: Deb): Map<string, string> {
    return parseFields(this.#database.find('names', name).find(({ text }) => text.includes(sha256))?.text ?? '');
  }

  /** The versions of a source package, as its binary packages give them. */
  versionsOfSource(name: string): string[] {
    const stanzas = this.#database
      .find('names')
      .filter((each) => each.name === name || each.text.includes(`\nSource: ${name}`));
    return stanzas.flatMap(({ text }) => {
      const fields = parseFields(text);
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

  /** The higher is preferred, whatever the versions. */
  #pinOf({ name, text, list }: Stanza): number {
    const pin = this.#priorities && priorityOf(this.#priorities, list.path, name, versionIn(text));
    return pin ?? (list.manual ? 1 : 500);
  }

  #select(section: 'names' | 'provides' | 'essentials', word?: string): Deb[] {
    const key = `${section} ${word}`;
    const known = this.#answers.get(key);
    if (known) return known;
    const found = this.#database
      .find(section, word)
      .map((stanza) => ({ pin: this.#pinOf(stanza), deb: this.#debs.get(stanza.id) ?? this.#parse(stanza) }));
    const debs = found
      .sort(
        (a, b) =>
          b.pin - a.pin || compareVersions(b.deb.version, a.deb.version) || compareText(a.deb.sha256, b.deb.sha256),
      )
      .map(({ deb }) => deb);
    this.#answers.set(key, debs);
    return debs;
  }

  #parse(stanza: Stanza): Deb {
    const fields = parseFields(stanza.text);
    const location =
      stanza.list.base +
      (fields.get('filename') ?? '')
        .replace(/^\.\//, '')
        .replace(/[+~% ]/g, (each) => `%${each.charCodeAt(0).toString(16)}`);
    const deb = toDeb(fields, { ...checksumsIn(fields), size: Number(fields.get('size')) || 0, location });
    if (this.#pinOf(stanza) < 0) deb.isPinnedOut = true;
    this.#debs.set(stanza.id, deb);
    return deb;
  }
}
