/** A root file system in memory, with the owners that a user without root cannot give to real files. Paths are byte strings. */

import { RopkgError } from '../../base/errors';
import { type PathEntry, resolvePath, withoutFinalSlashes } from '../../base/fs/resolve-path';
import { sha256 } from '../../base/hash';
import { compareText, fromBytes } from '../../base/text/text';
import type { Rights } from '../../fuse/nodes';

export interface FileContent {
  size: number;
  /** Equal only for the same bytes. */
  identity: string;
  read(): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export interface Item extends Rights {
  kind: 'directory' | 'file' | 'symlink';
  target?: string;
  /** Items that share one are hard links. A tree that was only listed has none. */
  content?: FileContent;
  /** The package that it comes from. Undefined once anything else has changed it, so that it goes into the last layer. */
  from?: string | undefined;
}

export const ROOT_OWNED: Pick<Rights, 'uid' | 'gid'> = { uid: 0, gid: 0 };

export function bytesContent(bytes: Buffer): FileContent {
  return { size: bytes.length, identity: sha256(bytes), read: () => [bytes] };
}

export function directory(rights: Partial<Rights> = {}): Item {
  return { kind: 'directory', mode: 0o755, ...ROOT_OWNED, ...rights };
}

export function symlink(target: string): Item {
  return { kind: 'symlink', mode: 0o777, ...ROOT_OWNED, target };
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/'));
}

export class FileTree {
  /** By absolute path, with no symlink on the way. The root itself is not among them. */
  readonly items: Map<string, Item>;

  constructor(items: Iterable<[string, Item]> = []) {
    this.items = new Map(items);
  }

  /** Follows the symlinks on the way, and with `follow` one at the end too. What it leads to need not exist. */
  resolve(path: string, follow: boolean): string {
    if (this.items.get(parentOf(path))?.kind === 'directory' && !follow && !/\/\.{0,2}$/.test(path)) return path;
    const lookUp = (each: string): PathEntry => {
      const target = this.items.get(each)?.target;
      return target ? { kind: 'symlink', target } : { kind: 'directory' };
    };
    const real = resolvePath(withoutFinalSlashes(path), follow, lookUp).path;
    if (real === undefined) throw new RopkgError('invalid', `${fromBytes(path)} is in a loop of symlinks`);
    return withoutFinalSlashes(real);
  }

  find(path: string): Item | undefined {
    const real = this.resolve(path, true);
    return real === '' ? directory() : this.items.get(real);
  }

  /** Takes the place of what is there, and makes the folders above it. Returns the real path. */
  put(path: string, item: Item): string {
    const real = this.resolve(path, item.kind === 'directory');
    const above = parentOf(real);
    if (above && !this.items.has(above)) this.put(above, directory());
    if (above && this.items.get(above)?.kind !== 'directory')
      throw new RopkgError('conflict', `cannot make ${fromBytes(path)}: ${fromBytes(above)} is not a folder`);
    const old = this.items.get(real)?.kind ?? (real ? item.kind : 'directory');
    if ((old === 'directory') !== (item.kind === 'directory'))
      throw new RopkgError('conflict', `cannot make ${fromBytes(path)}: a ${old} is there already`);
    if (real) this.items.set(real, item);
    return real;
  }

  /** As `put`, but it does nothing if the path exists. */
  add(path: string, item: Item): void {
    if (!this.items.has(this.resolve(path, item.kind === 'directory'))) this.put(path, item);
  }

  /** The real path and all below it. */
  below(real: string): [string, Item][] {
    return [...this.items].filter(([path]) => path === real || path.startsWith(`${real}/`));
  }

  /** These paths with the folders above them, parents first. */
  withParents(paths: Iterable<string>): [string, Item][] {
    const all = new Set(paths);
    for (const path of all) if (parentOf(path)) all.add(parentOf(path));
    return [...all].sort(compareText).flatMap((path): [string, Item][] => {
      const item = this.items.get(path);
      return item ? [[path, item]] : [];
    });
  }
}
