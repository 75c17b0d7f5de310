/** The packages that the apt sources offer, with the best candidate for a name first. */
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { quickHash } from '../../base/hash';
import { compareText } from '../../base/text/text';
import { formatNames, type Listed } from '../../mirror/format/name-index';
import { compareVersions } from '../../store/versions';
import { checksumsIn } from '../archive/checksums';
import type { ArchiveClient } from '../archive/client';
import { priorityOf } from '../archive/priorities';
import { type Deb, parseFields, toDeb } from '../deb/control';
import { readChecked, writeChecked } from './checked-file';
import { currentStamp, databaseOf, readStamp, type Stamp, type UpdateOptions, updateLists } from './lists';
import type { PackageDatabase, Stanza } from './package-database';

const NAMES_FILE = 'names-2';
/** apt's priorities for a version that no pin applies to. */
const USUAL_PIN = 500;
const UPGRADES_PIN = 100;
const MANUAL_PIN = 1;
const DEBIAN_PRIORITIES = ['required', 'important', 'standard'];

/** Somewhere that packages can be looked up. Each list has the best candidate first, and includes what is pinned out. */
export interface PackageIndex {
  named(name: string): Deb[];
  providing(name: string): Deb[];
  essentials(): Deb[];
  names(): string[];
}

/** The index with only the packages that pass a test. */
export function filterIndex(index: PackageIndex, isShown: (deb: Deb) => boolean): PackageIndex {
  return {
    named: (name) => index.named(name).filter(isShown),
    providing: (name) => index.providing(name).filter(isShown),
    essentials: () => index.essentials(),
    names: () => index.names(),
  };
}

/** Sorts by Debian's Priority field, and then by name. */
export function betterProvider(a: Deb, b: Deb): number {
  const rank = ({ priority }: Deb): number =>
    DEBIAN_PRIORITIES.includes(priority) ? DEBIAN_PRIORITIES.indexOf(priority) : DEBIAN_PRIORITIES.length;
  return rank(a) - rank(b) || compareText(a.name, b.name);
}

function versionIn(stanza: string): string {
  return /^Version: *(\S+)/m.exec(stanza)?.[1] ?? '';
}

export class AptIndex implements PackageIndex {
  readonly client: ArchiveClient;
  readonly #stamp: Stamp;
  readonly #database: PackageDatabase;
  /** Callers compare packages by identity, so each stanza becomes one object. */
  readonly #debs = new Map<string, Deb>();
  readonly #answers = new Map<string, Deb[]>();

  private constructor(client: ArchiveClient, stamp: Stamp) {
    this.client = client;
    this.#stamp = stamp;
    this.#database = databaseOf(client, stamp.lists);
  }

  /** Asks the sources first, unless they were asked lately. */
  static async open(client: ArchiveClient, options: UpdateOptions): Promise<AptIndex> {
    return new AptIndex(client, await updateLists(client, options));
  }

  /** Undefined if the sources have to be asked first. It takes no lock. */
  static openCurrent(client: ArchiveClient): AptIndex | undefined {
    const stamp = currentStamp(client);
    return stamp && new AptIndex(client, stamp);
  }

  /** The index as it is, however old. It takes no lock and fetches nothing. */
  static openCached(client: ArchiveClient): AptIndex | undefined {
    const stamp = readStamp(client);
    return stamp && new AptIndex(client, stamp);
  }

  named(name: string): Deb[] {
    return this.#bestFirst(`named ${name}`, () => this.#database.named(name));
  }

  providing(name: string): Deb[] {
    return this.#bestFirst(`providing ${name}`, () => this.#database.providing(name)).toSorted(betterProvider);
  }

  essentials(): Deb[] {
    const marked = this.#bestFirst('essential', () => this.#database.essential());
    const names = new Set(marked.filter((deb) => !deb.isPinnedOut).map((deb) => deb.name));
    return [...names].sort().flatMap((name) => this.named(name).slice(0, 1));
  }

  names(): string[] {
    return this.#database.names();
  }

  /**
   * Each name's best candidate, in the form of a repository's `names` extra, so that one search serves both. It is kept
   * in a file, after a line that says which lists and pins it was made from.
   */
  nameList(): Buffer {
    const file = join(this.client.folder, NAMES_FILE);
    const header = `${quickHash(JSON.stringify([this.#stamp.lists, this.#stamp.priorities]))}\n`;
    const kept = readChecked(file);
    if (kept?.toString('latin1', 0, header.length) === header) return kept.subarray(header.length);
    const names = formatNames(this.#bestOfEachName());
    ignoring(CANNOT_WRITE, () => writeChecked(file, Buffer.concat([Buffer.from(header), names])));
    return names;
  }

  /** All that the index says of one of its packages. */
  fieldsOf({ name, sha256 }: Deb): Map<string, string> {
    return parseFields(this.#database.named(name).find(({ text }) => text.includes(sha256))?.text ?? '');
  }

  /** The versions of a source package, as its binary packages give them. */
  versionsOfSource(name: string): string[] {
    const versionOf = (stanza: Stanza): string[] => {
      if (stanza.name !== name && !stanza.text.includes(`\nSource: ${name}`)) return [];
      const fields = parseFields(stanza.text);
      const [, source, version = fields.get('version')] =
        /^(\S+)(?: \((.+)\))?/.exec(fields.get('source') ?? name) ?? [];
      return source === name && version !== undefined ? [version] : [];
    };
    return this.#database.mapAll(versionOf).flat();
  }

  owns(deb: Deb): boolean {
    return this.named(deb.name).includes(deb);
  }

  close(): void {
    this.#database.close();
  }

  #bestOfEachName(): Listed[] {
    const candidates = this.#database.mapAll((stanza) => ({
      name: stanza.name,
      arch: this.client.arch,
      version: versionIn(stanza.text),
      summary: /^Description: *(.*)/m.exec(stanza.text)?.[1] ?? '',
      pin: this.#pinOf(stanza),
    }));
    const best = new Map<string, Listed & { pin: number }>();
    for (const candidate of candidates) {
      const other = best.get(candidate.name);
      const isBetter = !other || (candidate.pin - other.pin || compareVersions(candidate.version, other.version)) > 0;
      if (isBetter) best.set(candidate.name, candidate);
    }
    return [...best.values()];
  }

  /** The higher is preferred, whatever the versions. */
  #pinOf({ name, text, list }: Stanza): number {
    const { priorities } = this.#stamp;
    const pin = priorities && priorityOf(priorities, list.path, name, versionIn(text));
    const ofManual = list.upgrades ? UPGRADES_PIN : MANUAL_PIN;
    return pin ?? (list.manual ? ofManual : USUAL_PIN);
  }

  /** The answer is remembered under the name `question`. */
  #bestFirst(question: string, find: () => Stanza[]): Deb[] {
    const known = this.#answers.get(question);
    if (known) return known;
    const debs = find()
      .map((stanza) => ({ pin: this.#pinOf(stanza), deb: this.#debOf(stanza) }))
      .sort(
        (a, b) =>
          b.pin - a.pin || compareVersions(b.deb.version, a.deb.version) || compareText(a.deb.sha256, b.deb.sha256),
      )
      .map(({ deb }) => deb);
    this.#answers.set(question, debs);
    return debs;
  }

  #debOf(stanza: Stanza): Deb {
    const key = `${stanza.list.path}\n${stanza.text}`;
    const known = this.#debs.get(key);
    if (known) return known;
    const fields = parseFields(stanza.text);
    const location =
      stanza.list.base +
      (fields.get('filename') ?? '')
        .replace(/^\.\//, '')
        .replace(/[+~% ]/g, (each) => `%${each.charCodeAt(0).toString(16)}`);
    const deb = toDeb(fields, { ...checksumsIn(fields), size: Number(fields.get('size')) || 0, location });
    if (this.#pinOf(stanza) < 0) deb.isPinnedOut = true;
    if (stanza.list.manual) deb.isManual = true;
    if (stanza.list.security) deb.isSecurity = true;
    this.#debs.set(key, deb);
    return deb;
  }
}
