import { closeSync, fstatSync, openSync } from 'node:fs';
import { errnoOf, messageOf, RopkgError } from '../base/errors';
import { addon } from './addon';

const KINDS = ['directory', 'file', 'symlink', 'block', 'character', 'fifo', 'socket'] as const;
export type Kind = (typeof KINDS)[number];

const Field = {
  type: 0,
  mode: 1,
  uid: 2,
  gid: 3,
  mtime: 4,
  number: 5,
  links: 6,
  size: 7,
  device: 8,
  xattr: 9,
  start: 10,
  fragment: 11,
  offset: 12,
} as const;
const fields = new Float64Array(13);
const field = (index: number): number => fields[index] as number;

/** "No fragment" and "no extended attributes". */
export const NONE = 0xffffffff;
/** Linux's PATH_MAX. It also bounds the depth of a walk. */
const MAX_PATH = 4096;

export interface Inode {
  /** Where it is in the image. */
  reference: number;
  kind: Kind;
  mode: number;
  uid: number;
  gid: number;
  mtime: number;
  /** Unique in the image; hard links share it. */
  number: number;
  links: number;
  size: number;
  device: number;
  xattr: number;
  start: number;
  fragment: number;
  offset: number;
  /** A symlink's target, as a byte string. */
  target: string;
  /** A file's block sizes, as little-endian words. */
  words: Buffer | undefined;
}

export interface DirectoryEntry {
  /** A byte string. */
  name: string;
  reference: number;
  kind: Kind;
}

/** A stored data block. The word's low 24 bits are its size in the image; 0 stands for a hole. */
export interface Block {
  position: number;
  word: number;
}

export function storedSize(word: number): number {
  return word & 0xffffff;
}

/** Reads a SquashFS 4.0 image. Whatever is wrong with one is thrown as a `damaged` error. */
export class ImageReader {
  readonly fd: number;
  readonly label: string;
  readonly blockSize: number;
  readonly fragmentCount: number;
  readonly rootReference: number;
  /** Where the data ends and the metadata begins. */
  readonly tablesStart: number;
  readonly #handle: object;
  #jobs = 0;
  #closed = false;

  /** Takes over `fd`, also when it throws. */
  constructor(fd: number, label: string) {
    this.fd = fd;
    this.label = label;
    try {
      [this.#handle, this.rootReference, this.blockSize, this.fragmentCount, this.tablesStart] = addon().openImage(
        fd,
        fstatSync(fd).size,
      );
    } catch (error) {
      closeSync(fd);
      throw this.#explain(error);
    }
  }

  static open(path: string): ImageReader {
    return new ImageReader(openSync(path, 'r'), path);
  }

  damage(reason: string, cause?: unknown): RopkgError {
    return new RopkgError('damaged', `the image ${this.label} is damaged: ${reason}`, {
      hint: 'run `ropkg verify --repair`.',
      cause,
    });
  }

  /** Reads an inode, which must be of the kind that its directory entry gave. */
  inode(reference: number, kind: Kind): Inode {
    const extra = this.#call(() => addon().readInode(this.#handle, reference, fields));
    if (KINDS[field(Field.type) - 1] !== kind) throw this.damage('an inode differs from its directory entry');
    if (field(Field.size) > Number.MAX_SAFE_INTEGER) throw this.damage('a file has an impossible size');
    return {
      reference,
      kind,
      mode: field(Field.mode),
      uid: field(Field.uid),
      gid: field(Field.gid),
      mtime: field(Field.mtime),
      number: field(Field.number),
      links: field(Field.links),
      size: field(Field.size),
      device: field(Field.device),
      xattr: field(Field.xattr),
      start: field(Field.start),
      fragment: field(Field.fragment),
      offset: field(Field.offset),
      target: typeof extra === 'string' ? extra : '',
      words: typeof extra === 'string' ? undefined : extra,
    };
  }

  root(): Inode {
    return this.inode(this.rootReference, 'directory');
  }

  list(directory: Inode): DirectoryEntry[] {
    const flat = this.#call(() =>
      addon().readDirectory(this.#handle, directory.start, directory.offset, directory.size),
    );
    const entries: DirectoryEntry[] = [];
    for (let i = 0; i < flat.length; i += 3) {
      const name = flat[i] as string;
      const kind = KINDS[(flat[i + 2] as number) - 1];
      if (!kind || name === '.' || name === '..' || name.includes('/') || name.includes('\0')) {
        throw this.damage('a directory has an impossible entry');
      }
      entries.push({ name, reference: flat[i + 1] as number, kind });
    }
    return entries;
  }

  /** Every entry below the root, parents first, by its path without a leading slash. */
  *walk(): Generator<[string, Inode]> {
    const seen = new Set([this.rootReference]);
    const folders = [{ prefix: '', inode: this.root() }];
    for (let next = folders.pop(); next; next = folders.pop()) {
      for (const { name, reference, kind } of this.list(next.inode)) {
        const path = next.prefix + name;
        const inode = this.inode(reference, kind);
        if (kind === 'directory') {
          if (seen.has(reference) || path.length > MAX_PATH) throw this.damage('its directories form a loop');
          seen.add(reference);
          folders.push({ prefix: `${path}/`, inode });
        }
        yield [path, inode];
      }
    }
  }

  /** Names and values, as byte strings. */
  xattrs(inode: Inode): Map<string, string> {
    const found = new Map<string, string>();
    const flat = inode.xattr === NONE ? [] : this.#call(() => addon().readXattrs(this.#handle, inode.xattr));
    for (let i = 0; i < flat.length; i += 2) found.set(flat[i] as string, flat[i + 1] as string);
    return found;
  }

  fragment(index: number): Block {
    const [position, word] = this.#call(() => addon().readFragment(this.#handle, index));
    return { position, word };
  }

  /** A file's blocks in order. If it ends in a fragment, that is the last. */
  blocks(file: Inode): Block[] {
    const blocks: Block[] = [];
    for (let at = 0, position = file.start; file.words && at < file.words.length; at += 4) {
      const word = file.words.readUInt32LE(at);
      blocks.push({ position, word });
      position += storedSize(word);
    }
    if (file.fragment !== NONE && file.size > blocks.length * this.blockSize) blocks.push(this.fragment(file.fragment));
    return blocks;
  }

  /** Each block that holds files' content, once, in the order of the image. */
  dataBlocks(): Block[] {
    const blocks = new Map<number, Block>();
    for (const [, inode] of this.walk())
      if (inode.kind === 'file')
        for (const block of this.blocks(inode)) if (storedSize(block.word) > 0) blocks.set(block.position, block);
    return [...blocks.values()].sort((a, b) => a.position - b.position);
  }

  /** Decompresses into `out`, which must hold a whole block, and returns the length. */
  readBlock(block: Block, out: Buffer): number {
    return this.#call(() => addon().readBlock(this.#handle, block.position, block.word, out));
  }

  /** The same on another thread. Resolves to undefined on failure; `readBlock` then tells why. */
  async readBlockLater(block: Block, out: Buffer): Promise<number | undefined> {
    this.#jobs++;
    const length = await addon().readBlockLater(this.#handle, block.position, block.word, out);
    if (--this.#jobs === 0 && this.#closed) closeSync(this.fd);
    return length < 0 ? undefined : length;
  }

  close(): void {
    addon().closeImage(this.#handle);
    this.#closed = true;
    if (this.#jobs === 0) closeSync(this.fd);
  }

  #call<Result>(call: () => Result): Result {
    try {
      return call();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  #explain(error: unknown): unknown {
    return errnoOf(error) === 'ESQUASHFS' ? this.damage(messageOf(error), error) : error;
  }
}

export function withImage<Result>(path: string, use: (image: ImageReader) => Result): Result {
  const image = ImageReader.open(path);
  try {
    return use(image);
  } finally {
    image.close();
  }
}
