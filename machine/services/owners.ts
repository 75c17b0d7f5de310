/** Does the lines of tmpfiles.d that systemd-tmpfiles refuses. It follows no link that a user could have made. */
import {
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  symlinkSync,
} from 'node:fs';
import { basename, dirname } from 'node:path';
import { explain, ignoring, RopkgError } from '../../base/errors';
import { ifPresent, listIfPresent, READ_NOW, withFile, writeAtomically } from '../../base/fs/files';
import type { Ids } from '../../base/ids';
import { fromBytes, toBytes } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import { type ConfigFiles, type Problem, readConfFiles } from '../../systemd/config-files';
import { systemSpecifiers } from '../../systemd/specifiers';
import { applyTmpfiles, type FileRights, type FileStatus, type TmpfilesTree } from '../../systemd/tmpfiles/apply';
import { parseTmpfiles, TMPFILES } from '../../systemd/tmpfiles/lines';
import { divideLines } from './tmpfiles';

const inFolder = (fd: number, name: string): string => `/proc/self/fd/${fd}/${name}`;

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
function atPath<Result>(path: string, use: (place: string) => Result): Result | undefined {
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

function statusAt(place: string): FileStatus | undefined {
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

function refuse(path: string): never {
  throw new RopkgError('invalid', `cannot set up ${path}: an import writes no line that overwrites or removes`);
}

/** The machine's own files, as far as the lines of imports need them. Each step resolves its path anew. */
const LIVE_TREE: TmpfilesTree = {
  resolve: (path) => path,
  status: (path) => atPath(path, statusAt),
  below: (path) => {
    const flags = constants.O_DIRECTORY | constants.O_NOFOLLOW;
    const names = atPath(path, (place) => withFile(place, flags, (fd) => readdirSync(inFolder(fd, '')))) ?? [];
    const paths = names.map((name) => `${path}/${toBytes(name)}`);
    return paths.flatMap((each) => [
      each,
      ...(LIVE_TREE.status(each)?.kind === 'directory' ? LIVE_TREE.below(each) : []),
    ]);
  },
  makeFolder: (path) => atPath(path, (place) => mkdirSync(place, 0o755)),
  makeLink: (path, target) => atPath(path, (place) => symlinkSync(fromBytes(target), place)),
  copy: (from, to) =>
    atPath(to, (place) => {
      const source = fromBytes(from);
      writeAtomically(place, readFileSync(source), { mode: lstatSync(source).mode & 0o755, durable: true });
    }),
  setRights: (path, rights) =>
    atPath(path, (place) =>
      ignoring(['ENOENT', 'ELOOP'], () =>
        withFile(place, READ_NOW | constants.O_NOFOLLOW, (fd) => setRightsOfOpenFile(fd, rights)),
      ),
    ),
  writeFile: refuse,
  remove: refuse,
};

const LIVE_FILES: ConfigFiles = {
  list: (folder) => listIfPresent(fromBytes(folder)).map(toBytes),
  read: (path) => ifPresent(() => readFileSync(fromBytes(path), 'latin1')),
  linkTarget: () => undefined,
};

/** Returns those that have failed. It is left to systemd-tmpfiles to report a line that cannot be read. */
export function applyRefusedLines(ids: Ids, files: ConfigFiles = LIVE_FILES): Problem[] {
  const { lines } = parseTmpfiles(readConfFiles(files, [TMPFILES]), systemSpecifiers(files, HOST_ARCH));
  return applyTmpfiles(LIVE_TREE, divideLines(lines).refused, ids);
}
