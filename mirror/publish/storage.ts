/** Where a repository's files are kept: in a folder or in a bucket. Paths are those of docs/repository.md. */
import { RopkgError } from '../../base/errors';
import { type Entry, groupSchema, metaPath, packMeta, parseMeta, type Ref, refOf } from '../format/schema';

/** How many small files are read or written at once. */
export const REQUESTS = 8;

export interface StoredIndex {
  bytes: Buffer;
  /** Differs whenever the bytes do. */
  version: string;
}

export type Image = Pick<Entry, 'fullName' | 'size' | 'sha256'>;

/** A file on this machine that has the image, if the caller knows of one. Otherwise the repository's own is read. */
export type ImageOf = (fullName: string) => string | undefined;

/** A reader sees each file whole or not at all. */
export interface Storage {
  /** For messages. */
  readonly address: string;
  /** Whether `writing` keeps other writers out, as it does in a folder. */
  readonly hasLock: boolean;
  /** Every change is made inside this. */
  writing<Result>(change: () => Promise<Result>): Promise<Result>;

  loadIndex(): Promise<StoredIndex | undefined>;
  /**
   * Gives false, and changes nothing, unless the index still is `old`. With `durable`, the index and all that it names
   * survive a power loss.
   */
  replaceIndex(bytes: Buffer, old: StoredIndex | undefined, durable: boolean): Promise<boolean>;

  /** A file, or its first `length` bytes. */
  read(path: string, length?: number): Promise<Buffer | undefined>;
  exists(path: string): Promise<boolean>;
  write(path: string, bytes: Buffer): Promise<void>;
  /** For a large file. `fill` makes it at a temporary path on this machine. */
  create(path: string, fill: (temporary: string) => Promise<void>): Promise<void>;

  /** Whether it has the image undamaged. `isListed` says that the index names it with this digest. */
  hasImage(image: Image, isListed: boolean): Promise<boolean>;
  addImage(image: Image, source: string, isListed: boolean): Promise<void>;
  /** A file on this machine that has the image. */
  localImage(image: Image): Promise<string>;

  /** The names of the files in `meta` or `pkg`. */
  list(folder: string): AsyncIterable<string>;
  remove(path: string, signal?: AbortSignal): Promise<void>;
}

/** For an image that lies in the storage, and that the index does not name. Clients and caches may have it still. */
export function otherImageError({ fullName }: Image): RopkgError {
  return new RopkgError('conflict', `it has other bytes under the full name ${fullName}`, {
    hint: 'a full name never changes its content, so give the new one another revision. If a killed call has left the file, `ropkg repo prune --now` deletes it.',
  });
}

/** Undefined if the file is gone or damaged. */
export async function readMeta(storage: Storage, ref: Ref | undefined): Promise<Buffer | undefined> {
  const bytes = ref && (await storage.read(metaPath(ref)));
  return bytes && refOf(bytes).sha256 === ref?.sha256 ? bytes : undefined;
}

export async function writeMeta(storage: Storage, content: object | string): Promise<Ref> {
  const bytes = packMeta(content);
  const ref = refOf(bytes);
  await storage.write(metaPath(ref), bytes);
  return ref;
}

/** The parts of a group; none if its list cannot be read. */
export async function readParts(storage: Storage, group: Ref | undefined): Promise<Ref[]> {
  const bytes = await readMeta(storage, group);
  return bytes ? parseMeta('a group of files', groupSchema, bytes).parts : [];
}

/** A power of two, so that the count seldom changes, and each part then splits in two. */
export function partCount(packages: number, perPart: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(1, packages / perPart)));
}
