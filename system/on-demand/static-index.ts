/** Writes what `mirror --debian` has made into a folder, many packages at a time. It removes none. */
import pLimit from 'p-limit';
import { RopkgError } from '../../base/errors';
import { type Report, silent } from '../../base/events';
import type { Made } from '../../builder/queue/protocol';
import { compactKind } from '../../mirror/format/compact';
import { type DebianOffer, keyOfWish, type Wish } from '../../mirror/format/debian-offer';
import { chunksPath, type Entry, imagePath, metaPath } from '../../mirror/format/schema';
import { type Amended, type AmendOptions, amend, DEFAULT_LIFETIME } from '../../mirror/publish/amend';
import { writeCompactForms } from '../../mirror/publish/compact';
import { Draft } from '../../mirror/publish/draft';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import { ownKey } from '../../mirror/publish/keys';
import { publish, recordSerial } from '../../mirror/publish/publish';
import { retireFiles } from '../../mirror/publish/retire';
import { checkSigner } from '../../mirror/publish/signer';
import type { Root } from '../../store/root';
import { putMade } from './marks';

/** A large batch replaces every list, and the old ones stay for a day. So batches grow with the repository. */
const BATCH_MS = { least: 10_000, perPackage: 3 };

export interface FolderOptions {
  report: Report;
  /** Milliseconds until the index expires. */
  lifetime?: number | undefined;
  /** Whether images get compact forms. By default they do if the folder's have them. */
  compact?: boolean | undefined;
  /** Delete at once what the index does not name. */
  prune?: boolean | undefined;
}

export class StaticIndex {
  readonly #root: Root;
  readonly #folder: RepositoryFolder;
  readonly #options: FolderOptions;
  readonly #inTurn = pLimit(1);
  #batch: Made[] = [];
  #dueAt = Date.now() + BATCH_MS.least;

  constructor(root: Root, folder: RepositoryFolder, options: FolderOptions) {
    this.#root = root;
    this.#folder = folder;
    this.#options = options;
  }

  /** Throws if the folder is another key's. */
  async checkKey(): Promise<void> {
    const draft = await Draft.open(this.#folder);
    if (draft.index) checkSigner(draft, ownKey(this.#root), { report: this.#options.report });
  }

  /** An index has room for one offer. */
  checkSuite({ names, arch }: DebianOffer): void {
    const old = this.#folder.readIndex()?.debian;
    if (!old || (old.arch === arch && old.names.some((name) => names.includes(name)))) return;
    throw new RopkgError('conflict', `it offers ${old.names[0]} for ${old.arch}`, {
      hint: 'give each suite and architecture a folder of its own.',
    });
  }

  /** The wishes for plain names that the folder has marks of, whatever their state. */
  earlierWishes(): Wish[] {
    return this.#entries().flatMap(({ name, marks = [] }) =>
      [{ name }, { name, recommends: true }].filter((wish) => marks.some((mark) => mark.wish === keyOfWish(wish))),
    );
  }

  /** The wishes that the folder cannot answer at this offer's state. If it has lost a file, that may be any. */
  lacking(wishes: Wish[], offer: DebianOffer): Wish[] {
    const entries = this.#entries();
    const isDamaged = entries.some((entry) => !this.#hasFiles(entry));
    const marks = isDamaged ? [] : entries.flatMap((entry) => entry.marks ?? []);
    const done = new Set(marks.filter(({ state }) => state === offer.state).map(({ wish }) => wish));
    return wishes.filter((wish) => !done.has(keyOfWish(wish)));
  }

  /** Shows that the folder can be written before anything is converted. Its serials go on from the root's. */
  async prepare(): Promise<void> {
    await this.#folder.writing(async () => {
      if (!this.#folder.readIndex()) await publish(this.#root, this.#folder, { report: silent, only: [] });
    });
  }

  async add(made: Made, offer: DebianOffer): Promise<void> {
    this.#batch.push(made);
    if (Date.now() >= this.#dueAt) await this.flush(offer);
  }

  /** What was made at another state of the suite is left out. */
  async flush(offer: DebianOffer): Promise<void> {
    const batch = this.#batch.splice(0).filter(({ mark }) => mark.state === offer.state);
    this.#dueAt = Number.POSITIVE_INFINITY;
    const { index } = await this.#inTurn(() =>
      this.#folder.writing(() =>
        this.#amend({ fields: { debian: offer }, extras: 'later' }, (draft) =>
          putMade(draft, this.#root, batch, { report: silent }),
        ),
      ),
    );
    this.#dueAt = Date.now() + BATCH_MS.least + BATCH_MS.perPackage * index.count;
  }

  /** Writes the compact forms and the extras, and renews the index. */
  finish(offer: DebianOffer): Promise<{ packages: number; serial: number; expires: string; key: string }> {
    const { report, prune } = this.#options;
    const folder = this.#folder;
    return folder.writing(async () => {
      const isCompact = this.#options.compact ?? folder.readIndex()?.compact !== undefined;
      const entries = this.#entries();
      const damaged = entries.find((entry) => !this.#hasFiles(entry));
      if (damaged)
        throw new RopkgError('damaged', `a file of ${damaged.fullName} is missing`, {
          hint: 'restore it, or choose an empty folder.',
        });
      if (isCompact) await writeCompactForms(folder, entries, { report });
      const fields = { debian: offer, compact: isCompact ? compactKind() : undefined };
      const { index } = await this.#amend({ fields, extras: 'now' }, async () => {});
      await retireFiles(folder, index, entries, { now: prune });
      return { packages: index.count, serial: index.serial, expires: index.expires, key: ownKey(this.#root).line };
    });
  }

  #amend(options: Pick<AmendOptions, 'fields' | 'extras'>, change: (draft: Draft) => Promise<void>): Promise<Amended> {
    const { report, lifetime = DEFAULT_LIFETIME } = this.#options;
    return amend(this.#folder, { key: ownKey(this.#root), report, lifetime, ...options }, async (draft) => {
      await change(draft);
      recordSerial(this.#root, draft.serial);
    });
  }

  #entries(): Entry[] {
    return this.#folder.entries(this.#folder.readIndex());
  }

  #hasFiles({ fullName, bundle }: Entry): boolean {
    return [imagePath(fullName), chunksPath(fullName), metaPath(bundle)].every((path) => this.#folder.has(path));
  }
}
