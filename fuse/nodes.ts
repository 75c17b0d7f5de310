/** What a driver sees of the tree. Names and link targets are byte strings. */

import { availableParallelism } from 'node:os';
import { quickHash } from '../base/hash';
import type { Span } from '../mirror/format/chunks';
import { sliceFile } from '../squashfs/content';
import { type Block, type Inode, type Kind, NONE, storedSize } from '../squashfs/reader';
import { IMAGE_TIME } from '../squashfs/writer';
import { CAPABILITY_XATTR, encodeCapabilities } from '../store/capabilities';
import type { Image, ImagePool } from './images';

export type Attributes = Pick<Inode, 'kind' | 'mode' | 'uid' | 'gid' | 'mtime' | 'links' | 'size' | 'device'>;

/** The most that one read may ask for: fewer blocks than the cache holds. */
export const MAX_READ: number = 1024 * 1024;
/** How far ahead of a sequential reader other threads decompress. With no core to spare, that slows the reader down. */
const READ_AHEAD = availableParallelism() >= 4 ? 1024 * 1024 : 0;

const isStored = (block: Block): boolean => storedSize(block.word) > 0;
const spanOf = ({ position, word }: Block): Span => ({ start: position, end: position + storedSize(word) });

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

  /** For a file of an image: the text from which `nodeFromOrigin` makes it again. */
  origin(): string | undefined {
    return undefined;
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

/** With pages of 64 KiB the kernel asks for up to 16 MiB. The block cache holds less, so such a read is copied out in parts. */
export function readAnySize(leaf: Leaf, offset: number, length: number): Buffer[] {
  if (length <= MAX_READ) return leaf.read(offset, length);
  const parts: Buffer[] = [];
  for (let at = offset, end = Math.min(offset + length, leaf.attributes().size); at < end; at += MAX_READ)
    parts.push(Buffer.concat(leaf.read(at, Math.min(MAX_READ, end - at))));
  return parts;
}

/** Each image's files that the kernel knows, by inode number. A file has one node, whichever path leads to it. */
const knownFiles = new WeakMap<Image, Map<number, FileNode>>();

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
    let files = knownFiles.get(image);
    if (!files) {
      files = new Map();
      knownFiles.set(image, files);
    }
    const node = files.get(inode.number) ?? new FileNode(image, inode);
    files.set(inode.number, node);
    return node;
  }

  get identity(): string {
    return `${this.image.name} ${this.#inode.number}`;
  }

  attributes(): Attributes {
    return this.#inode;
  }

  override get target(): string {
    return this.#inode.target;
  }

  override origin(): string {
    return `${this.image.name} ${this.#inode.kind} ${this.#inode.reference}`;
  }

  override xattrs(): Map<string, string> {
    return this.#inode.xattr === NONE ? new Map() : this.image.reader().xattrs(this.#inode);
  }

  override read(offset: number, length: number): Buffer[] {
    const reader = this.image.reader();
    const { fetcher, pool } = this.image;
    this.#blocks ??= reader.blocks(this.#inode);
    const blocks = this.#blocks;
    const within = (start: number, end: number): Block[] =>
      blocks.slice(Math.floor(start / reader.blockSize), Math.ceil(end / reader.blockSize)).filter(isStored);
    const end = Math.min(offset + length, this.#inode.size);
    const wanted = within(offset, end);
    fetcher?.require(wanted.map(spanOf), !this.#inode.words?.length);
    const slices = sliceFile(reader, this.#inode, blocks, offset, length, (block) => pool.blocks.get(reader, block));
    // A program that is being started jumps about in its files, and gains nothing from reading ahead.
    if (offset > 0 && offset === this.#readUpTo) {
      if (wanted[0]) fetcher?.follow(wanted[0].position, end, this.#extent().end);
      for (const block of within(end, end + Math.min(end, READ_AHEAD)))
        if (fetcher?.has(spanOf(block)) ?? true) pool.blocks.prefetch(reader, block);
    }
    this.#readUpTo = end;
    if (fetcher && offset === 0 && slices[0]) pool.supplier?.noticeRead(this.image, this.#inode, slices[0]);
    return slices;
  }

  /** In a lazy image, starts to fetch the file, unless it takes more than `most` bytes there. */
  prefetch(most: number): void {
    this.#blocks ??= this.image.reader().blocks(this.#inode);
    const { start, end } = this.#extent();
    if (end - start <= most) this.image.fetcher?.prefetch({ start, end });
  }

  /** Where the file's own blocks lie in the image. */
  #extent(): Span {
    const last = this.#blocks?.[(this.#inode.words?.length ?? 0) / 4 - 1];
    return { start: this.#inode.start, end: last ? spanOf(last).end : this.#inode.start };
  }

  override release(): void {
    const files = knownFiles.get(this.image);
    if (files?.get(this.#inode.number) === this) files.delete(this.#inode.number);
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

export interface Rights extends Pick<Attributes, 'mode' | 'uid' | 'gid'> {
  /** As setcap takes them. */
  capabilities?: string | undefined;
}

/** A file with rights that its image does not give it. The kernel has it as an inode of its own. */
export class PrivilegedFile extends Leaf {
  readonly #file: FileNode;
  readonly #rights: Rights;

  constructor(file: FileNode, rights: Rights) {
    super(file.identity);
    this.#file = file;
    this.#rights = rights;
  }

  attributes(): Attributes {
    return { ...this.#file.attributes(), ...this.#rights };
  }

  override origin(): string {
    const { mode, uid, gid, capabilities } = this.#rights;
    return [this.#file.origin(), mode, uid, gid, ...(capabilities?.split(/\s+/) ?? [])].join(' ');
  }

  override xattrs(): Map<string, string> {
    const value = encodeCapabilities(this.#rights.capabilities ?? '');
    return new Map(value ? [[CAPABILITY_XATTR, value]] : []);
  }

  override read(offset: number, length: number): Buffer[] {
    return this.#file.read(offset, length);
  }
}

export function nodeFromOrigin(pool: ImagePool, origin: string): Node {
  const [name = '', kind, ...rest] = origin.split(' ');
  const [reference = 0, mode, uid = 0, gid = 0] = rest.map(Number);
  const image = pool.get(name);
  const file = FileNode.of(image, image.reader().inode(reference, kind as Kind));
  return mode === undefined
    ? file
    : new PrivilegedFile(file, { mode, uid, gid, capabilities: rest.slice(4).join(' ') });
}

/** Changes a file's bytes in place. */
export type Edit = (content: Buffer) => void;

/** A small file with other bytes than its image has. */
export class EditedFile extends Leaf {
  readonly #file: FileNode;
  readonly #edit: Edit;

  constructor(file: FileNode, identity: string, edit: Edit) {
    super(identity);
    this.#file = file;
    this.#edit = edit;
  }

  attributes(): Attributes {
    return this.#file.attributes();
  }

  override read(offset: number, length: number): Buffer[] {
    if (this.attributes().size > MAX_READ) return this.#file.read(offset, length);
    const content = Buffer.concat(this.#file.read(0, MAX_READ));
    this.#edit(content);
    return [content.subarray(offset, offset + length)];
  }
}
