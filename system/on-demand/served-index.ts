/** Writes the index that `export --debian` serves. Its task processes do that, each under the folder's lock. */
import { isDeepStrictEqual } from 'node:util';
import type { Report } from '../../base/events';
import { listIfPresent } from '../../base/fs/files';
import type { Made } from '../../builder/queue/protocol';
import { readOffer } from '../../debian/offer';
import { compactKind } from '../../mirror/format/compact';
import type { DebianOffer } from '../../mirror/format/debian-offer';
import type { Entry, Index } from '../../mirror/format/schema';
import { type AmendOptions, amend, DEFAULT_LIFETIME } from '../../mirror/publish/amend';
import type { Draft } from '../../mirror/publish/draft';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import { ownKey, ownKeyLines } from '../../mirror/publish/keys';
import { putFromStore } from '../../mirror/publish/packages';
import { publish, recordSerial } from '../../mirror/publish/publish';
import { exportFolder } from '../../mirror/serve/exported';
import { currentGeneration } from '../../store/generations';
import { findWholeManifest, listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import { recordUse } from './eviction';
import { putMade } from './marks';
import { SuiteNames } from './suite-names';
import type { Setup } from './tasks';

/** A new time in the offer takes a new serial, and the history has room for only so many. */
const RECHECK_MS = 3600 * 1000;

export class ServedIndex {
  readonly root: Root;
  readonly folder: RepositoryFolder;
  readonly setup: Setup;
  readonly report: Report;

  constructor(root: Root, setup: Setup, report: Report) {
    this.root = root;
    this.folder = exportFolder(root);
    this.setup = setup;
    this.report = report;
  }

  /** False if the suite has changed since it was made. */
  list(made: Made): Promise<boolean> {
    return this.folder.writing(async () => {
      const old = this.folder.readIndex()?.debian;
      const debian = old?.state === made.mark.state ? old : await this.#offer();
      const isCurrent = debian.state === made.mark.state;
      if (!old) await this.#publishAll(debian);
      await this.amend({ fields: { debian }, extras: 'later' }, async (draft) => {
        if (isCurrent) await putMade(draft, this.root, [made], { report: this.report, metadataOnly: true });
      });
      recordUse(this.folder, made.fullName);
      return isCurrent;
    });
  }

  async refresh(): Promise<void> {
    const { root, setup, report } = this;
    await readOffer(root, setup.suite, { refresh: true, onDemand: true, report });
    await this.folder.writing(async () => {
      const old = this.folder.readIndex()?.debian;
      const debian = await this.#offer();
      if (!old) await this.#publishAll(debian);
      else if (debian !== old) await this.amend({ fields: { debian }, extras: 'later' }, async () => {});
    });
    this.#prepareNames();
  }

  /** Lists what others have put into the store, and drops what they have deleted. It also renews the index. */
  async reconcile(leaving: string[]): Promise<void> {
    await this.folder.writing(async () => {
      const debian = await this.#offer();
      const index = this.folder.readIndex();
      const entries = this.folder.entries(index);
      const stored = new Set(listStore(this.root));
      if (!index || !this.#isSound(index, entries, stored)) return this.#publishAll(debian);
      const known = new Set([...entries.map(({ fullName }) => fullName), ...leaving]);
      const unlisted = [...stored].filter((fullName) => !known.has(fullName));
      await this.amend({ fields: { debian }, extras: 'later' }, async (draft) => {
        await this.#putWhole(draft, unlisted, stored);
        await this.#markCurrent(draft, entries);
      });
    });
    this.#prepareNames();
  }

  /** Call it inside the folder's `writing`. */
  async amend(
    options: Pick<AmendOptions, 'fields' | 'extras'>,
    change: (draft: Draft) => Promise<void>,
  ): Promise<Index> {
    const { root, folder, report } = this;
    const imageOf = (fullName: string): string => root.image(fullName);
    const settings = { key: ownKey(root), report, imageOf, durable: false, lifetime: DEFAULT_LIFETIME };
    const { index } = await amend(folder, { ...settings, ...options }, async (draft) => {
      await change(draft);
      // The folder is a cache. Should it be deleted, the serials must go on from here.
      recordSerial(root, draft.serial);
    });
    return index;
  }

  /** That of the indexes on disk. It is the index's own if that says the same, and was confirmed lately. */
  async #offer(): Promise<DebianOffer> {
    const { root, setup, report } = this;
    const offer = await readOffer(root, setup.suite, { refresh: false, onDemand: true, report });
    const old = this.folder.readIndex()?.debian;
    if (!old || Date.parse(offer.checked) - Date.parse(old.checked) > RECHECK_MS) return offer;
    return isDeepStrictEqual({ ...offer, checked: old.checked }, old) ? old : offer;
  }

  /** Making the list takes more memory than the server should. It is kept in a file. */
  #prepareNames(): void {
    new SuiteNames(this.root, this.setup.suite, () => '').names();
  }

  /** Whether the index can be amended: it is this server's, and every file that it names is there. */
  #isSound(index: Index, entries: Entry[], stored: Set<string>): boolean {
    const images = new Set(listStore(this.root, '.squashfs'));
    const tables = new Set(listIfPresent(this.folder.file('pkg')));
    const metadata = new Set(listIfPresent(this.folder.file('meta')));
    const isWhole = ({ fullName, bundle }: Entry): boolean =>
      stored.has(fullName) && images.has(fullName) && tables.has(`${fullName}.chunks`) && metadata.has(bundle.sha256);
    return (
      this.folder.isSignedBy(ownKeyLines(ownKey(this.root))) &&
      index.compact === (this.setup.compact ? compactKind() : undefined) &&
      entries.length === index.count &&
      entries.every(isWhole)
    );
  }

  async #publishAll(debian: DebianOffer): Promise<void> {
    const { root, folder, report, setup } = this;
    const compact = setup.compact ?? false;
    await publish(root, folder, { report, metadataOnly: true, inherit: [], compact, fields: { debian } });
  }

  /** An import that is under way, or was cut short, leaves packages whose closures are not whole. */
  async #putWhole(draft: Draft, fullNames: string[], stored: Set<string>): Promise<void> {
    const isWhole = (fullName: string): boolean =>
      findWholeManifest(this.root, fullName)?.closure.every((each) => stored.has(each)) ?? false;
    await putFromStore(draft, this.root, fullNames.filter(isWhole), { report: this.report, metadataOnly: true });
  }

  async #markCurrent(draft: Draft, entries: Entry[]): Promise<void> {
    const selected = new Set(currentGeneration(this.root).packages.map(({ fullName }) => fullName));
    const marked = entries.filter(({ current }) => current).map(({ fullName }) => fullName);
    for (const fullName of new Set([...selected, ...marked])) {
      const entry = await draft.find(fullName);
      if (entry) await draft.put({ ...entry, current: selected.has(fullName) || undefined });
    }
  }
}
