/** Lets the code in systemd/ read and change a tree in memory. */
import { posix } from 'node:path';
import { ignoring } from '../../base/errors';
import { sha256 } from '../../base/hash';
import type { SlowFiles } from '../../systemd/snapshot';
import type { FileRights, FileStatus, TmpfilesTree } from '../../systemd/tmpfiles/apply';
import { bytesContent, directory, type FileContent, type FileTree, type Item, parentOf, symlink } from './file-tree';

const SET_GROUP_ID = 0o2000;

async function readWhole(content: FileContent): Promise<Buffer> {
  const parts: Buffer[] = [];
  for await (const part of content.read()) parts.push(part);
  return Buffer.concat(parts);
}

/** The bytes take the place of what `content` has at `offset`. */
function patched(content: FileContent, offset: number, bytes: Buffer): FileContent {
  return {
    size: Math.max(content.size, offset + bytes.length),
    identity: sha256(JSON.stringify([content.identity, offset, sha256(bytes)])),
    async *read(): AsyncGenerator<Buffer> {
      const old = await readWhole(content);
      yield Buffer.concat([old.subarray(0, offset), bytes, old.subarray(offset + bytes.length)]);
    },
  };
}

/** What is changed is no longer the package's own, nor a hard link to it. */
function detached(item: Item): Item {
  return { ...item, from: undefined, ...(item.content && { content: { ...item.content } }) };
}

export class TreeForSystemd implements SlowFiles, TmpfilesTree {
  readonly #tree: FileTree;

  constructor(tree: FileTree) {
    this.#tree = tree;
  }

  async list(folder: string): Promise<string[]> {
    if (this.#find(folder)?.kind !== 'directory') return [];
    const real = this.resolve(folder, true);
    return this.below(real).flatMap((path) => (posix.dirname(path) === real ? posix.basename(path) : []));
  }

  async read(path: string): Promise<string | undefined> {
    const content = this.#find(path)?.content;
    return content && (await readWhole(content)).toString('latin1');
  }

  async linkTarget(path: string): Promise<string | undefined> {
    const real = this.resolve(path, false);
    const target = this.#tree.items.get(real)?.target;
    return target && posix.resolve(posix.dirname(real), target);
  }

  resolve(path: string, follow: boolean): string {
    return this.#tree.resolve(path, follow);
  }

  status(path: string): FileStatus | undefined {
    return path === '' ? directory() : this.#tree.items.get(path);
  }

  below(path: string): string[] {
    return this.#tree.below(path).flatMap(([each]) => (each === path ? [] : each));
  }

  makeFolder(path: string): void {
    const inherited = this.#prepareFor(path);
    this.#tree.put(path, directory({ gid: inherited.gid, mode: 0o755 | inherited.mode }));
  }

  makeLink(path: string, target: string): void {
    this.#tree.put(path, { ...symlink(target), gid: this.#prepareFor(path).gid });
  }

  writeFile(path: string, text: string, how: 'replace' | 'append' | 'overwrite'): void {
    const bytes = Buffer.from(text, 'latin1');
    const { gid } = this.#prepareFor(path);
    const item = detached(this.#tree.items.get(path) ?? { kind: 'file', mode: 0o644, uid: 0, gid });
    const old = how === 'replace' ? undefined : item.content;
    const content = old ? patched(old, how === 'append' ? old.size : 0, bytes) : bytesContent(bytes);
    this.#tree.put(path, { ...item, content });
  }

  copy(from: string, to: string): void {
    const item = this.#tree.items.get(from);
    if (item) this.#tree.put(to, detached(item));
  }

  remove(path: string): void {
    const isFolder = this.status(path)?.kind === 'directory';
    for (const each of [path, ...(isFolder ? this.below(path) : [])]) this.#tree.items.delete(each);
  }

  setRights(path: string, rights: FileRights): void {
    const item = this.#tree.items.get(path);
    if (item) this.#tree.items.set(path, { ...detached(item), ...rights });
  }

  /** Makes the folders above a new path. Returns what it inherits, as the kernel would have it, from a set-group-ID one. */
  #prepareFor(path: string): { gid: number; mode: number } {
    const above = parentOf(path);
    if (!this.status(above)) this.#tree.put(above, directory({ gid: this.#prepareFor(above).gid }));
    const { gid = 0, mode = 0 } = this.status(above) ?? {};
    return mode & SET_GROUP_ID ? { gid, mode: SET_GROUP_ID } : { gid: 0, mode: 0 };
  }

  /** A loop of symlinks leads to nothing. */
  #find(path: string): Item | undefined {
    return ignoring(['invalid'], () => this.#tree.find(path));
  }
}
