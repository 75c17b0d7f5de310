import { closeSync, openSync, readSync } from 'node:fs';
import { checked, native } from './native';

let readBuffer: Buffer | undefined;

export function sha256(data: string | Uint8Array): string {
  return process.getBuiltinModule('node:crypto').hash('sha256', data);
}

/** A 48-bit hash for lock offsets, inode numbers and seals. Not for security; node:crypto is slow to load. */
export function quickHash(text: string): number {
  let low = 0x811c9dc5;
  let high = 0x9e3779b9;
  for (let i = 0; i < text.length; i++) {
    low = Math.imul(low ^ text.charCodeAt(i), 0x01000193);
    high = Math.imul(high ^ low ^ (high >>> 15), 0x85ebca6b);
  }
  return (high >>> 16) * 2 ** 32 + ((low ^ (high << 7) ^ (low >>> 15)) >>> 0);
}

/** In the order of native/hash.c. */
const ALGORITHMS = ['sha256', 'sha512', 'blake3'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** Hashes a file on another thread while the caller is still writing it. */
export class TrailingHash {
  readonly #hash: object;
  readonly #fd: number;
  #hashed = 0;
  #written = 0;
  #running: Promise<void> | undefined;
  #failure = 0;

  constructor(fd: number, algorithm: Algorithm) {
    this.#hash = native().hashCreate(ALGORITHMS.indexOf(algorithm));
    this.#fd = fd;
  }

  /** Says that the file is final up to `end`. */
  advance(end: number): void {
    this.#written = end;
    if (this.#hashed < end) this.#running ??= this.#catchUp();
  }

  /** Resolves once no thread reads the descriptor, so that it may be closed. */
  async idle(): Promise<void> {
    await this.#running;
  }

  async digest(): Promise<string> {
    await this.idle();
    checked(this.#failure, 'read');
    return native().hashDigest(this.#hash);
  }

  async #catchUp(): Promise<void> {
    for (let atEnd = false; !atEnd && this.#hashed < this.#written; ) {
      const goal = this.#written;
      const reached = await native().hashRange(this.#hash, this.#fd, this.#hashed, goal);
      if (reached < 0) this.#failure = reached;
      else this.#hashed = reached;
      atEnd = reached < goal;
    }
    this.#running = undefined;
  }
}

function hashOfFd(fd: number, algorithm: Algorithm): Promise<string> {
  const hash = new TrailingHash(fd, algorithm);
  hash.advance(Number.MAX_SAFE_INTEGER);
  return hash.digest();
}

async function hashOfFile(path: string, algorithm: Algorithm): Promise<string> {
  const fd = openSync(path, 'r');
  try {
    return await hashOfFd(fd, algorithm);
  } finally {
    closeSync(fd);
  }
}

export function sha256OfFd(fd: number): Promise<string> {
  return hashOfFd(fd, 'sha256');
}

export function sha256OfFile(path: string): Promise<string> {
  return hashOfFile(path, 'sha256');
}

export function sha512OfFile(path: string): Promise<string> {
  return hashOfFile(path, 'sha512');
}

export function blake3OfFile(path: string): Promise<string> {
  return hashOfFile(path, 'blake3');
}

/** On this thread. For many small files, that takes a fraction of the time that the pool's round trips would. */
export function sha256OfFdNow(fd: number): string {
  const hash = process.getBuiltinModule('node:crypto').createHash('sha256');
  readBuffer ??= Buffer.allocUnsafeSlow(256 * 1024);
  for (let count = readSync(fd, readBuffer); count > 0; count = readSync(fd, readBuffer))
    hash.update(readBuffer.subarray(0, count));
  return hash.digest('hex');
}
