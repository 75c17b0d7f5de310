/** Finds and mends a root that was copied with its symlinks followed, as by `cp -rL`, `rsync -L` or `tar -h`. */
import { existsSync, lstatSync, readdirSync, readFileSync, renameSync, rmdirSync, type Stats } from 'node:fs';
import { basename, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { isTemporary, listIfPresent, makeFolder, removeTree } from '../../base/fs/files';
import { currentNumber, makeCurrent } from '../../store/generations';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import { profilePath, profilesFolder, ROOT_MARK, withProfileLock } from '../profile/places';

export interface FollowedLink {
  /** A file or folder where a symlink should be. */
  path: string;
  mend(): void;
}

const statsOf = (path: string): Stats | undefined => ignoring(['ENOENT', 'ENOTDIR'], () => lstatSync(path));
const isFile = (path: string): boolean => statsOf(path)?.isFile() ?? false;
const isFolder = (path: string): boolean => statsOf(path)?.isDirectory() ?? false;
const registry = (root: Root): string => join(root.state, 'projects');
const copiesFolder = (root: Root): string => join(root.state, 'copied-locks');

function isSameTree(a: string, b: string): boolean {
  if (isFile(a) && isFile(b)) return readFileSync(a).equals(readFileSync(b));
  if (!isFolder(a) || !isFolder(b)) return false;
  const names = readdirSync(a);
  return names.length === readdirSync(b).length && names.every((name) => isSameTree(join(a, name), join(b, name)));
}

/** The root's `bin`, `lib` and `include` may be the user's own. Only what repeats the copied profile is ropkg's. */
function copiedPrefix(root: Root): FollowedLink[] {
  const profile = profilePath(root);
  const bin = join(root.path, 'bin');
  if (!isFolder(profile) || !isFolder(bin) || !isFolder(join(profile, 'bin'))) return [];
  const shims = readdirSync(join(profile, 'bin')).filter((name) => name !== ROOT_MARK);
  const present = shims.filter((name) => statsOf(join(bin, name)));
  if (!present.every((name) => isSameTree(join(bin, name), join(profile, 'bin', name)))) return [];
  if (present.length === 0 && readdirSync(bin).some((name) => name !== ROOT_MARK)) return [];
  const mendBin = (): void => {
    for (const name of [ROOT_MARK, ...present]) removeTree(join(bin, name));
    ignoring(['ENOTEMPTY'], () => rmdirSync(bin));
  };
  return [
    ...['lib', 'include']
      .filter((name) => isSameTree(join(root.path, name), join(profile, name)))
      .map((name) => ({ path: join(root.path, name), mend: () => removeTree(join(root.path, name)) })),
    { path: bin, mend: mendBin },
  ];
}

/** A profile is written again when it is next needed. */
function copiedProfiles(root: Root): FollowedLink[] {
  const folder = profilesFolder(root);
  const names = listIfPresent(folder);
  return names
    .filter((name) => !name.includes('.') && isFolder(join(folder, name)))
    .map((name) => ({
      path: join(folder, name),
      mend: () => {
        for (const each of [...names.filter((slot) => slot.startsWith(`${name}.`)), name])
          removeTree(join(folder, each));
      },
    }));
}

/** The copy of a lock no longer says where its project is. It is put aside, for gc to read. */
export function copiedProjects(root: Root): FollowedLink[] {
  return listIfPresent(registry(root))
    .map((name) => join(registry(root), name))
    .filter((path) => !isTemporary(basename(path)) && isFile(path))
    .map((path) => ({ path, mend: () => renameSync(path, join(makeFolder(copiesFolder(root)), basename(path))) }));
}

/** The locks that were put aside, for the projects that have not been used in this root since. */
export function copiedLocks(root: Root): string[] {
  return listIfPresent(copiesFolder(root))
    .filter((name) => !statsOf(join(registry(root), name)))
    .map((name) => join(copiesFolder(root), name));
}

/** In the order in which they must be mended: `bin` is recognized by the profile. */
export function findFollowedLinks(root: Root): FollowedLink[] {
  const current = join(root.state, 'current');
  return [
    ...(isFile(current) ? [{ path: current, mend: () => makeCurrent(root, currentNumber(root)) }] : []),
    ...copiedProjects(root),
    ...copiedPrefix(root),
    ...copiedProfiles(root),
  ];
}

/** The shims are left for the after-switch step to write. */
export function mendFollowedLinks(root: Root): void {
  if (!existsSync(root.state)) return;
  exclusively(root, () =>
    withProfileLock(root, () => {
      for (const { mend } of findFollowedLinks(root)) mend();
    }),
  );
}
