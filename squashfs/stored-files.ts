/** Files of an image as pieces of other files, so that a new image can take their blocks over. */
import type { Keeper } from '../base/fs/pieces';
import { withRecent } from '../base/recent';
import { sliceFile } from './content';
import { type Block, ImageReader, type Inode, NONE, storedSize } from './reader';

/** Enough for the headers and tables of one program. */
const KEPT_BLOCKS = 8;

/** A run of bytes inside one block. With no `block`, they are zeros. */
export interface BlockPart {
  block: Block | undefined;
  /** The block holds several small files. */
  isShared: boolean;
  start: number;
  size: number;
}

/** It opens its image only while it reads, since an import may have thousands at hand. */
export class StoredImage {
  readonly path: string;
  #reader: ImageReader | undefined;
  #blockAt = this.#newCache();

  constructor(path: string) {
    this.path = path;
  }

  get reader(): ImageReader {
    if (!this.#reader) setImmediate(() => this.#close());
    this.#reader ??= ImageReader.open(this.path);
    return this.#reader;
  }

  /** By their paths. */
  files(): Map<string, StoredFile> {
    const files = new Map<string, StoredFile>();
    for (const [path, inode] of this.reader.walk())
      if (inode.kind === 'file') files.set(path, new StoredFile(this, inode, this.reader.blocks(inode)));
    return files;
  }

  load({ position, word }: Block): Buffer {
    return this.#blockAt(`${position} ${word}`);
  }

  #newCache(): (key: string) => Buffer {
    return withRecent(KEPT_BLOCKS, (key: string): Buffer => {
      const [position = 0, word = 0] = key.split(' ').map(Number);
      const out = Buffer.allocUnsafe(this.reader.blockSize);
      return out.subarray(0, this.reader.readBlock({ position, word }, out));
    });
  }

  #close(): void {
    this.#reader?.close();
    this.#reader = undefined;
    this.#blockAt = this.#newCache();
  }
}

export class StoredFile implements Keeper {
  readonly image: StoredImage;
  readonly #inode: Inode;
  readonly #blocks: Block[];

  constructor(image: StoredImage, inode: Inode, blocks: Block[]) {
    this.image = image;
    this.#inode = inode;
    this.#blocks = blocks;
  }

  get size(): number {
    return this.#inode.size;
  }

  fill(target: Buffer, start: number): void {
    const load = (block: Block): Buffer => this.image.load(block);
    let at = 0;
    for (const part of sliceFile(this.image.reader, this.#inode, this.#blocks, start, target.length, load))
      at += part.copy(target, at);
  }

  *parts(start: number, size: number): Generator<BlockPart> {
    const { blockSize } = this.image.reader;
    const { words, fragment, offset } = this.#inode;
    for (let at = start; at < start + size; ) {
      const index = Math.floor(at / blockSize);
      const block = this.#blocks[index];
      if (!block) throw this.image.reader.damage('a file has too few blocks');
      const isShared = fragment !== NONE && index === (words?.length ?? 0) / 4;
      const count = Math.min(start + size, (index + 1) * blockSize) - at;
      const within = at - index * blockSize + (isShared ? offset : 0);
      yield { block: storedSize(block.word) > 0 ? block : undefined, isShared, start: within, size: count };
      at += count;
    }
  }
}
