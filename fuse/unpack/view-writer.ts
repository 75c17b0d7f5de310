/** Writes a view of the tree as real folders, whose files are hard links to the images' copies. Paths are byte strings. */
import { chmodSync, linkSync, mkdirSync, symlinkSync, utimesSync } from 'node:fs';
import { posix } from 'node:path';
import type { Report } from '../../base/events';
import { toBytes } from '../../base/text/text';
import { ownName } from '../../store/distri';
import { COMMAND_FOLDERS } from '../../store/layout';
import { Directory, descend } from '../directory';
import type { ImagePool } from '../images';
import { FileNode, type Leaf, type Node } from '../nodes';
import { EXCHANGES } from '../scope';
import { SYSTEM_FOLDER } from '../top';
import { COMMANDS_FOLDER, HOST_FOLDER, WORLDS_FOLDER } from '../view-path';
import { whenReady } from '../waiting';
import { type Copies, MODE_MASK, nameInCopy, writeLeaf } from './copies';

const bytes = (path: string): Buffer => Buffer.from(path, 'latin1');

/** Whether the system has another package's file in the place of one of this package's programs. */
function isShadowed(own: Directory, system: Directory): boolean {
  return COMMAND_FOLDERS.some((folder) => {
    const programs = descend(own, `out/${folder}`);
    if (!(programs instanceof Directory)) return false;
    return programs.names().some((name) => {
      const ours = programs.lookup(name);
      const theirs = descend(system, `usr/${folder}/${name}`);
      return ours?.attributes().kind === 'file' && ours.ino !== theirs?.ino;
    });
  });
}

export class ViewWriter {
  readonly #pool: ImagePool;
  readonly #copies: Copies;
  readonly #report: Report;
  /** Where each file of an image that has no copy was written first. A wrapper knows its program by the inode. */
  readonly #written = new Map<string, string>();
  /** If given, an absolute symlink becomes a relative one to that path below this folder. */
  readonly #sysroot: string | undefined;

  constructor(pool: ImagePool, copies: Copies, report: Report, sysroot?: string) {
    this.#sysroot = sysroot;
    this.#report = report;
    this.#pool = pool;
    this.#copies = copies;
  }

  /**
   * One system stands for the view's own, for /ro/.system, and for the closure of each package whose programs it has.
   * A closure for every package would take time and inodes by the square of their number.
   */
  async write(view: Directory, folder: string): Promise<void> {
    const [ro, system] = ['ro', 'system'].map((name) => view.lookup(name)) as [Directory, Directory];
    const top = toBytes(folder);
    const packages = ro.names().filter((name) => !Object.hasOwn(EXCHANGES, name) && name === ownName(name));
    this.#report({ type: 'phase', label: 'Unpacking', total: packages.length, unit: 'items' });
    for (const fullName of packages) {
      await this.#copies.folderOf(this.#pool.get(fullName));
      await whenReady(() => this.#pool.get(fullName).reader());
      this.#report({ type: 'advance', amount: 1, item: fullName });
    }
    await this.#folder(ro, `${top}/ro`);
    for (const name of [HOST_FOLDER, WORLDS_FOLDER, COMMANDS_FOLDER])
      await this.#folder((await whenReady(() => ro.lookup(name))) as Directory, `${top}/ro/${name}`);
    await this.#folder(system, `${top}/ro/${SYSTEM_FOLDER}`);
    symlinkSync(`ro/${SYSTEM_FOLDER}`, bytes(`${top}/system`));
    for (const fullName of packages) {
      const own = ro.lookup(fullName) as Directory;
      const path = `${top}/ro/${fullName}/${SYSTEM_FOLDER}`;
      if (await whenReady(() => isShadowed(own, system)))
        await this.#folder(own.lookup(SYSTEM_FOLDER) as Directory, path);
      else symlinkSync(`../${SYSTEM_FOLDER}`, bytes(path));
      this.#copyAttributes(own, `${top}/ro/${fullName}`);
    }
    this.#copyAttributes(ro, `${top}/ro`);
  }

  async #folder(directory: Directory, path: string): Promise<void> {
    mkdirSync(bytes(path), 0o700);
    const children = await whenReady(() =>
      directory.names().map((name): [string, Node] => [`${path}/${name}`, directory.lookup(name) as Node]),
    );
    for (const [each, node] of children) {
      if (node instanceof Directory) await this.#folder(node, each);
      else if (node.attributes().kind === 'symlink') this.#link((node as Leaf).target, each);
      else if (node.attributes().kind === 'file') await this.#file(node as Leaf, each);
      node.release();
    }
    this.#copyAttributes(directory, path);
  }

  #link(target: string, path: string): void {
    const inside = this.#sysroot && target.startsWith('/') ? this.#sysroot + posix.normalize(target) : undefined;
    symlinkSync(bytes(inside ? posix.relative(posix.dirname(path), inside) || '.' : target), bytes(path));
  }

  async #file(leaf: Leaf, path: string): Promise<void> {
    if (!(leaf instanceof FileNode)) return writeLeaf(leaf, bytes(path));
    const copy = await this.#copies.folderOf(leaf.image);
    const source = copy ? `${toBytes(copy)}/${nameInCopy(leaf)}` : this.#written.get(leaf.identity);
    if (source) return linkSync(bytes(source), bytes(path));
    this.#written.set(leaf.identity, path);
    await writeLeaf(leaf, bytes(path));
  }

  /** Its owner must be able to empty it again. */
  #copyAttributes(directory: Directory, path: string): void {
    const { mode, mtime } = directory.attributes();
    chmodSync(bytes(path), (mode & MODE_MASK) | 0o700);
    utimesSync(bytes(path), mtime, mtime);
  }
}
