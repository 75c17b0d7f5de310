/** Gets at the insides of packages: downloads each once, unpacks it once, and remembers its implicit dependencies. */
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { cannot, ignoring } from '../base/errors';
import { makeFolder, readIfPresent, removeFile, writeAtomically } from '../base/fs/files';
import type { Pins } from '../store/locking';
import type { Root } from '../store/root';
import { hasChecksum } from './archive/checksums';
import type { Deb } from './deb/control';
import { recoverShipped } from './deb/shipped';
import { type Unpacked, unpack } from './deb/unpack';
import { downloadsFolder } from './downloads';
import { Fetcher } from './fetcher';
import type { AptIndex } from './index/apt-index';
import type { ImportProgress } from './progress';
import { findImplicitDeps, type ImplicitDeps, SCAN_VERSION } from './resolve/implicit-deps';
import type { Tasks, Turns } from './tasks';

export interface DebCacheOptions {
  root: Root;
  pins: Pins;
  cache: string;
  workspace: string;
  aptIndexes: AptIndex[];
  progress: ImportProgress;
  tasks: Tasks;
  turns?: Turns | undefined;
}

/** One more job than cores, since each waits for the main thread part of the time. */
export function jobCount(): number {
  return availableParallelism() + 1;
}

export class DebCache {
  readonly #options: DebCacheOptions;
  readonly #limit = pLimit(jobCount());
  readonly #fetchers = new Map<AptIndex, Fetcher>();
  readonly #scans = new Map<Deb, Promise<ImplicitDeps>>();
  readonly #unpacked = new Map<Deb, Promise<Unpacked>>();
  #folders = 0;

  constructor(options: DebCacheOptions) {
    this.#options = options;
  }

  scan(deb: Deb): Promise<ImplicitDeps> {
    const scan = this.#scans.get(deb) ?? this.#scan(deb);
    this.#scans.set(deb, scan);
    return scan;
  }

  /** Every call gives the same tree, which the last user may change. */
  unpacked(deb: Deb): Promise<Unpacked> {
    const unpacked = this.#unpacked.get(deb) ?? this.#unpack(deb);
    this.#unpacked.set(deb, unpacked);
    return unpacked;
  }

  /** Frees the disk and the memory that its tree takes. */
  async drop(deb: Deb): Promise<void> {
    const unpacked = await this.#unpacked.get(deb);
    this.#unpacked.delete(deb);
    unpacked?.tree.remove();
  }

  async close(): Promise<void> {
    for (const fetcher of this.#fetchers.values()) await fetcher.close();
  }

  async #scan(deb: Deb): Promise<ImplicitDeps> {
    const file = join(this.#options.cache, `facts-${SCAN_VERSION}`, `${deb.sha256}.json`);
    const known = readScan(file);
    if (known) return known;
    const found = findImplicitDeps(await this.unpacked(deb));
    makeFolder(join(file, '..'));
    writeAtomically(file, JSON.stringify(found));
    return found;
  }

  async #obtain(deb: Deb): Promise<string> {
    const { aptIndexes, cache, progress } = this.#options;
    if (deb.location.startsWith('/')) return deb.location;
    const file = join(makeFolder(downloadsFolder(cache)), `${deb.sha256}.deb`);
    if (existsSync(file)) {
      // The cache was checked when it was filled, but a power loss may have come between.
      if (await this.#limit(() => hasChecksum(file, deb))) return file;
      removeFile(file);
    }
    const index = aptIndexes.find((each) => each.owns(deb));
    if (!index) throw new Error(`${deb.name} comes from none of the indexes`);
    const fetcher = this.#fetchers.get(index) ?? new Fetcher(index.client, progress);
    this.#fetchers.set(index, fetcher);
    await fetcher.fetch(deb, file);
    return file;
  }

  async #unpack(deb: Deb): Promise<Unpacked> {
    const { root, pins, progress, tasks, turns, workspace } = this.#options;
    const folder = join(workspace, String(this.#folders++));
    const recovered = await recoverShipped(root, pins, deb.sha256, folder);
    if (recovered) return recovered;
    progress.expect('unpacking', 1);
    const obtain = (): Promise<string> => this.#obtain(deb);
    const file = await (turns ? turns('fetch', deb.sha256, obtain) : obtain());
    return this.#limit(async () => {
      tasks.check();
      const unpacked = await unpack(file, folder).catch((error: unknown) => {
        throw cannot(`import ${deb.name}`, error, { from: file === deb.location ? file : undefined });
      });
      progress.advance('unpacking', 1, deb.name);
      return unpacked;
    });
  }
}

function readScan(file: string): ImplicitDeps | undefined {
  const text = ignoring(['EACCES'], () => readIfPresent(file));
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch (error) {
    // A power loss may have cut the file short.
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}
