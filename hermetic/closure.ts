/** Looks paths up in a package's closure, as if its packages were installed together on an ordinary system. */

import { posix } from 'node:path';
import { type PathEntry, type Resolution, resolvePath, withoutFinalSlashes } from '../base/fs/resolve-path';
import { findInode, readContent } from '../squashfs/content';
import { withImage } from '../squashfs/reader';
import { toImagePath, toSystemPath } from '../store/layout';
import type { Rules } from '../store/manifest';
import { readManifest } from '../store/packages';
import type { Root } from '../store/root';

export type Shape = { kind: 'directory' } | { kind: 'file'; executable: boolean } | { kind: 'symlink'; target: string };

export interface Member {
  fullName: string;
  /** By path in the image. */
  entries: ReadonlyMap<string, Shape>;
  rules?: Rules | undefined;
  /** The content of one of its files. */
  read(path: string): Buffer;
}

export interface Found {
  owner: Member;
  path: string;
  shape: Shape;
}

export function roPath({ owner, path }: Pick<Found, 'owner' | 'path'>): string {
  return `/ro/${owner.fullName}/${path}`;
}

export function storedMember(root: Root, fullName: string): Member {
  const entries = new Map<string, Shape>();
  withImage(root.image(fullName), (image) => {
    for (const [path, { kind, mode, target }] of image.walk()) {
      if (kind === 'file') entries.set(path, { kind, executable: (mode & 0o111) !== 0 });
      else if (kind === 'symlink') entries.set(path, { kind, target });
      else if (kind === 'directory') entries.set(path, { kind });
    }
  });
  const read = (path: string): Buffer => readStored(root, fullName, path);
  return { fullName, entries, rules: readManifest(root, fullName).rules, read };
}

export function readStored(root: Root, fullName: string, path: string): Buffer {
  return withImage(root.image(fullName), (image) => {
    const inode = findInode(image, path);
    if (!inode) throw new Error(`${fullName} has no ${path}`);
    return readContent(image, inode);
  });
}

/** Where a link leads on an ordinary system. */
export function systemTarget(path: string, target: string): string {
  const inner = /^\/ro\/[^/]+\/(.+)$/s.exec(target)?.[1];
  return (inner && toSystemPath(inner)) ?? posix.resolve(posix.dirname(toSystemPath(path) ?? '/'), target);
}

export class Closure {
  /** In the order in which they win a path: the package, its direct dependencies, the rest. */
  readonly members: Member[];
  readonly #alternatives = new Map<string, { owner: Member; priority: number }>();

  constructor(members: Member[]) {
    this.members = members;
    for (const owner of members) {
      for (const { paths, priority } of owner.rules?.alternatives ?? []) {
        for (const path of paths)
          if (priority > (this.#alternatives.get(path)?.priority ?? -Infinity))
            this.#alternatives.set(path, { owner, priority });
      }
    }
  }

  get self(): Member {
    const [self] = this.members;
    if (!self) throw new Error('an empty closure has no package of its own');
    return self;
  }

  /** The entry at an image path, with no link followed. */
  at(path: string): Found | undefined {
    const owner = this.#alternatives.get(path)?.owner ?? this.members.find((member) => member.entries.has(path));
    const shape = owner?.entries.get(path);
    return owner && shape && { owner, path, shape };
  }

  /** What a system path names. Links among its folders are followed, and with `follow`, one at its end too. */
  resolve(systemPath: string, follow: boolean): Found | undefined {
    let last: Found | undefined;
    const { path } = this.#walk(systemPath, follow, (found, isLast) => {
      last = isLast ? found : undefined;
    });
    if (path === undefined) return undefined;
    // No entry stands for the top folder, so a link to it is the nearest there is.
    if (path === '/') return last?.shape.kind === 'symlink' ? last : undefined;
    const place = toImagePath(path);
    return last?.path === place ? last : this.at(place);
  }

  /** The system path that the links at the end of this one lead to, whether or not anything is there. */
  endOfLinks(systemPath: string): string {
    let end = systemPath;
    this.#walk(systemPath, true, ({ path, shape }, isLast) => {
      if (isLast && shape.kind === 'symlink') end = systemTarget(path, shape.target);
    });
    return end;
  }

  isProgram(systemPath: string): boolean {
    const shape = this.resolve(systemPath, true)?.shape;
    return shape?.kind === 'file' && shape.executable;
  }

  #walk(systemPath: string, follow: boolean, visit: (found: Found, isLast: boolean) => void): Resolution {
    const lookUp = (path: string, isLast: boolean): PathEntry | undefined => {
      const found = this.at(toImagePath(path));
      if (!found) return undefined;
      visit(found, isLast);
      if (found.shape.kind === 'symlink')
        return { kind: 'symlink', target: systemTarget(found.path, found.shape.target) };
      // A file counts as a folder, since another package may have a folder of the same name with files in it.
      return { kind: 'directory', realPath: toSystemPath(found.path) };
    };
    return resolvePath(withoutFinalSlashes(systemPath), follow, lookUp);
  }
}
