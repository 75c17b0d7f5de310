/** Gets at the insides of packages: downloads each once, unpacks it once, and remembers its implicit dependencies. */
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { cannot, ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/files';
import { mapParallel } from '../../base/parallel';
import { isSpacedLink } from '../../squashfs/writer';
import type { AptIndex } from './apt-index';
import { hasChecksum } from './checksums';
import type { Deb } from './control';
import { downloadsFolder } from './downloads';
import { findImplicitDeps, type ImplicitDeps } from './implicit-deps';
import { type Unpacked, unpack } from './unpack';

export interface DebCacheOptions {
  cache: string;
  workspace: string;
  /** What another version of the conversion has found is not used. */
  version: number;
  aptIndexes: AptIndex[];
  report: Report;
}

/** A scan as the cache's files spell it. */
interface StoredScan {
  wants: string[];
  has: string[];
  spacedLinks: boolean;
}

/** One more job than cores, since each waits for a tool part of the time. */
export function jobCount(): number {
  return availableParallelism() + 1;
}

export class DebCache {
  readonly #options: DebCacheOptions;
  readonly #scans = new Map<Deb, ImplicitDeps>();
  readonly #unpacked = new Map<Deb, Unpacked>();
  readonly #withSpacedLinks = new Set<Deb>();
  #folders = 0;

  constructor(options: DebCacheOptions) {
    this.#options = options;
  }

  /** After `scan`. */
  implicitDepsOf(deb: Deb): ImplicitDeps {
    return this.#scans.get(deb) as ImplicitDeps;
  }

  /** After `scan`: whether a link's target starts with white space. */
  hasSpacedLinks(deb: Deb): boolean {
    return this.#withSpacedLinks.has(deb);
  }

  async scan(debs: Deb[]): Promise<void> {
    const unknown = debs.filter((deb) => !this.#scans.has(deb) && !this.#loadScan(deb));
    if (unknown.length === 0) return;
    const { report } = this.#options;
    await this.download(unknown);
    report({ type: 'phase', label: 'Unpacking', total: unknown.length, unit: 'items' });
    await mapParallel(
      unknown.toSorted((a, b) => b.size - a.size),
      jobCount(),
      async (deb) => {
        const unpacked = await this.#unpack(deb);
        const found = findImplicitDeps(unpacked);
        const spacedLinks = [...unpacked.tree.entries.values()].some(isSpacedLink);
        if (spacedLinks) this.#withSpacedLinks.add(deb);
        this.#unpacked.set(deb, unpacked);
        this.#scans.set(deb, found);
        writeAtomically(
          this.#scanFile(deb),
          JSON.stringify({ wants: found.requires, has: found.provides, spacedLinks } satisfies StoredScan),
        );
        report({ type: 'advance', amount: 1, item: deb.name });
      },
    ).finally(() => report({ type: 'done' }));
  }

  async download(debs: Deb[]): Promise<void> {
    const { aptIndexes, report } = this.#options;
    for (const index of aptIndexes) {
      const lacking = debs.filter((deb) => index.owns(deb) && !existsSync(this.#fileOf(deb)));
      const once = [...new Map(lacking.map((deb) => [deb.sha256, deb])).values()];
      if (once.length > 0) await index.apt.download(once, (deb) => this.#fileOf(deb), report);
    }
  }

  /** After `download`. The caller may change the tree. */
  async take(deb: Deb): Promise<Unpacked> {
    const unpacked = this.#unpacked.get(deb) ?? (await this.#unpack(deb));
    this.#unpacked.delete(deb);
    return unpacked;
  }

  async #unpack(deb: Deb): Promise<Unpacked> {
    const file = this.#fileOf(deb);
    try {
      // The cache was checked when it was filled, but a power loss may have come between.
      if (file !== deb.location && !(await hasChecksum(file, deb))) {
        removeFile(file);
        await this.download([deb]);
      }
      return await unpack(file, join(this.#options.workspace, String(this.#folders++)));
    } catch (error) {
      throw cannot(`import ${deb.name}`, error, { from: file === deb.location ? file : undefined });
    }
  }

  #fileOf(deb: Deb): string {
    return deb.location.startsWith('/')
      ? deb.location
      : join(makeFolder(downloadsFolder(this.#options.cache)), `${deb.sha256}.deb`);
  }

  #scanFile(deb: Deb): string {
    return join(makeFolder(join(this.#options.cache, `facts-${this.#options.version}`)), `${deb.sha256}.json`);
  }

  #loadScan(deb: Deb): boolean {
    const text = ignoring(['EACCES'], () => readIfPresent(this.#scanFile(deb)));
    if (text === undefined) return false;
    try {
      const stored: StoredScan = JSON.parse(text);
      if (stored.spacedLinks === undefined) return false;
      if (stored.spacedLinks) this.#withSpacedLinks.add(deb);
      this.#scans.set(deb, { requires: stored.wants, provides: stored.has });
      return true;
    } catch (error) {
      // A power loss may have cut the file short.
      if (error instanceof SyntaxError) return false;
      throw error;
    }
  }
}
