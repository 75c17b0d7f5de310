import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../base/errors';
import { type Report, silent } from '../../base/events';
import { sha256 } from '../../base/hash';
import { plural } from '../../base/text/text';
import { currentNumber } from '../../store/generations';
import type { Root } from '../../store/root';
import { type Entry, INDEX_FILE } from '../format/schema';
import { writeCompactForms } from '../publish/compact';
import { RepositoryFolder } from '../publish/folder';
import { keyFile, ownKey } from '../publish/keys';
import { byFullName, DEFAULT_LIFETIME, type Publication, publish } from '../publish/publish';
import type { ServedFile } from './files';
import type { OfferedSuite } from './offered-suite';

export interface Snapshot extends Pick<Publication, 'index' | 'entries' | 'key'> {
  bytes: Buffer;
  etag: string;
  byName: Map<string, Entry>;
}

function changeTime(path: string): bigint | undefined {
  return statSync(path, { throwIfNoEntry: false, bigint: true })?.mtimeNs;
}

/** Where a server keeps the metadata of its root's repository. */
export function exportFolder(root: Root): RepositoryFolder {
  return new RepositoryFolder(join(root.cache, 'export'));
}

/** A store seen as a repository. Its metadata is cached in the root, and its images stay where they are. */
export class ExportedStore {
  readonly root: Root;
  readonly folder: RepositoryFolder;
  /** With `--debian`: what can be had besides the packages in the store. */
  suite: OfferedSuite | undefined;
  readonly #report: Report;
  readonly #isCompact: boolean;
  readonly #closing = new AbortController();
  #compacting = Promise.resolve();
  #stamp = '';
  #pending: Promise<Snapshot> | undefined;
  #latest: Snapshot | undefined;

  constructor(root: Root, report: Report, isCompact = false) {
    ownKey(root);
    this.#isCompact = isCompact;
    this.root = root;
    this.folder = exportFolder(root);
    this.#report = report;
  }

  /** Publishes again if the store, the generation or the key has changed, or the index is half-way to its expiry. */
  snapshot(): Promise<Snapshot> {
    const stamp = [
      this.storeStamp(),
      currentNumber(this.root),
      changeTime(keyFile(this.root)),
      this.folder.has('meta'),
      Math.floor(Date.now() / (DEFAULT_LIFETIME / 2)),
    ].join();
    if (!this.#pending || stamp !== this.#stamp) {
      this.#stamp = stamp;
      this.#pending = this.renew().catch((error: unknown) => {
        this.#stamp = '';
        return this.keepServing(error);
      });
    }
    return this.#pending;
  }

  /** Why clients cannot use it, if so. It never waits for a publication that is under way. */
  problem(): string | undefined {
    void this.snapshot();
    return Date.parse(this.latest.index.expires) < Date.now()
      ? 'the index has expired and cannot be renewed'
      : undefined;
  }

  /** There is one once `snapshot` has resolved. */
  get latest(): Snapshot {
    return this.#latest as Snapshot;
  }

  /** The file behind a path of the repository. Only names that the store has published match, so no path leads out. */
  locate(path: string): ServedFile | undefined {
    const digest = /^\/meta\/([0-9a-f]{64})$/.exec(path)?.[1];
    if (digest) return { path: this.folder.file(`meta/${digest}`), etag: digest };
    const [, fullName = '', kind] = /^\/pkg\/(.+)\.(squashfs|chunks|compact)$/.exec(path) ?? [];
    const entry = this.entryOf(fullName);
    if (!entry) return undefined;
    return kind === 'squashfs'
      ? { path: this.root.image(fullName), etag: entry.sha256 }
      : { path: this.folder.file(`pkg/${fullName}.${kind}`), etag: `${entry.sha256}.${kind}` };
  }

  /** Starts no further work in the background. */
  close(): void {
    this.#closing.abort();
  }

  /** Differs when the store has changed. */
  protected storeStamp(): string {
    return String(changeTime(this.root.images));
  }

  /** The package whose files are served under this full name. */
  protected entryOf(fullName: string): Entry | undefined {
    return this.#latest?.byName.get(fullName);
  }

  protected keepServing(error: unknown): Snapshot {
    if (!this.#latest) throw error;
    const message = `still serving serial ${this.#latest.index.serial}: ${messageOf(error)}`;
    this.#report({ type: 'warning', message });
    return this.#latest;
  }

  /** Serves it from now on. `fresh` are the packages that may lack a compact form. */
  protected adopt(snapshot: Snapshot, fresh: Entry[]): Snapshot {
    const { serial, count } = snapshot.index;
    if (serial !== this.#latest?.index.serial)
      this.#report({ type: 'note', message: `serving serial ${serial}, with ${plural(count, 'package')}` });
    this.#latest = snapshot;
    if (this.#isCompact) this.#compacting = this.#compacting.then(() => this.#compact(fresh));
    return snapshot;
  }

  protected renew(): Promise<Snapshot> {
    return this.folder.writing(async () => {
      const { index, entries, key } = await publish(this.root, this.folder, {
        report: this.#report,
        metadataOnly: true,
        inherit: [],
        last: this.#latest,
        compact: this.#isCompact,
        // It is left from a server that converted on demand.
        fields: { debian: undefined },
      });
      const bytes = readFileSync(this.folder.file(INDEX_FILE));
      return this.adopt({ index, entries, key, bytes, etag: sha256(bytes), byName: byFullName(entries) }, entries);
    });
  }

  /** Until an image has its compact form, clients take the plain one. */
  async #compact(entries: Entry[]): Promise<void> {
    const { signal } = this.#closing;
    const warn = (error: unknown): void => {
      if (!signal.aborted) this.#report({ type: 'warning', message: messageOf(error) });
    };
    const imageOf = (fullName: string): string => this.root.image(fullName);
    const count = await writeCompactForms(this.folder, entries, {
      imageOf,
      report: silent,
      signal,
      onFailure: warn,
    }).catch(warn);
    if (count) this.#report({ type: 'note', message: `made the compact forms of ${plural(count, 'image')}` });
  }
}
