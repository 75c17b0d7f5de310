/** Lets root work in folders of other users. It follows no link that such a user could have made. Paths are byte strings. */
import { closeSync, constants, fchmodSync, fchownSync, fstatSync, lstatSync, openSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { explain, ignoring, RopkgError } from '../base/errors';
import { ifPresent, READ_NOW, withFile } from '../base/fs/files';
import { fromBytes, toBytes } from '../base/text/text';
import type { FileRights, FileStatus } from '../systemd/tmpfiles/apply';

export const inFolder = (fd: number, name: string): string => `/proc/self/fd/${fd}/${name}`;

/** It follows a symlink only in a folder of root's. */
function openFolder(path: string): number {
  if (path === '/') return openSync(path, constants.O_DIRECTORY);
  const above = openFolder(dirname(path));
  try {
    const flags = constants.O_DIRECTORY | (fstatSync(above).uid === 0 ? 0 : constants.O_NOFOLLOW);
    return openSync(inFolder(above, basename(path)), flags);
  } finally {
    closeSync(above);
  }
}

/** Gives `use` a name for the path whose folders nobody can swap meanwhile. Nothing is done if the folder is missing. */
export function atPath<Result>(path: string, use: (place: string) => Result): Result | undefined {
  let folder: number | undefined;
  try {
    folder = ifPresent(() => openFolder(dirname(fromBytes(path))));
    return folder === undefined ? undefined : use(inFolder(folder, basename(fromBytes(path))));
  } catch (error) {
    const cause = explain(error);
    throw cause?.reworded(`cannot set up ${path}: ${toBytes(cause.message).replace(/ \(\/proc\/.*/s, '')}`) ?? error;
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}

export function statusAt(place: string): FileStatus | undefined {
  const stats = lstatSync(place, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const plainKind = stats.isFile() ? 'file' : stats.isDirectory() ? 'directory' : 'other';
  const kind = stats.isSymbolicLink() ? 'symlink' : plainKind;
  return { kind, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid };
}

function setRightsOfOpenFile(fd: number, { mode, uid, gid }: FileRights): void {
  const stats = fstatSync(fd);
  if (!stats.isDirectory() && stats.nlink > 1) throw new RopkgError('conflict', 'it is a hard link');
  fchownSync(fd, uid, gid);
  fchmodSync(fd, mode);
}

/** Nothing is done to a link, or to a path that is missing. */
export function setRightsAt(path: string, rights: FileRights): void {
  atPath(path, (place) =>
    ignoring(['ENOENT', 'ELOOP'], () =>
      withFile(place, READ_NOW | constants.O_NOFOLLOW, (fd) => setRightsOfOpenFile(fd, rights)),
    ),
  );
}
