/**
 * An image of which only some chunks are here, in a sparse file. Nothing records which: a chunk is there if its bytes
 * have its hash. So a kill or a power loss leaves nothing to mend, and several processes can fill one file.
 */

import { closeSync, constants, fstatSync, ftruncateSync, openSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { readAt, writeFully } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { type Chunk, type ChunkTable, chunksWithin, type Span } from '../format/chunks';
import { imagePath } from '../format/schema';
import { get } from '../transport';
import { transientError } from '../transport/request';
import type { Mirrors, Target } from './failover';

export interface FetchOptions {
  signal?: AbortSignal | undefined;
  /** Asks for the file and not for a range of it. The span must be all of it. */
  whole?: boolean | undefined;
  onChunk?: ((chunk: Chunk) => void) | undefined;
}

export class PartialImage {
  readonly fd: number;
  readonly chunks: Chunk[];
  readonly size: number;
  readonly #fullName: string;
  readonly #mirrors: Mirrors;
  readonly #present = new Map<Chunk, boolean>();
  /** The file was new, so it need not be searched. */
  readonly #wasEmpty: boolean;
  #users = 1;

  constructor(path: string, fullName: string, { chunks, outline }: ChunkTable, mirrors: Mirrors) {
    this.chunks = chunks;
    this.size = chunks.at(-1)?.end ?? 0;
    this.#fullName = fullName;
    this.#mirrors = mirrors;
    this.fd = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o644);
    try {
      const { size } = fstatSync(this.fd);
      this.#wasEmpty = size === 0;
      if (size !== this.size) ftruncateSync(this.fd, this.size);
      for (const [chunk, bytes] of outline) this.put(chunk, bytes);
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  has(chunk: Chunk): boolean {
    const present = this.#present.get(chunk) ?? (!this.#wasEmpty && sha256(this.read(chunk)) === chunk.sha256);
    this.#present.set(chunk, present);
    return present;
  }

  read({ start, end }: Span): Buffer {
    return readAt(this.fd, start, end - start);
  }

  /** The caller has checked the bytes. */
  put(chunk: Chunk, bytes: Buffer): void {
    writeFully(this.fd, bytes, chunk.start);
    this.#present.set(chunk, true);
  }

  /** Fetches with one request, and keeps each chunk as soon as it has been checked. A retry goes on from there. */
  async fetch({ start, end }: Span, options: FetchOptions = {}): Promise<void> {
    const wanted = chunksWithin(this.chunks, start, end);
    const progress = { done: 0 };
    this.#users++;
    try {
      await this.#mirrors.try(imagePath(this.#fullName), (target) => this.#receive(target, wanted, progress, options), {
        signal: options.signal,
        progress: () => progress.done,
      });
    } finally {
      this.close();
    }
  }

  /** The file stays open until the fetches that have begun are over. */
  close(): void {
    if (--this.#users === 0) closeSync(this.fd);
  }

  async #receive(target: Target, wanted: Chunk[], progress: { done: number }, options: FetchOptions): Promise<void> {
    const first = wanted[progress.done];
    const last = wanted.at(-1);
    if (!first || !last) return;
    const buffer = Buffer.allocUnsafe(wanted.reduce((most, { start, end }) => Math.max(most, end - start), 0));
    let filled = 0;
    const write = (bytes: Buffer): void => {
      for (let at = 0; at < bytes.length; ) {
        const chunk = wanted[progress.done] as Chunk;
        const length = chunk.end - chunk.start;
        const count = bytes.copy(buffer, filled, at, at + length - filled);
        at += count;
        filled += count;
        if (filled < length) return;
        if (sha256(buffer.subarray(0, length)) !== chunk.sha256)
          throw new RopkgError(
            'damaged',
            `the SHA-256 of its chunk at byte ${chunk.start} differs from the signed table`,
          );
        this.put(chunk, buffer.subarray(0, length));
        filled = 0;
        progress.done++;
        options.onChunk?.(chunk);
      }
    };
    const end = options.whole ? undefined : last.end;
    await get({ ...target, start: first.start, end, limit: this.size, signal: options.signal, write });
    if (progress.done < wanted.length) throw transientError('the reply was cut short');
  }
}
