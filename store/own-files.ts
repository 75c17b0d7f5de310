/**
 * The [[files]] of a booted system's generations. Contents and listings are kept under their SHA-256, for root alone.
 * A listing is cut into parts, so that a change of one file among thousands changes only one small part.
 */
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { groupBy } from '../base/collections';
import { RopkgError } from '../base/errors';
import { ifPresent, listIfPresent, readIfPresent, writeAtomically } from '../base/fs/files';
import { quickHash, sha256 } from '../base/hash';
import { compareText, fromBytes } from '../base/text/text';
import type { Root } from './root';

/** The name of the job that receives files. gc deletes none while it runs, since no generation names them yet. */
export const RECEIVING = 'deploy';

const ENTRIES_IN_PART = 200;
const DIGEST = /^[0-9a-f]{64}$/;

export interface OwnEntry {
  /** Absolute, as a byte string. */
  path: string;
  kind: 'directory' | 'file' | 'symlink';
  mode: number;
  /** USER or USER:GROUP. */
  owner: string;
  /** A file's SHA-256, a symlink's target, and nothing for a folder. */
  content: string;
  size: number;
}

export interface Listing {
  digest: string;
  /** The listing itself and its parts, by their digests. */
  documents: Map<string, Buffer>;
}

/** What one path is in two listings. */
export interface OwnDifference {
  path: string;
  from: OwnEntry | undefined;
  to: OwnEntry | undefined;
}

/** Of two entries for one path, the later counts. */
export function makeListing(all: OwnEntry[]): Listing {
  const entries = [...new Map(all.map((each) => [each.path, each])).values()].sort((a, b) =>
    compareText(a.path, b.path),
  );
  // A power of two, so that the number seldom changes.
  const count = 2 ** Math.ceil(Math.log2(1 + entries.length / ENTRIES_IN_PART));
  // The first part has /etc, which every change of generation must know.
  const parts = groupBy(entries, ({ path }) => (path.startsWith('/etc/') ? 0 : 1 + (quickHash(path) % count)));
  const documents = new Map<string, Buffer>();
  const add = (value: unknown): string => {
    const bytes = Buffer.from(JSON.stringify(value));
    const digest = sha256(bytes);
    documents.set(digest, bytes);
    return digest;
  };
  const digests = Array.from({ length: count + 1 }, (_, index) => add(parts.get(index) ?? []));
  return { digest: add(digests), documents };
}

/** Where a listing is named by its digest, undefined stands for the files that the disk was packed with. */
export class OwnFileStore {
  readonly folder: string;
  /** Documents that are not on the disk, as in a dry run. */
  readonly #pending: Map<string, Buffer>;

  constructor(root: Root, pending: Map<string, Buffer> = new Map()) {
    this.folder = join(root.state, 'files');
    this.#pending = pending;
  }

  pathOf(digest: string): string {
    return join(this.folder, digest);
  }

  makeFolder(): string {
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    return this.folder;
  }

  /** Undefined if it is missing or damaged. */
  findDocument(digest: string): Buffer | undefined {
    const bytes = this.#pending.get(digest) ?? ifPresent(() => readFileSync(this.pathOf(digest)));
    return bytes && sha256(bytes) === digest ? bytes : undefined;
  }

  save(documents: Listing['documents']): void {
    this.makeFolder();
    for (const [digest, bytes] of documents) writeAtomically(this.pathOf(digest), bytes, { mode: 0o600 });
  }

  /** Says that the disk was packed with this listing. Its documents must be on the disk before. */
  setPacked(digest: string, durable: boolean): void {
    writeAtomically(join(this.makeFolder(), 'packed'), digest, { mode: 0o600, durable });
  }

  /** The digests of the listing's parts. */
  partsOf(listing: string | undefined): string[] {
    const digest = listing ?? this.#packed();
    return digest === undefined ? [] : this.#read(digest);
  }

  entriesOf(listing: string | undefined): OwnEntry[] {
    return this.partsOf(listing).flatMap((part) => this.#read<OwnEntry[]>(part));
  }

  /** The paths below /etc of its files and links there. */
  namesInEtc(listing: string | undefined): string[] {
    const [first] = this.partsOf(listing);
    const entries = first === undefined ? [] : this.#read<OwnEntry[]>(first);
    return entries.flatMap(({ path, kind }) => (kind === 'directory' ? [] : fromBytes(path.slice('/etc/'.length))));
  }

  /** The paths that differ, each folder before what is in it. */
  difference(before: string | undefined, after: string | undefined): OwnDifference[] {
    if (before === after) return [];
    const entriesOnlyIn = (ours: string | undefined, theirs: string | undefined): Map<string, OwnEntry> => {
      const shared = new Set(this.partsOf(theirs));
      const parts = this.partsOf(ours).filter((part) => !shared.has(part));
      return new Map(parts.flatMap((part) => this.#read<OwnEntry[]>(part)).map((entry) => [entry.path, entry]));
    };
    const old = entriesOnlyIn(before, after);
    const fresh = entriesOnlyIn(after, before);
    return [...new Set([...old.keys(), ...fresh.keys()])]
      .sort(compareText)
      .map((path) => ({ path, from: old.get(path), to: fresh.get(path) }))
      .filter(({ from, to }) => JSON.stringify(from) !== JSON.stringify(to));
  }

  /** The listings whose files may be in place. There are several while a change is under way. */
  placed(): (string | undefined)[] {
    const text = readIfPresent(join(this.folder, 'placed'));
    return text ? text.split(' ').map((word) => (DIGEST.test(word) ? word : undefined)) : [undefined];
  }

  setPlaced(listings: (string | undefined)[]): void {
    const words = [...new Set(listings)].map((digest) => digest ?? 'packed');
    writeAtomically(join(this.makeFolder(), 'placed'), words.join(' '), { mode: 0o600, durable: true });
  }

  /** The paths of what is kept here and belongs to none of these listings, nor to those that are placed or packed. */
  findUnused(listings: (string | undefined)[]): string[] {
    if (!existsSync(this.folder)) return [];
    const live = [...listings, ...this.placed(), this.#packed()].filter((digest) => digest !== undefined);
    const parts = new Set([...new Set(live)].flatMap((digest) => this.partsOf(digest)));
    const contents = [...parts].flatMap((part) => this.#read<OwnEntry[]>(part).map(({ content }) => content));
    const used = new Set(['packed', 'placed', ...live, ...parts, ...contents]);
    return listIfPresent(this.folder).flatMap((name) => (used.has(name) ? [] : this.pathOf(name)));
  }

  #packed(): string | undefined {
    return readIfPresent(join(this.folder, 'packed')) || undefined;
  }

  #read<Value>(digest: string): Value {
    const bytes = this.findDocument(digest);
    if (bytes) return JSON.parse(bytes.toString());
    throw new RopkgError('damaged', `a list of deployed files is missing or damaged (${this.pathOf(digest)})`, {
      hint: 'deploy those files again.',
    });
  }
}
