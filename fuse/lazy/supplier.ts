/** Gives a tree the packages that the store lacks and a repository has. */

import pLimit from 'p-limit';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { IndexedRepository } from '../../mirror/client/indexed';
import { cacheTable, findCachedTable, findLazyRecord, type LazyRecord } from '../../mirror/client/lazy-records';
import { PartialImage } from '../../mirror/client/sparse-image';
import { parseChunkTable } from '../../mirror/format/chunks';
import { chunksPath } from '../../mirror/format/schema';
import type { Manifest } from '../../store/manifest';
import { partialPath } from '../../store/partials';
import type { Root } from '../../store/root';
import type { Supplier } from '../images';
import { NotReady } from '../waiting';
import { Fetcher } from './fetcher';
import { noticeRead } from './programs';

/** A view needs the chunk table of each of its packages before it can list /usr. They are small. */
const TABLES_AT_ONCE = 48;

/** What the repositories offer. Without one, only what a `run --lazy` has recorded is supplied. */
export interface RemoteCatalog {
  fullNames(): Iterable<string>;
  has(fullName: string): boolean;
  /** For each command, its path from the top of /ro. */
  commands(): Iterable<[string, string]>;
  closure(fullName: string): Promise<LazyRecord[]>;
}

export class LazySupplier implements Supplier {
  readonly noticeRead: Supplier['noticeRead'] = noticeRead;
  readonly #root: Root;
  readonly #report: Report;
  readonly #catalog: RemoteCatalog | undefined;
  readonly #known = new Map<string, LazyRecord>();
  readonly #jobs = new Map<string, Promise<void>>();
  readonly #repositories = new Map<string, IndexedRepository>();
  readonly #tables = pLimit(TABLES_AT_ONCE);

  constructor(root: Root, report: Report, catalog?: RemoteCatalog) {
    this.#root = root;
    this.#report = report;
    this.#catalog = catalog;
  }

  fullNames(): Iterable<string> {
    return this.#catalog?.fullNames() ?? [];
  }

  commands(): Iterable<[string, string]> {
    return this.#catalog?.commands() ?? [];
  }

  manifest(fullName: string): Manifest | undefined {
    return this.#find(fullName)?.manifest;
  }

  open(fullName: string): Fetcher | undefined {
    const record = this.#find(fullName);
    if (!record) return undefined;
    const repository = this.#repositoryOf(record);
    const bytes = findCachedTable(this.#root, record);
    if (!bytes) {
      const fetch = (): Promise<Buffer> => repository.fetchChecked(record.chunks, chunksPath(fullName));
      throw this.#once(`the chunk table of ${fullName}`, async () =>
        cacheTable(this.#root, fullName, await this.#tables(fetch)),
      );
    }
    makeFolder(this.#root.partial);
    const table = parseChunkTable(bytes, fullName, record.manifest.size);
    return new Fetcher(
      fullName,
      new PartialImage(partialPath(this.#root, fullName, 'sparse'), fullName, table, repository.mirrors),
    );
  }

  #find(fullName: string): LazyRecord | undefined {
    const catalog = this.#catalog;
    const known = this.#known.get(fullName);
    if (known) return known;
    if (catalog?.has(fullName)) {
      throw this.#once(`the closure of ${fullName}`, async () => {
        for (const each of await catalog.closure(fullName)) this.#known.set(each.manifest.fullName, each);
      });
    }
    const recorded = findLazyRecord(this.#root, fullName);
    if (recorded) this.#known.set(fullName, recorded);
    return recorded;
  }

  #repositoryOf({ from }: LazyRecord): IndexedRepository {
    const id = JSON.stringify(from);
    const repository =
      this.#repositories.get(id) ?? new IndexedRepository(from, { root: this.#root, report: this.#report });
    this.#repositories.set(id, repository);
    return repository;
  }

  #once(what: string, fetch: () => Promise<void>): NotReady {
    const start = (): Promise<void> =>
      fetch()
        .catch((error: unknown) => {
          throw cannot(`fetch ${what}`, error);
        })
        .finally(() => this.#jobs.delete(what));
    const job = this.#jobs.get(what) ?? start();
    this.#jobs.set(what, job);
    return new NotReady(job);
  }
}
