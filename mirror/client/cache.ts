/** A repository that an import can do without. Its first failure gives one warning, and it is then left alone. */
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import type { Root } from '../../store/root';
import { addressOf, listCaches } from './cache-settings';
import { IndexedRepository } from './indexed';
import type { ClientOptions, RepositorySpec } from './repository';

/** With the time that ropkg needs to notice, a cache that hangs costs under two seconds. */
const STALL_SECONDS = 1.8;
/** One command may import many times. A program that uses the library may run for days, and so tries again. */
const REMEMBER_MS = 10 * 60_000;

/** When each thing was last warned of, in this process. */
const warnedAt = new Map<string, number>();

/** The failures that are this machine's own, and that a conversion would meet too. */
const OWN_FAULTS = ['no-space', 'system', 'busy'];

/** The error's words, without those that were put before them to say what ropkg was doing. */
export function reasonOf({ message, cause }: RopkgError): string {
  return cause instanceof RopkgError && message.endsWith(cause.message) ? reasonOf(cause) : message;
}

export class Cache {
  /** Its kind and its name or address, for messages. */
  readonly label: string;
  readonly #spec: RepositorySpec;
  readonly #options: ClientOptions;
  #repository: IndexedRepository | undefined;

  constructor(spec: RepositorySpec, options: ClientOptions) {
    this.label = spec.name ? `the repository ${spec.name}` : `the cache ${spec.urls.map(addressOf).join(' ')}`;
    this.#spec = spec;
    this.#options = { ...options, stallSeconds: Number(process.env.ROPKG_CACHE_TIMEOUT) || STALL_SECONDS };
  }

  /** Throws if its token cannot be read. */
  get repository(): IndexedRepository {
    try {
      this.#repository ??= new IndexedRepository(this.#spec, this.#options);
      return this.#repository;
    } catch (error) {
      const cause = explain(error);
      throw cause ? new RopkgError('invalid', cause.message, { hint: cause.hint }) : error;
    }
  }

  /** Undefined if the cache fails, or has failed before. */
  async try<Result>(use: (repository: IndexedRepository) => Promise<Result>): Promise<Result | undefined> {
    if (this.hasWarned('failure')) return undefined;
    try {
      return await use(this.repository);
    } catch (error) {
      const cause = explain(error);
      if (!cause || OWN_FAULTS.includes(cause.code)) throw error;
      this.warnOnce('failure', `going on without ${this.label}: ${reasonOf(cause)}`);
      return undefined;
    }
  }

  hasWarned(topic: string): boolean {
    return Date.now() - (warnedAt.get(this.#keyOf(topic)) ?? 0) < REMEMBER_MS;
  }

  warnOnce(topic: string, message: string): void {
    if (this.hasWarned(topic)) return;
    warnedAt.set(this.#keyOf(topic), Date.now());
    this.#options.report({ type: 'warning', message });
  }

  #keyOf(topic: string): string {
    return JSON.stringify([this.#spec.urls.map(addressOf), this.#spec.key, topic]);
  }
}

/** Those that answer. All are asked at once, so that several that hang cost no more than one. */
export async function keepWorking(caches: Cache[]): Promise<Cache[]> {
  const indexes = await Promise.all(caches.map((cache) => cache.try((repository) => repository.index())));
  return caches.filter((_, position) => indexes[position]);
}

export interface CacheOptions {
  report: Report;
  dryRun?: boolean | undefined;
  repositories?: RepositorySpec[] | undefined;
}

/** Nothing signs the images of an unsigned repository, so they must not stand in for what Debian has signed. */
export function asCaches(root: Root, { report, dryRun, repositories = [] }: CacheOptions): Cache[] {
  return repositories.filter(({ key }) => key).map((spec) => new Cache(spec, { root, report, dryRun }));
}

/** The user's own caches, and the listed repositories. None is asked anything yet. */
export function openCaches(root: Root, options: CacheOptions): { own: Cache[]; listed: Cache[] } {
  const repositories = listCaches(root).map(({ spec }) => spec);
  return { own: asCaches(root, { ...options, repositories }), listed: asCaches(root, options) };
}
