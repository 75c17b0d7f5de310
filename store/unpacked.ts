/**
 * Where FUSE is missing, a root keeps a copy of each image's files, and views that are hard links to those copies.
 * Each is a folder that counts only while it has its record, which is written last and deleted first.
 */
import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring } from '../base/errors';
import { listIfPresent, readIfPresent, removeFile, removeTree, sizeOfTree, writeAtomically } from '../base/fs/files';
import { findDerived } from './derived';
import { viewsInUse } from './in-use';
import { pinFile, writerLocks } from './locking';
import { findWholeManifest } from './packages';
import type { Root } from './root';
import type { Expected } from './seal';

/** Whoever writes or deletes these folders holds the lock of this job. */
export const UNPACK_JOB = 'unpack';
const RECORD = 'whole';
const VIEW_PREFIX = 'unpacked=';
/** Of the views that no command uses, this many of the newest stay when another is made. */
const SPARE_VIEWS = 8;

export interface UnpackedView {
  folder: string;
  word: string;
  /** The names of the copies that it was made from. Empty if it is not whole. */
  copies: string[];
  isInUse: boolean;
}

/** The one word of an unpacked view, which is also the name of its pin. */
export const unpackedWord = (key: string): string => VIEW_PREFIX + key;
export const isUnpackedWord = (word: string): boolean => word.startsWith(VIEW_PREFIX);

/** `image` is a full name, or `derived/<key>`. */
export const copyName = (image: string, { sha256 }: Expected): string =>
  `${image.replace('/', '=')}@${sha256.slice(0, 16)}`;
export const imageOf = (copy: string): string => copy.replace(/@.*/s, '').replace('=', '/');
export const copiesFolder = (root: Root): string => join(root.unpacked, 'images');
export const recordOf = (folder: string): string => join(folder, RECORD);

/** Undefined unless the folder is whole. A record that a power loss has emptied does not count. */
export function readRecord(folder: string): string[] | undefined {
  const text = readIfPresent(recordOf(folder));
  return text?.endsWith('\n') ? text.split('\n').filter(Boolean) : undefined;
}

export function writeRecord(folder: string, copies: string[]): void {
  writeAtomically(recordOf(folder), `${copies.join('\n')}\n`);
}

/** On NFS, a file that a program on this host has open keeps its folder. The next gc takes that. */
export function removeUnpacked(folder: string): void {
  removeFile(recordOf(folder));
  ignoring(['EBUSY', 'ENOTEMPTY'], () => removeTree(folder));
}

/** The locks that it takes keep commands out of the views that are not in use, until `use` returns. */
function withViews<Result>(root: Root, use: (views: UnpackedView[]) => Result): Result {
  const pins = pinFile(root);
  try {
    const views = listIfPresent(join(root.unpacked, '.view')).flatMap((rootId) => {
      const above = join(root.unpacked, '.view', rootId);
      const mounted = viewsInUse(`/.view/${rootId}/`);
      return listIfPresent(above).map((word): UnpackedView => {
        const folder = join(above, word, '@');
        const isInUse = mounted.has(word) || !pins.tryLock(word, 'exclusive');
        return { folder, word, copies: readRecord(folder) ?? [], isInUse };
      });
    });
    return use(views);
  } finally {
    pins.close();
  }
}

export function removeView(folder: string): void {
  removeFile(recordOf(folder));
  removeUnpacked(dirname(folder));
}

/** Every change of the generation leads to a new view, so old ones must not wait for gc. */
export function pruneViews(root: Root): void {
  const madeAt = ({ folder }: UnpackedView): number =>
    statSync(recordOf(folder), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  withViews(root, (views) => {
    const unused = views.filter(({ isInUse }) => !isInUse).sort((a, b) => madeAt(b) - madeAt(a));
    for (const [place, view] of unused.entries()) if (place >= SPARE_VIEWS || !madeAt(view)) removeView(view.folder);
  });
}

/** The images that running commands have unpacked views of. */
export function unpackedInUse(root: Root): string[] {
  if (!existsSync(root.unpacked)) return [];
  return withViews(root, (views) => views.flatMap(({ isInUse, copies }) => (isInUse ? copies.map(imageOf) : [])));
}

function isStored(root: Root, copy: string, doomed: string[]): boolean {
  const image = imageOf(copy);
  const derived = image.startsWith('derived/') ? findDerived(root, image.slice('derived/'.length)) : undefined;
  const expected = image.startsWith('derived/') ? derived : findWholeManifest(root, image);
  const isGoing = (derived?.inputs ?? [image]).some((fullName) => doomed.includes(fullName));
  return expected !== undefined && !isGoing && copyName(image, expected) === copy;
}

export interface UnpackedGcOptions {
  /** Packages that count as gone, though a dry run has left them. */
  doomed: string[];
  /** Also delete what the store still has. */
  caches?: boolean | undefined;
  dryRun?: boolean | undefined;
}

/** Returns the bytes that it frees. While a command is unpacking, it does nothing. */
export function collectUnpacked(root: Root, { doomed, caches, dryRun }: UnpackedGcOptions): number {
  if (!existsSync(root.unpacked)) return 0;
  const locks = writerLocks(root);
  try {
    if (!locks.tryLock(`job ${UNPACK_JOB}`, 'exclusive')) return 0;
    return withViews(root, (views) => {
      const folderOf = (copy: string): string => join(copiesFolder(root), copy);
      const used = new Set(views.flatMap(({ isInUse, copies }) => (isInUse ? copies : [])));
      const all = listIfPresent(copiesFolder(root));
      const isWanted = (copy: string): boolean =>
        !caches && readRecord(folderOf(copy)) !== undefined && isStored(root, copy, doomed);
      const wanted = new Set(all.filter(isWanted));
      const going = all.filter((copy) => !used.has(copy) && !wanted.has(copy)).map(folderOf);
      const bytes = going.reduce((sum, folder) => sum + sizeOfTree(folder), 0);
      if (dryRun) return bytes;
      for (const { folder, copies, isInUse } of views)
        if (!isInUse && (copies.length === 0 || !copies.every((copy) => wanted.has(copy)))) removeView(folder);
      going.forEach(removeUnpacked);
      return bytes;
    });
  } finally {
    locks.close();
  }
}
