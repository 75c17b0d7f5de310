/** Unpacks each image once, into a folder that has its regular files under their inode numbers. */
import { closeSync, fchmodSync, futimesSync, openSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, writeFully } from '../../base/fs/files';
import type { Inode } from '../../squashfs/reader';
import type { Root } from '../../store/root';
import { damagedError, findDamage } from '../../store/seal';
import { copiesFolder, copyName, readRecord, removeUnpacked, writeRecord } from '../../store/unpacked';
import type { Image } from '../images';
import { FileNode, type Leaf, MAX_READ } from '../nodes';
import { walkNodes } from '../system-files';
import { UnionDirectory } from '../union';
import { whenReady } from '../waiting';

/** No set-user-ID bit, as on a mount, and nothing for others to write. */
export const MODE_MASK = 0o755;

export async function writeLeaf(leaf: Leaf, path: string | Buffer): Promise<void> {
  const { size, mode, mtime } = leaf.attributes();
  const fd = openSync(path, 'wx', 0o600);
  let at = 0;
  const writeMore = (): void => {
    for (const slice of leaf.read(at, MAX_READ)) {
      writeFully(fd, slice, at);
      at += slice.length;
    }
  };
  try {
    while (at < size) await whenReady(writeMore);
    fchmodSync(fd, (mode & MODE_MASK) | 0o400);
    // Python goes by a source's time to decide whether its compiled form is current.
    futimesSync(fd, mtime, mtime);
  } finally {
    closeSync(fd);
  }
}

export const nameInCopy = (file: FileNode): string => String((file.attributes() as Inode).number);

/** An NFS client may remember that a name was missing. It asks again once it has listed the folder. */
export function isWhole(folder: string): boolean {
  return readdirSync(makeFolder(folder)).length > 0 && readRecord(folder) !== undefined;
}

/** The copies that one view needs. The caller holds the lock for unpacking. */
export class Copies {
  readonly names: string[] = [];
  readonly #root: Root;
  readonly #folders = new Map<Image, string | undefined>();
  /** Those that this has begun, and that have no record yet. */
  readonly #begun: string[] = [];

  constructor(root: Root) {
    this.#root = root;
  }

  /** Undefined for an image that has no digest yet, such as one that is being built. */
  async folderOf(image: Image): Promise<string | undefined> {
    if (!this.#folders.has(image)) this.#folders.set(image, await this.#provide(image));
    return this.#folders.get(image);
  }

  get hasUnpacked(): boolean {
    return this.#begun.length > 0;
  }

  /** Call it once the files are on the disk. */
  commit(): void {
    for (; this.#begun.length > 0; this.#begun.pop()) writeRecord(this.#begun.at(-1) as string, []);
  }

  discard(): void {
    this.#begun.splice(0).forEach(removeUnpacked);
  }

  async #provide(image: Image): Promise<string | undefined> {
    const { path, expected } = image.pool.locate(image.name);
    if (!expected) return undefined;
    const name = copyName(image.name, expected);
    const folder = join(copiesFolder(this.#root), name);
    this.names.push(name);
    if (isWhole(folder)) return folder;
    this.#begun.push(folder);
    // A seal is not enough: a fault would stay in the copy after the image has been repaired.
    const damage = await findDamage(path, expected);
    if (damage) throw damagedError(image.name, damage);
    removeUnpacked(folder);
    makeFolder(folder);
    const written = new Set<string>();
    const top = UnionDirectory.of(`copy ${name}`, () => [{ image, from: '', at: '', required: true }]);
    for await (const [, node] of walkNodes(top)) {
      if (!(node instanceof FileNode) || node.attributes().kind !== 'file' || written.has(nameInCopy(node))) continue;
      written.add(nameInCopy(node));
      await writeLeaf(node, join(folder, nameInCopy(node)));
      node.release();
    }
    return folder;
  }
}
