import { cannot, RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { sha256 } from '../base/hash';
import type { Offer } from '../store/installer';
import type { Manifest } from '../store/manifest';
import { matches, namesIn, type Query } from '../store/names';
import type { Root } from '../store/root';
import type { ImageSink } from '../store/staging';
import {
  type Entry,
  INDEX_FILE,
  type Index,
  imagePath,
  MAX_INDEX,
  type Member,
  metaPath,
  parseBundle,
  parseMeta,
  preferredFirst,
  type Ref,
  shardOf,
  shardSchema,
} from './format';
import { Mirrors, type Target } from './mirrors';
import { readToken } from './tokens';
import { get, getBytes } from './transport';
import { StatusError } from './transport/request';
import { checkIndex, rememberIndex, type TrustedIndex } from './trust';

export interface RepositorySpec {
  /** Repositories that are given for one call have none. */
  name?: string | undefined;
  /** Mirrors of one another. */
  urls: string[];
  /** Undefined only if the user has allowed an unsigned repository. */
  key?: string | undefined;
  /** Holds a bearer token. */
  tokenFile?: string | undefined;
  token?: string | undefined;
}

export interface ClientOptions {
  root: Root;
  report: Report;
  /** Leaves no trace in the root. */
  dryRun?: boolean | undefined;
}

async function resumeImage(target: Target, sink: ImageSink, size: number, signal: AbortSignal): Promise<void> {
  const resumed = sink.written > 0;
  try {
    if (sink.written < size)
      await get({ ...target, start: sink.written, limit: size, signal, write: (chunk) => sink.write(chunk) });
    await sink.finish();
  } catch (error) {
    const badRange = error instanceof StatusError && error.status === 416;
    const badBytes = error instanceof RopkgError && (error.code === 'damaged' || error.code === 'too-large');
    if (badRange || badBytes) await sink.restart();
    // The fault may lie in the part that was there before, so this mirror gets a fair try from the start.
    if (!resumed || !(badRange || badBytes)) throw error;
    await resumeImage(target, sink, size, signal);
  }
}

/** Reads a repository. Whatever it returns has been checked against the signed index. */
export class Repository {
  readonly spec: RepositorySpec;
  readonly mirrors: Mirrors;
  readonly #options: ClientOptions;
  readonly #shards = new Map<number, Promise<Entry[]>>();
  #trusted: Promise<TrustedIndex> | undefined;

  constructor(spec: RepositorySpec, options: ClientOptions) {
    this.spec = spec;
    this.mirrors = new Mirrors(spec.urls, spec.tokenFile ? readToken(spec.tokenFile) : spec.token, options.report);
    this.#options = options;
  }

  get label(): string {
    return this.spec.name ?? (this.mirrors.addresses[0] as string);
  }

  trusted(): Promise<TrustedIndex> {
    this.#trusted ??= this.#fetchIndex();
    return this.#trusted;
  }

  async index(): Promise<Index> {
    return (await this.trusted()).index;
  }

  /** A file that the index vouches for, directly or through another. */
  fetchChecked(ref: Ref, path: string = metaPath(ref)): Promise<Buffer> {
    return this.mirrors.try(path, async (target) => {
      const bytes = await getBytes({ ...target, start: 0, limit: ref.size });
      if (sha256(bytes) !== ref.sha256) throw new RopkgError('damaged', 'its SHA-256 differs from the signed index');
      return bytes;
    });
  }

  shard(number: number): Promise<Entry[]> {
    const read = async (): Promise<Entry[]> => {
      const ref = (await this.index()).shards[number] as Ref;
      return this.#reading(
        'a list of packages',
        async () => parseMeta('the list', shardSchema, await this.fetchChecked(ref)).packages,
      );
    };
    const entries = this.#shards.get(number) ?? read();
    this.#shards.set(number, entries);
    return entries;
  }

  /** The packages that match, the one to install first. */
  async find(query: Query, defaultArch?: string): Promise<Entry[]> {
    const { shards } = await this.index();
    const numbers = new Set(namesIn(query).map((name) => shardOf(name, shards.length)));
    const entries = (await Promise.all([...numbers].map((number) => this.shard(number)))).flat();
    return entries.filter((entry) => matches(query, entry, defaultArch)).sort(preferredFirst);
  }

  closure(entry: Entry): Promise<Member[]> {
    return this.#reading(`the closure of ${entry.name}`, async () =>
      parseBundle(entry, await this.fetchChecked(entry.bundle)),
    );
  }

  offer(manifest: Manifest): Offer {
    return { manifest, fetch: (sink, signal): Promise<void> => this.fetchImage(manifest, sink, signal) };
  }

  fetchImage(image: { fullName: string; size: number }, sink: ImageSink, signal: AbortSignal): Promise<void> {
    const attempt = (target: Target): Promise<void> => resumeImage(target, sink, image.size, signal);
    return this.mirrors.try(imagePath(image.fullName), attempt, { signal, progress: () => sink.written });
  }

  async #reading<Result>(what: string, read: () => Promise<Result>): Promise<Result> {
    try {
      return await read();
    } catch (error) {
      throw cannot(`read ${what} from ${this.label}`, error);
    }
  }

  async #fetchIndex(): Promise<TrustedIndex> {
    const { root, dryRun } = this.#options;
    const { name, key } = this.spec;
    const scopes = [...this.mirrors.addresses, ...(name ? [`name:${name}`] : [])];
    const attempt = async (target: Target): Promise<TrustedIndex> => {
      const bytes = await getBytes({ ...target, start: 0, limit: MAX_INDEX }).catch((error: unknown) => {
        if (!(error instanceof RopkgError)) throw error;
        if (error.code === 'too-large')
          throw new RopkgError('too-large', 'its index is longer than the limit of 1 MiB');
        if (!(error instanceof StatusError) || error.code !== 'not-found') throw error;
        throw new RopkgError('not-found', 'it has no index', {
          hint: 'check the address: it names the folder that `ropkg mirror` wrote.',
        });
      });
      return checkIndex(root, bytes, key, scopes);
    };
    try {
      const trusted = await this.mirrors.try(INDEX_FILE, attempt);
      if (key && !dryRun) rememberIndex(root, trusted, key, scopes);
      return trusted;
    } catch (error) {
      throw cannot(`use the repository ${this.label}`, error);
    }
  }
}
