/** What a driver sees of the tree. Names and link targets are byte strings. */
import { quickHash } from '../base/hash';
import { sliceFile } from '../squashfs/content';
import { type Block, type Inode, type Kind, NONE, storedSize } from '../squashfs/reader';
import { IMAGE_TIME } from '../squashfs/writer';
import type { Image } from './images';

export type Attributes = Pick<Inode, 'kind' | 'mode' | 'uid' | 'gid' | 'mtime' | 'links' | 'size' | 'device'>;

/** How far ahead of a sequential reader blocks are decompressed. */
const READ_AHEAD = 1024 * 1024;

export function plainAttributes(kind: Kind, size = 0): Attributes {
  const mode = kind === 'directory' ? 0o755 : kind === 'symlink' ? 0o777 : 0o644;
  return { kind, mode, uid: 0, gid: 0, mtime: IMAGE_TIME, links: 1, size, device: 0 };
}

export abstract class Node {
  /** Stays the same when the node is forgotten and made again. */
  readonly ino: number;

  constructor(identity: string) {
    this.ino = quickHash(identity) + 2;
  }

  abstract attributes(): Attributes;

  xattrs(): Map<string, string> {
    return new Map();
  }

  /** The kernel has forgotten the node. */
  release(): void {}
}

export abstract class Leaf extends Node {
  /** A symlink's target. */
  get target(): string {
    return '';
  }

  /** The slices are valid until the next read. */
  read(_offset: number, _length: number): Buffer[] {
    return [];
  }
}

/** Anything in an image that is not a directory. */
export class FileNode extends Leaf {
  readonly image: Image;
  readonly #inode: Inode;
  #blocks: Block[] | undefined;
  #readUpTo = 0;

  private constructor(image: Image, inode: Inode) {
    super(`${image.name} ${inode.number}`);
    this.image = image;
    this.#inode = inode;
  }

  static of(image: Image, inode: Inode): FileNode {
    const node = image.files.get(inode.number) ?? new FileNode(image, inode);
    image.files.set(inode.number, node);
    return node;
  }

  attributes(): Attributes {
    return this.#inode;
  }

  override get target(): string {
    return this.#inode.target;
  }

  override xattrs(): Map<string, string> {
    return this.#inode.xattr === NONE ? new Map() : this.image.reader().xattrs(this.#inode);
  }

  override read(offset: number, length: number): Buffer[] {
    const reader = this.image.reader();
    const cache = this.image.pool.blocks;
    this.#blocks ??= reader.blocks(this.#inode);
    const slices = sliceFile(reader, this.#inode, this.#blocks, offset, length, (block) => cache.get(reader, block));
    const end = offset + length;
    // A program that is being started jumps about in its files, and gains nothing from reading ahead.
    if (offset > 0 && offset === this.#readUpTo) {
      const ahead = this.#blocks.slice(
        Math.floor(end / reader.blockSize),
        Math.ceil((end + Math.min(end, READ_AHEAD)) / reader.blockSize),
      );
      for (const block of ahead) if (storedSize(block.word) > 0) cache.prefetch(reader, block);
    }
    this.#readUpTo = end;
    return slices;
  }

  override release(): void {
    this.image.files.delete(this.#inode.number);
  }
}

/** A symlink that the tree makes up. The kernel caches a target by inode, so another target is another node. */
export class LinkNode extends Leaf {
  readonly #target: string;

  constructor(place: string, target: string) {
    super(`${place} ${target}`);
    this.#target = target;
  }

  attributes(): Attributes {
    return plainAttributes('symlink', this.#target.length);
  }

  override get target(): string {
    return this.#target;
  }
}

/** Something for a sandbox to mount a host file on. */
export class EmptyFile extends Leaf {
  attributes(): Attributes {
    return plainAttributes('file');
  }
}

export type Rights = Pick<Attributes, 'mode' | 'uid' | 'gid'>;

/** A file with an owner and mode that its image does not give it. The kernel has it as an inode of its own. */
export class PrivilegedFile extends Leaf {
  readonly #file: FileNode;
  readonly #rights: Rights;

  constructor(file: FileNode, identity: string, rights: Rights) {
    super(identity);
    this.#file = file;
    this.#rights = rights;
  }

  attributes(): Attributes {
    return { ...this.#file.attributes(), ...this.#rights };
  }

  override read(offset: number, length: number): Buffer[] {
    return this.#file.read(offset, length);
  }
}
