/** A store whose repository other processes amend. The server only reads it, and of that only the lists that change. */
import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { sha256 } from '../../base/hash';
import { compareText } from '../../base/text/text';
import type { Root } from '../../store/root';
import { type Entry, INDEX_FILE, parseIndex, parseMeta, type Ref, shardSchema, splitIndex } from '../format/schema';
import { ownKey } from '../publish/keys';
import { ExportedStore, type Snapshot } from './exported';

/** How long the files of a package that has left the index are still served, if they are there. */
export const LEAVING_MS: number = 15 * 60 * 1000;

export interface FollowOptions {
  report: Report;
  isCompact: boolean;
  /** Brings the index in line with the store. */
  reconcile(): Promise<void>;
}

export class FollowedStore extends ExportedStore {
  readonly #reconcile: () => Promise<void>;
  readonly #byName = new Map<string, Entry>();
  readonly #leaving = new Map<string, Entry>();
  /** The entries of each list, by its digest. */
  #lists = new Map<string, Entry[]>();
  /** The store's stamp when the index was last brought in line with it, and how often that has been necessary. */
  #reconciledAt = '';
  #surprises = 0;
  #expectsChanges = false;
  #following: Promise<unknown> = Promise.resolve();

  constructor(root: Root, { report, isCompact, reconcile }: FollowOptions) {
    super(root, report, isCompact);
    this.#reconcile = reconcile;
  }

  override async snapshot(): Promise<Snapshot> {
    await super.snapshot();
    return this.follow().catch((error: unknown) => this.keepServing(error));
  }

  /** Takes over the index that the folder has now. */
  follow(): Promise<Snapshot> {
    const following = this.#following.then(() => this.#read());
    this.#following = following.catch(() => {});
    return following;
  }

  /**
   * Until `reconciling` succeeds, no request waits for a change to the store to be looked into. That takes time in
   * proportion to the store, and conversions amend the index by themselves.
   */
  expectChanges(): void {
    this.#expectsChanges = true;
  }

  /** Runs a step that brings the index in line with the store. It is not settled if that has changed again meanwhile. */
  async reconciling<Result>(step: () => Promise<Result>): Promise<{ result: Result; isSettled: boolean }> {
    this.#expectsChanges = true;
    this.#reconciledAt = super.storeStamp();
    const result = await step();
    await this.follow();
    this.#expectsChanges = this.#reconciledAt !== super.storeStamp();
    return { result, isSettled: !this.#expectsChanges };
  }

  protected override storeStamp(): string {
    if (!this.#expectsChanges && this.#reconciledAt !== super.storeStamp()) {
      this.#reconciledAt = super.storeStamp();
      this.#surprises++;
    }
    return String(this.#surprises);
  }

  protected override entryOf(fullName: string): Entry | undefined {
    return this.#byName.get(fullName) ?? this.#leaving.get(fullName);
  }

  protected override async renew(): Promise<Snapshot> {
    await this.#reconcile();
    return this.follow();
  }

  async #read(): Promise<Snapshot> {
    const bytes = readFileSync(this.folder.file(INDEX_FILE));
    const before: Snapshot | undefined = this.latest;
    if (before?.bytes.equals(bytes)) return before;
    const index = parseIndex(splitIndex(bytes).body);
    const lists = new Map<string, Entry[]>();
    for (const ref of index.shards) lists.set(ref.sha256, this.#lists.get(ref.sha256) ?? (await this.#readList(ref)));
    const fresh = this.#switchTo(lists);
    let entries: Entry[] | undefined;
    const snapshot = {
      index,
      bytes,
      etag: sha256(bytes),
      key: ownKey(this.root).line,
      byName: this.#byName,
      // Most snapshots are replaced before a page asks for this.
      get entries(): Entry[] {
        entries ??= [...lists.values()].flat().sort((a, b) => compareText(a.fullName, b.fullName));
        return entries;
      },
    };
    return this.adopt(snapshot, fresh);
  }

  async #readList(ref: Ref): Promise<Entry[]> {
    await setImmediate();
    const bytes = this.folder.readChecked(ref);
    if (!bytes) throw new RopkgError('damaged', `a list in ${this.folder.path} is missing or damaged`);
    // Marks are for clients, and would double the memory. An entry that is as before stays the same object.
    return parseMeta('a list of packages', shardSchema, bytes).packages.map(({ marks: _, ...entry }) => {
      const known = this.#byName.get(entry.fullName);
      const isSame = known?.added === entry.added && known.current === entry.current;
      return isSame && known.bundle.sha256 === entry.bundle.sha256 ? known : entry;
    });
  }

  /** Returns the entries that are new. */
  #switchTo(lists: Map<string, Entry[]>): Entry[] {
    const onlyIn = (these: Map<string, Entry[]>, others: Map<string, Entry[]>): Entry[] =>
      [...these].flatMap(([digest, entries]) => (others.has(digest) ? [] : entries));
    const arrived = onlyIn(lists, this.#lists);
    const fresh = arrived.filter(({ fullName }) => !this.#byName.has(fullName));
    const kept = new Set(arrived.map(({ fullName }) => fullName));
    const gone = onlyIn(this.#lists, lists).filter(({ fullName }) => !kept.has(fullName));
    for (const entry of arrived) this.#byName.set(entry.fullName, entry);
    for (const entry of gone) {
      this.#byName.delete(entry.fullName);
      this.#leaving.set(entry.fullName, entry);
    }
    if (gone.length > 0) setTimeout(() => this.#forget(gone), LEAVING_MS).unref();
    this.#lists = lists;
    return fresh;
  }

  #forget(entries: Entry[]): void {
    for (const entry of entries) if (this.#leaving.get(entry.fullName) === entry) this.#leaving.delete(entry.fullName);
  }
}
