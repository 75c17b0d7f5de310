/** Writes the files of packages into a repository: the image, the chunk table and the bundle of each. */
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { withRecent } from '../../base/recent';
import { withPins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { digestConflict, findManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { damagedError, findDamageQuickly } from '../../store/seal';
import { makeChunkTable } from '../format/chunks';
import { chunksPath, type Entry, imagePath, type Member, type Ref, refOf } from '../format/schema';
import type { Draft } from './draft';
import { type Image, otherImageError, REQUESTS, readMeta, type Storage, writeMeta } from './storage';

/** Closures overlap mostly in the same few thousand libraries. */
const RECENT_MEMBERS = 4096;
const IMAGES_AT_ONCE = 4;

/** What a list says of a package by itself. A whole manifest is several times as large. */
export type Listing = Pick<
  Entry,
  'fullName' | 'name' | 'arch' | 'version' | 'revision' | 'tag' | 'summary' | 'size' | 'sha256'
>;

export function listingOf({ fullName, name, arch, version, revision, tag, summary, size, sha256 }: Listing): Listing {
  return { fullName, name, arch, version, revision, tag, summary, size, sha256 };
}

/** Where the packages come from. */
export interface PackageSource {
  manifest(fullName: string): Manifest;
  /** Calls `use` with a file that has been checked against the digest. */
  withImage(image: Image, use: (path: string) => Promise<void>): Promise<void>;
}

export function storeSource(root: Root): PackageSource {
  return {
    manifest(fullName: string): Manifest {
      const manifest = findManifest(root, fullName);
      if (manifest) return manifest;
      throw new RopkgError('damaged', `the closure of ${fullName} is not whole`, {
        hint: 'run `ropkg verify --repair`.',
      });
    },
    withImage: (image: Image, use: (path: string) => Promise<void>): Promise<void> =>
      withPins(root, async (pins) => {
        pins.add([image.fullName]);
        const damage = await findDamageQuickly(root.image(image.fullName), image);
        if (damage) throw damagedError(image.fullName, damage);
        await use(root.image(image.fullName));
      }),
  };
}

export interface WriterOptions {
  report: Report;
  /** For `export`, which serves the images from the store. */
  metadataOnly?: boolean | undefined;
  /** Refuse to write over an image that the index does not name, as a bucket does by itself. */
  onlyAdds?: boolean | undefined;
  /** `put` changes the draft, and writes no file. */
  dryRun?: boolean | undefined;
}

/** It remembers what the storage had, so it serves for one draft only. */
export class PackageWriter {
  readonly #storage: Storage;
  readonly #source: PackageSource;
  readonly #options: WriterOptions;

  readonly #memberText = withRecent(RECENT_MEMBERS, async (fullName: string): Promise<string> => {
    const table = await this.#storage.read(chunksPath(fullName));
    if (!table) throw new RopkgError('damaged', `${chunksPath(fullName)} is missing`);
    return JSON.stringify({ manifest: this.#source.manifest(fullName), chunks: refOf(table) } satisfies Member);
  });

  constructor(storage: Storage, source: PackageSource, options: WriterOptions) {
    this.#storage = storage;
    this.#source = source;
    this.#options = options;
  }

  /** Writes the images and chunk tables that the storage lacks. */
  async writeFiles(listings: Listing[], isListed: (fullName: string) => boolean): Promise<void> {
    const { report } = this.#options;
    report({ type: 'phase', label: 'Publishing', total: listings.length, unit: 'items' });
    // The workers share one iterator, since a promise for each of 60,000 packages would cost memory.
    const waiting = listings.values();
    let hasFailed = false;
    const work = async (): Promise<void> => {
      for (const listing of waiting) {
        if (hasFailed) return;
        await this.#writeOne(listing, isListed(listing.fullName));
        report({ type: 'advance', amount: 1, item: listing.name });
      }
    };
    await mapParallel(Array.from({ length: IMAGES_AT_ONCE }), IMAGES_AT_ONCE, work, () => {
      hasFailed = true;
    }).finally(() => report({ type: 'done' }));
  }

  /** The storage must have the chunk tables of its closure. */
  async writeBundle(fullName: string): Promise<Ref> {
    const members = await mapParallel(this.#source.manifest(fullName).closure, REQUESTS, this.#memberText);
    return writeMeta(this.#storage, `{"format":1,"packages":[${members}]}`);
  }

  /** Lists the packages and their closures, with whatever files they lack. Returns the entries of the closures. */
  async put(draft: Draft, fullNames: string[]): Promise<Map<string, Entry>> {
    const closure = new Set(fullNames.flatMap((fullName) => this.#source.manifest(fullName).closure));
    const listings = [...closure].map((fullName) => listingOf(this.#source.manifest(fullName)));
    const entries = new Map<string, Entry>();
    await mapParallel(listings, REQUESTS, async ({ fullName, sha256 }) => {
      const known = await draft.find(fullName);
      if (known && known.sha256 !== sha256) throw digestConflict(fullName, known.sha256, sha256);
      if (known) entries.set(fullName, known);
    });
    const { dryRun } = this.#options;
    if (!dryRun) await this.writeFiles(listings, (fullName) => entries.has(fullName));
    await mapParallel(listings, REQUESTS, async (listing) => {
      const known = entries.get(listing.fullName);
      if (known && (await readMeta(this.#storage, known.bundle))) return;
      const bundle = dryRun ? refOf(Buffer.alloc(0)) : await this.writeBundle(listing.fullName);
      const entry = known ? { ...known, bundle } : { ...listing, bundle, added: draft.serial };
      entries.set(entry.fullName, entry);
      await draft.put(entry);
    });
    return entries;
  }

  async #writeOne(image: Image, isListed: boolean): Promise<void> {
    const storage = this.#storage;
    const table = chunksPath(image.fullName);
    const lacksImage = !this.#options.metadataOnly && !(await storage.hasImage(image, isListed));
    const mustBeNew = lacksImage && !isListed && this.#options.onlyAdds && storage.hasLock;
    if (mustBeNew && (await storage.exists(imagePath(image.fullName)))) throw otherImageError(image);
    // A table that no index has named may be left from another image of that name.
    const lacksTable = !isListed || !(await storage.exists(table));
    if (!lacksImage && !lacksTable) return;
    await this.#source.withImage(image, async (path) => {
      if (lacksImage) await storage.addImage(image, path, isListed);
      if (lacksTable) await storage.write(table, await makeChunkTable(path, image.size));
    });
  }
}

/** Lists packages of a root's store, with their closures. Returns the entries of those that were named. */
export async function putFromStore(
  draft: Draft,
  root: Root,
  fullNames: string[],
  options: WriterOptions,
): Promise<Entry[]> {
  const entries = await new PackageWriter(draft.storage, storeSource(root), options).put(draft, fullNames);
  return fullNames.flatMap((fullName) => entries.get(fullName) ?? []);
}
