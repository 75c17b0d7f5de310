/** Writes newc cpio archives. Every owner is root and every time is zero, so the same files give the same bytes. */
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { compressZstd } from '../squashfs/codecs';

export const COMPRESSIONS = ['zstd', 'gzip', 'none'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** The kernel takes several compressed streams, if each ends between two files. So parts are compressed at once. */
const PART_SIZE = 4 * 1024 * 1024;
const TYPES = { directory: 0o040000, file: 0o100000, symlink: 0o120000, character: 0o020000 };
const PADDING = Buffer.alloc(4);

const COMPRESSORS: Record<Compression, (part: Buffer) => Promise<Buffer>> = {
  zstd: (part) => compressZstd(part, 3),
  gzip: (part) => promisify(gzip)(part, { chunkSize: PART_SIZE }),
  none: async (part) => part,
};

export class CpioWriter {
  readonly #compress: (part: Buffer) => Promise<Buffer>;
  readonly #write: (bytes: Buffer) => void;
  readonly #paths = new Set<string>(['.']);
  readonly #parts: Promise<Buffer>[] = [];
  #pieces: Buffer[] = [];
  #size = 0;

  constructor(compression: Compression, write: (bytes: Buffer) => void) {
    this.#compress = COMPRESSORS[compression];
    this.#write = write;
  }

  has(path: string): boolean {
    return this.#paths.has(posix.join('.', path));
  }

  /** The first file at a path stays. Folders above it are added. */
  async file(path: string, content: Buffer | string, mode = 0o644): Promise<void> {
    this.#add(path, TYPES.file | mode, typeof content === 'string' ? Buffer.from(content) : content);
    if (this.#size >= PART_SIZE) await this.#endPart(availableParallelism() + 1);
  }

  link(path: string, target: string): void {
    this.#add(path, TYPES.symlink | 0o777, Buffer.from(target));
  }

  folder(path: string): void {
    this.#add(path, TYPES.directory | 0o755);
  }

  device(path: string, major: number, minor: number): void {
    this.#add(path, TYPES.character | 0o600, undefined, [major, minor]);
  }

  async end(): Promise<void> {
    this.#add('TRAILER!!!', 0);
    await this.#endPart(0);
  }

  #add(absolute: string, mode: number, content: Buffer = Buffer.alloc(0), device = [0, 0]): void {
    const path = posix.join('.', absolute);
    if (this.#paths.has(path)) return;
    this.folder(posix.dirname(path));
    this.#paths.add(path);
    const name = Buffer.from(`${path}\0`);
    const fields = [this.#paths.size, mode, 0, 0, 1, 0, content.length, 0, 0, ...device, name.length, 0];
    const header = Buffer.from(`070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}`);
    const pieces = [
      header,
      name,
      PADDING.subarray(0, -(header.length + name.length) & 3),
      content,
      PADDING.subarray(0, -content.length & 3),
    ];
    this.#pieces.push(...pieces);
    this.#size += pieces.reduce((sum, piece) => sum + piece.length, 0);
  }

  /** Writes finished parts, in order, until at most `pending` are left. */
  async #endPart(pending: number): Promise<void> {
    this.#parts.push(this.#compress(Buffer.concat(this.#pieces, this.#size)));
    this.#pieces = [];
    this.#size = 0;
    while (this.#parts.length > pending) this.#write(await (this.#parts.shift() as Promise<Buffer>));
  }
}
