import { closeSync, existsSync, fstatSync, openSync, type Stats } from 'node:fs';
import pLimit from 'p-limit';
import { explain } from '../base/errors';
import type { Report } from '../base/events';
import { type DirectoryEntry, ImageReader, type Inode } from '../squashfs/reader';
import type { Manifest } from '../store/manifest';
import { damagedError, type Expected, findDamage, sealState } from '../store/seal';
import { BlockCache } from './block-cache';
import type { Fetcher } from './lazy/fetcher';
import { NotReady } from './waiting';

/** Well inside the usual limit of 1,024 open files. */
const MAX_OPEN = 256;

export interface ImageFile {
  path: string;
  /** Undefined for an image that has no manifest, which is served as it is. */
  expected: Expected | undefined;
}

/** The source of packages that the store lacks. Each call may throw NotReady. */
export interface Supplier {
  fullNames(): Iterable<string>;
  /** For each command, its path from the top of /ro. */
  commands(): Iterable<[string, string]>;
  manifest(fullName: string): Manifest | undefined;
  open(fullName: string): Fetcher | undefined;
  noticeRead(image: Image, inode: Inode, start: Buffer): void;
}

const stampOf = (stats: Stats): string => `${stats.ino} ${stats.size} ${stats.mtimeMs}`;

/** One image of the store. It is opened when first read, checked before that, and closed when room is needed. */
export class Image {
  readonly name: string;
  readonly pool: ImagePool;
  /** While the image is open and lazy. No block of it may be read before this has it. */
  fetcher: Fetcher | undefined;
  readonly #found = new Map<string, DirectoryEntry | undefined>();
  #reader: ImageReader | undefined;
  #checking: Promise<void> | undefined;
  /** Stands in for the seal where this user may not set one. */
  #checkedStamp: string | undefined;
  #failure: unknown;

  constructor(name: string, pool: ImagePool) {
    this.name = name;
    this.pool = pool;
  }

  /** Valid until the next image is opened. */
  reader(): ImageReader {
    if (this.#failure) throw this.#failure;
    if (this.#checking) throw new NotReady(this.#checking);
    try {
      this.#reader ??= this.#open();
    } catch (error) {
      this.close();
      if (!(error instanceof NotReady)) this.#failure = error;
      throw error;
    }
    this.pool.touch(this);
    return this.#reader;
  }

  /** The entry at a path; '' is the top. Symlinks are not followed. */
  find(path: string): DirectoryEntry | undefined {
    if (this.#found.has(path) && !this.#failure) return this.#found.get(path);
    const reader = this.reader();
    let entry: DirectoryEntry | undefined = { name: '', reference: reader.rootReference, kind: 'directory' };
    for (const name of path.split('/').filter(Boolean)) {
      entry =
        entry?.kind === 'directory'
          ? reader.list(reader.inode(entry.reference, 'directory')).find((each) => each.name === name)
          : undefined;
    }
    this.#found.set(path, entry);
    return entry;
  }

  close(): void {
    this.#reader?.close();
    this.#reader = undefined;
    this.fetcher?.close();
    this.fetcher = undefined;
  }

  /** Forgets a failure, and lets go of a file that a repair has replaced or gc has deleted. */
  recheck(): void {
    this.#failure = undefined;
    if (!this.#reader || fstatSync(this.#reader.fd).nlink > 0) return;
    this.close();
    this.#found.clear();
  }

  #open(): ImageReader {
    const { path, expected } = this.pool.locate(this.name);
    this.fetcher = existsSync(path) ? undefined : this.pool.supplier?.open(this.name);
    if (this.fetcher) return new ImageReader(openSync(`/proc/self/fd/${this.fetcher.partial.fd}`, 'r'), this.name);
    const fd = openSync(path, 'r');
    const stats = fstatSync(fd);
    if (!expected || sealState(stats, expected) !== 'none' || stampOf(stats) === this.#checkedStamp) {
      return new ImageReader(fd, this.name);
    }
    closeSync(fd);
    this.#checking = this.pool.hashing(async () => {
      try {
        const damage = await findDamage(path, expected);
        if (damage) throw damagedError(this.name, damage);
        this.#checkedStamp = stampOf(stats);
      } catch (error) {
        this.#failure = error;
      }
      this.#checking = undefined;
    });
    throw new NotReady(this.#checking);
  }
}

export class ImagePool {
  readonly blocks: BlockCache = new BlockCache();
  readonly locate: (name: string) => ImageFile;
  readonly supplier: Supplier | undefined;
  /** Leaves half of Node's four pool threads for reads. */
  readonly hashing: <Result>(job: () => Promise<Result>) => Promise<Result> = pLimit(2);
  readonly #images = new Map<string, Image>();
  readonly #open = new Set<Image>();
  readonly #report: Report;
  readonly #reported = new Set<string>();
  #newest: Image | undefined;

  constructor(locate: (name: string) => ImageFile, report: Report, supplier: Supplier | undefined) {
    this.locate = locate;
    this.supplier = supplier;
    this.#report = report;
  }

  get(name: string): Image {
    const image = this.#images.get(name) ?? new Image(name, this);
    this.#images.set(name, image);
    return image;
  }

  touch(image: Image): void {
    if (image === this.#newest) return;
    this.#newest = image;
    this.#open.delete(image);
    this.#open.add(image);
    if (this.#open.size <= MAX_OPEN) return;
    const oldest = this.#open.values().next().value as Image;
    this.#open.delete(oldest);
    oldest.close();
  }

  /** Programs see only EIO, so the cause is logged, once. */
  logFailure(error: unknown): void {
    const message = explain(error)?.message ?? String((error as Error).stack ?? error);
    if (!this.#reported.has(message)) this.#report({ type: 'warning', message });
    this.#reported.add(message);
  }

  recheck(): void {
    this.#reported.clear();
    for (const image of this.#images.values()) image.recheck();
  }

  close(): void {
    for (const image of this.#open) image.close();
  }
}
