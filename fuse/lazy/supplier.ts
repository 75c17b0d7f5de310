/** Gives a tree the packages that the store lacks and a repository has. */
import pLimit from 'p-limit';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/files';
import { findKeptTable, findPromised, keepTable, type Promised } from '../../mirror/client/lazy-records';
import { Repository } from '../../mirror/client/repository';
import { PartialImage } from '../../mirror/client/sparse-image';
import { parseChunkTable } from '../../mirror/format/chunks';
import { chunksPath } from '../../mirror/format/schema';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import type { Supplier } from '../images';
import { NotReady } from '../waiting';
import { Fetcher } from './fetcher';
import { noticeRead } from './programs';

/** A view needs the chunk table of each of its packages before it can list /usr. They are small. */
const TABLES_AT_ONCE = 48;

/** What the repositories offer. Without one, only what a `run` has promised is supplied. */
export interface Offering {
  fullNames(): Iterable<string>;
  has(fullName: string): boolean;
  /** For each command, its path from the top of /ro. */
  commands(): Iterable<[string, string]>;
  closure(fullName: string): Promise<Promised[]>;
}

export class LazySupplier implements Supplier {
  readonly noticeRead: Supplier['noticeRead'] = noticeRead;
  readonly #root: Root;
  readonly #report: Report;
  readonly #offering: Offering | undefined;
  readonly #known = new Map<string, Promised>();
  readonly #jobs = new Map<string, Promise<void>>();
  readonly #repositories = new Map<string, Repository>();
  readonly #tables = pLimit(TABLES_AT_ONCE);

  constructor(root: Root, report: Report, offering?: Offering) {
    this.#root = root;
    this.#report = report;
    this.#offering = offering;
  }

  fullNames(): Iterable<string> {
    return this.#offering?.fullNames() ?? [];
  }

  commands(): Iterable<[string, string]> {
    return this.#offering?.commands() ?? [];
  }

  manifest(fullName: string): Manifest | undefined {
    return this.#find(fullName)?.manifest;
  }

  open(fullName: string): Fetcher | undefined {
    const promised = this.#find(fullName);
    if (!promised) return undefined;
    const repository = this.#repositoryOf(promised);
    const bytes = findKeptTable(this.#root, promised);
    if (!bytes) {
      const fetch = (): Promise<Buffer> => repository.fetchChecked(promised.chunks, chunksPath(fullName));
      throw this.#once(`the chunk table of ${fullName}`, async () =>
        keepTable(this.#root, fullName, await this.#tables(fetch)),
      );
    }
    makeFolder(this.#root.partial);
    const table = parseChunkTable(bytes, fullName, promised.manifest.size);
    return new Fetcher(
      fullName,
      new PartialImage(this.#root.sparseImage(fullName), fullName, table, repository.mirrors),
    );
  }

  #find(fullName: string): Promised | undefined {
    const offering = this.#offering;
    const known = this.#known.get(fullName);
    if (known) return known;
    if (offering?.has(fullName)) {
      throw this.#once(`the closure of ${fullName}`, async () => {
        for (const each of await offering.closure(fullName)) this.#known.set(each.manifest.fullName, each);
      });
    }
    const recorded = findPromised(this.#root, fullName);
    if (recorded) this.#known.set(fullName, recorded);
    return recorded;
  }

  #repositoryOf({ from }: Promised): Repository {
    const id = JSON.stringify(from);
    const repository = this.#repositories.get(id) ?? new Repository(from, { root: this.#root, report: this.#report });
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
