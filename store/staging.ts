import { closeSync, constants, fstatSync, ftruncateSync, openSync, writeFileSync } from 'node:fs';
import { RopkgError } from '../base/errors';
import { makeFolder, moveFile, removeFile, uniqueSuffix, writeFully } from '../base/fs/files';
import type { LockFile } from '../base/fs/locks';
import { creating } from '../base/fs/umask';
import { sha256OfFd, TrailingHash } from '../base/hash';
import { type Manifest, serializeManifest } from './manifest';
import { digestConflict, findWholeManifest } from './packages';
import { listPartials, partialPath, privateDownloadPath, stagedManifestPath } from './partials';
import type { Root } from './root';
import { type Expected, isSealed, seal } from './seal';

/** Handing less than this to the hashing thread costs more than it saves. */
const HASH_STEP = 1024 * 1024;

/** Where a download goes. Bytes arrive in order, from `written` on. */
export interface ImageSink {
  /** Bytes that are there already, from an earlier try. */
  readonly written: number;
  write(chunk: Uint8Array): void;
  /** Forgets what was written. */
  restart(): Promise<void>;
  /** Throws a `damaged` error, and restarts, unless the size and digest are the expected ones. */
  finish(): Promise<void>;
}

/** A file that is hashed while it is written. */
export class CheckedFile implements ImageSink {
  readonly path: string;
  written: number;
  readonly #expected: Expected;
  readonly #quick: string | undefined;
  readonly #fd: number;
  readonly #onWrite: (bytes: number) => void;
  #hash: TrailingHash;
  #handed = 0;

  /** Continues the file if it exists. With a `blake3`, that digest is checked in place of the SHA-256. */
  constructor(path: string, expected: Expected, onWrite: (bytes: number) => void, blake3?: string) {
    this.#quick = blake3;
    this.path = path;
    this.#expected = expected;
    this.#onWrite = onWrite;
    this.#fd = creating(path, () => openSync(path, constants.O_RDWR | constants.O_CREAT, 0o644));
    this.#hash = new TrailingHash(this.#fd, this.#quick ? 'blake3' : 'sha256');
    this.written = fstatSync(this.#fd).size;
    if (this.written > expected.size) this.#truncate();
    onWrite(this.written);
  }

  write(chunk: Uint8Array): void {
    if (this.written + chunk.length > this.#expected.size) {
      throw new RopkgError('too-large', `it is longer than its signed size of ${this.#expected.size} bytes`);
    }
    writeFully(this.#fd, chunk, this.written);
    this.written += chunk.length;
    this.#onWrite(chunk.length);
    if (this.written - this.#handed < HASH_STEP) return;
    this.#handed = this.written - (this.written % HASH_STEP);
    this.#hash.advance(this.#handed);
  }

  async restart(): Promise<void> {
    await this.#hash.idle();
    this.#hash = new TrailingHash(this.#fd, this.#quick ? 'blake3' : 'sha256');
    this.#onWrite(-this.written);
    this.#truncate();
  }

  async finish(): Promise<void> {
    const { written } = this;
    this.#hash.advance(written);
    const digest = await this.#hash.digest();
    if (written === this.#expected.size) {
      if (digest === this.#quick) return seal(this.#fd, this.#expected, 'this-boot', 'blake3');
      // The SHA-256 is what names the image, so it has the last word.
      const sha256 = this.#quick ? await sha256OfFd(this.#fd) : digest;
      if (sha256 === this.#expected.sha256) return seal(this.#fd, this.#expected, 'this-boot');
    }
    await this.restart();
    const short = `it has ${written} bytes, and the signed index says ${this.#expected.size}`;
    throw new RopkgError(
      'damaged',
      written < this.#expected.size ? short : 'its SHA-256 differs from the signed index',
    );
  }

  async close(): Promise<void> {
    await this.#hash.idle();
    closeSync(this.#fd);
  }

  #truncate(): void {
    ftruncateSync(this.#fd, 0);
    this.written = 0;
    this.#handed = 0;
  }
}

/** An image that is whole and checked, but not yet in the store. */
export interface Staged {
  manifest: Manifest;
  path: string;
}

/**
 * The name to download under. The usual one lets a later process resume; if another process is writing to it, this
 * one takes a name of its own and does not wait. `locks` must stay open until the file is admitted.
 */
export function stagingPath(root: Root, locks: LockFile, fullName: string): string {
  makeFolder(root.partial);
  return locks.tryLock(`download ${fullName}`, 'exclusive')
    ? partialPath(root, fullName, 'download')
    : privateDownloadPath(root, fullName, uniqueSuffix());
}

/** Writes the manifest beside a checked image, so that admitting the two needs no free space. */
export function stage(manifest: Manifest, path: string): Staged {
  creating(path, () => writeFileSync(stagedManifestPath(path), serializeManifest(manifest)));
  return { manifest, path };
}

export function discard(path: string): void {
  removeFile(path);
  removeFile(stagedManifestPath(path));
}

/** Deletes what was kept of these packages while the store lacked them. */
export function dropLazyParts(root: Root, fullNames: ReadonlySet<string>): void {
  for (const { path, fullName, kind } of listPartials(root))
    if (fullNames.has(fullName) && (kind === 'sparse' || kind === 'chunkTable' || kind === 'lazyRecord'))
      removeFile(path);
}

/** The one way into the store. Call it inside `exclusively`. A package exists once its manifest does. */
export function admit(root: Root, staged: Staged[]): void {
  const present = staged.map(({ manifest }) => {
    const other = findWholeManifest(root, manifest.fullName);
    if (other && other.sha256 !== manifest.sha256)
      throw digestConflict(manifest.fullName, other.sha256, manifest.sha256);
    return other !== undefined && isSealed(root.image(manifest.fullName), manifest);
  });
  makeFolder(root.images);
  for (const [index, { manifest, path }] of staged.entries()) {
    if (present[index]) {
      discard(path);
      continue;
    }
    moveFile(path, root.image(manifest.fullName));
    moveFile(stagedManifestPath(path), root.manifest(manifest.fullName));
  }
}
