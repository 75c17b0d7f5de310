import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { debug } from '../../base/debug';
import { cannot, explain, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { listIfPresent } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import type { Offer } from '../../store/installer';
import type { Manifest } from '../../store/manifest';
import { matches, namesIn, parseQuery, type Query } from '../../store/names';
import { partialPath } from '../../store/partials';
import type { ImageSink } from '../../store/staging';
import { parseChunkTable } from '../format/chunks';
import {
  chunksPath,
  type Entry,
  groupSchema,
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
  unpackMeta,
} from '../format/schema';
import { get, getBytes } from '../transport';
import { type Download, RangeIgnored, StatusError } from '../transport/request';
import { readToken } from '../transport/tokens';
import { withStoredLogins } from './credentials';
import { assemble, findDonors, MIN_DELTA_IMAGE } from './delta';
import { Mirrors, type Target } from './failover';
import { LinkMeter } from './link-meter';
import { cachedOrFetched } from './metadata-cache';
import type { ClientOptions, InstallPlan, Repository, RepositorySpec } from './repository';
import { PartialImage } from './sparse-image';
import { checkIndex, recall, rememberIndex, type TrustedIndex } from './trust';

const loadCompact = lazy<typeof import('../format/compact')>(() => require('../format/compact'));

const loadFetchCompact = lazy<typeof import('./compact')>(() => require('./compact'));

const MIN_KEPT = 64 * 1024;
/** A delta is used if it has less than this share of the image, which is about what the other way would cost. */
const DELTA_SHARE = { plain: 0.9, compact: 0.65 };

type Image = Pick<Manifest, 'fullName' | 'size'>;

/** What may spare the download of a part of an image. */
export interface Reuse {
  chunks: Ref;
  /** The file that `chunks` names, if the caller has it. */
  table?: Buffer;
  /** Images that may have some of its chunks. */
  donors: string[];
  /** The full names in the image's closure. */
  closure: string[];
  /** The sparse file for the chunks that are fetched. It may have some already. */
  path: string;
}

async function resumeImage(source: Omit<Download, 'start'>, sink: ImageSink): Promise<void> {
  const resumed = sink.written > 0;
  try {
    if (sink.written < source.limit) await get({ ...source, start: sink.written });
    await sink.finish();
  } catch (error) {
    const badRange = error instanceof StatusError && error.status === 416;
    const badBytes = error instanceof RopkgError && (error.code === 'damaged' || error.code === 'too-large');
    if (badRange || badBytes) await sink.restart();
    // The fault may lie in the part that was there before, so this mirror gets a fair try from the start.
    if (!resumed || !(badRange || badBytes)) throw error;
    await resumeImage(source, sink);
  }
}

/** A repository in ropkg's own format. Whatever it returns has been checked against the signed index. */
export class IndexedRepository implements Repository {
  readonly spec: RepositorySpec;
  readonly mirrors: Mirrors;
  readonly #options: ClientOptions;
  readonly #shards = new Map<string, Promise<Entry[]>>();
  readonly #closures = new WeakMap<Entry, Promise<Member[]>>();
  readonly #meter = new LinkMeter();
  #stored: string[] | undefined;
  #servesRanges = true;
  #trusted: Promise<TrustedIndex> | undefined;

  constructor(spec: RepositorySpec, options: ClientOptions) {
    this.spec = spec;
    const token = spec.tokenFile ? readToken(spec.tokenFile) : spec.token;
    this.mirrors = new Mirrors(withStoredLogins(options.root, spec), token, options.report, options.stallSeconds);
    this.#options = options;
  }

  get label(): string {
    return this.spec.name ?? (this.mirrors.addresses[0] as string);
  }

  trusted(): Promise<TrustedIndex> {
    this.#trusted ??= this.#fetchIndex();
    return this.#trusted;
  }

  /** Has the next call read the index again. */
  forgetIndex(): void {
    this.#trusted = undefined;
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

  async extra(name: string): Promise<Buffer> {
    const ref = (await this.index()).extras[name];
    return ref ? this.#fetchUnpacked(name, ref) : Buffer.alloc(0);
  }

  async groupPart(group: string, key: string): Promise<Buffer | undefined> {
    const ref = (await this.index()).groups[group];
    if (!ref) return undefined;
    const { parts } = parseJson(`the list of ${group}`, groupSchema, String(await this.#fetchUnpacked(group, ref)));
    return this.fetchChecked(parts[shardOf(key, parts.length)] as Ref);
  }

  /** The latest of a large file is kept in the root's cache. */
  async #fetchUnpacked(name: string, ref: Ref): Promise<Buffer> {
    const fetch = async (): Promise<Buffer> => unpackMeta(`the list of ${name}`, await this.fetchChecked(ref));
    if (ref.size < MIN_KEPT || this.mirrors.areLocal) return fetch();
    return cachedOrFetched(
      join(this.#options.root.cache, 'extras', `${name}-${sha256(this.label).slice(0, 16)}`),
      ref,
      fetch,
    );
  }

  async shard(number: number): Promise<Entry[]> {
    return this.#list((await this.index()).shards[number] as Ref);
  }

  #list(ref: Ref): Promise<Entry[]> {
    const read = async (): Promise<Entry[]> =>
      parseMeta('the list', shardSchema, await this.fetchChecked(ref)).packages;
    const entries = this.#shards.get(ref.sha256) ?? this.#reading('a list of packages', read);
    this.#shards.set(ref.sha256, entries);
    return entries;
  }

  async find(query: Query, defaultArch?: string): Promise<Entry[]> {
    const { shards } = await this.index();
    const numbers = new Set(namesIn(query).map((name) => shardOf(name, shards.length)));
    const refs = [...numbers].flatMap((number) => shards[number] ?? []);
    const entries = (await Promise.all(refs.map((ref) => this.#list(ref)))).flat();
    return entries.filter((entry) => matches(query, entry, defaultArch)).sort(preferredFirst);
  }

  async findFullName(fullName: string): Promise<Entry | undefined> {
    return (await this.find(parseQuery(fullName))).find((entry) => entry.fullName === fullName);
  }

  closure(entry: Entry): Promise<Member[]> {
    const read = async (): Promise<Member[]> => parseBundle(entry, await this.fetchChecked(entry.bundle));
    const members = this.#closures.get(entry) ?? this.#reading(`the closure of ${entry.name}`, read);
    this.#closures.set(entry, members);
    // The caller gets the error. A later call tries again.
    members.catch(() => this.#closures.delete(entry));
    return members;
  }

  async describe(entry: Entry): Promise<Manifest[]> {
    return (await this.closure(entry)).map(({ manifest }) => manifest);
  }

  async planInstall(entry: Entry): Promise<InstallPlan> {
    return { offers: (await this.closure(entry)).map((member) => this.offer(member)) };
  }

  /** With the ref of its `chunks`, what the root has of the image is not fetched again. */
  offer({ manifest, chunks }: { manifest: Manifest; chunks?: Ref }): Offer {
    const { root } = this.#options;
    const fetch = (sink: ImageSink, signal: AbortSignal): Promise<void> => {
      this.#stored ??= listIfPresent(root.images);
      const donors = findDonors(root.images, this.#stored, manifest);
      const path = partialPath(root, manifest.fullName, 'sparse');
      return this.fetchImage(manifest, sink, signal, chunks && { chunks, donors, closure: manifest.closure, path });
    };
    return { manifest, fetch };
  }

  async fetchImage(image: Image, sink: ImageSink, signal: AbortSignal, reuse?: Reuse): Promise<void> {
    if (reuse && (await this.#assemble(image, sink, signal, reuse))) return;
    const write = (chunk: Buffer): void => {
      this.#meter.count(chunk.length);
      sink.write(chunk);
    };
    const attempt = (target: Target): Promise<void> =>
      resumeImage({ ...target, limit: image.size, signal, write }, sink);
    const isOffered = !this.mirrors.areLocal && sink.written === 0 && (await this.offersCompact());
    const meter = this.#meter;
    if (isOffered) await meter.awaitProbe();
    return meter.download(async () => {
      if (isOffered && (await this.#rebuild(image, sink, signal))) return;
      const options = { signal, progress: (): number => sink.written };
      await meter.request(() => this.mirrors.try(imagePath(image.fullName), attempt, options));
    });
  }

  /** Whether it has compact forms of a kind that this version can use. */
  async offersCompact(): Promise<boolean> {
    const { compact } = await this.index();
    if (compact === undefined) return false;
    const { compactKind } = loadCompact();
    return compact === compactKind();
  }

  /** If this fails, the plain image goes on from what the sink has. */
  async #rebuild({ fullName, size }: Image, sink: ImageSink, signal: AbortSignal): Promise<boolean> {
    const mirrors = this.mirrors;
    const meter = this.#meter;
    const { favoursCompact, fetchCompact } = loadFetchCompact();
    if (!favoursCompact(meter)) return false;
    try {
      const write = (bytes: Buffer): void => sink.write(bytes);
      if (!(await fetchCompact({ fullName, size, mirrors, meter, signal, write }))) return false;
      await sink.finish();
      return true;
    } catch (error) {
      if (!(error instanceof RopkgError) || signal.aborted) throw error;
      const message = `passed over the compact form of ${fullName}: ${error.message}`;
      if (error.code === 'damaged' || error.code === 'too-large') this.#options.report({ type: 'warning', message });
      else debug('request', () => message);
      return false;
    }
  }

  /** Whatever goes wrong here, the whole image may still be had, and if not, that try gives the error. */
  async #assemble({ fullName, size }: Image, sink: ImageSink, signal: AbortSignal, reuse: Reuse): Promise<boolean> {
    const isWorthTrying = size >= MIN_DELTA_IMAGE && (reuse.donors.length > 0 || existsSync(reuse.path));
    if (!isWorthTrying || !this.#servesRanges || this.mirrors.areLocal) return false;
    try {
      const bytes = reuse.table ?? (await this.fetchChecked(reuse.chunks, chunksPath(fullName)));
      const table = parseChunkTable(bytes, fullName, size);
      const partial = new PartialImage(reuse.path, fullName, table, this.mirrors);
      const share = DELTA_SHARE[(await this.offersCompact()) ? 'compact' : 'plain'];
      if (!(await assemble(partial, { ...reuse, share }, sink, signal).finally(() => partial.close()))) return false;
      await sink.finish();
      return true;
    } catch (error) {
      if (error instanceof RangeIgnored) this.#servesRanges = false;
      if (!explain(error) || signal.aborted) throw error;
      return false;
    }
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
      // Before the request: while it is under way, another process may see a later index.
      const memory = recall(root);
      const bytes = await getBytes({ ...target, start: 0, limit: MAX_INDEX, revalidate: true }).catch(
        (error: unknown) => {
          if (!(error instanceof RopkgError)) throw error;
          if (error.code === 'too-large') throw error.reworded('its index is longer than the limit of 1 MiB');
          if (!(error instanceof StatusError) || error.code !== 'not-found') throw error;
          throw error.reworded('it has no index', {
            hint: 'check the address: it names the folder that `ropkg mirror` wrote.',
          });
        },
      );
      return checkIndex(memory, bytes, key, scopes);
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
