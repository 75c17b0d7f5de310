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
  readFileSync,
  symlinkSync,
} from 'node:fs';
import { basename, dirname } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { READ_NOW, withFile, writeAtomically } from '../../base/fs/files';
import { gidOf, type Ids, uidOf } from '../ids';
import type { Line } from './tmpfiles';

const inFolder = (fd: number, name: string): string => `/proc/self/fd/${fd}/${name}`;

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

function create(place: string, { type, argument }: Line): void {
  if (type === 'd') mkdirSync(place, 0o755);
  else if (type === 'L') symlinkSync(argument, place);
  else if (type === 'C')
    writeAtomically(place, readFileSync(argument), { mode: lstatSync(argument).mode & 0o755, durable: true });
}

function setRights(fd: number, { mode, user = 'root', group = 'root' }: Line, ids: Ids): void {
  const uid = uidOf(ids, user);
  const gid = gidOf(ids, group);
  const stats = fstatSync(fd);
  if (uid === undefined || gid === undefined) throw new RopkgError('not-found', `there is no ${user}:${group}`);
  if (!stats.isDirectory() && stats.nlink > 1) throw new RopkgError('conflict', 'it is a hard link');
  const bits = Number.parseInt(mode as string, 8);
  if (stats.uid === uid && stats.gid === gid && (stats.mode & 0o7777) === bits) return;
  fchownSync(fd, uid, gid);
  fchmodSync(fd, bits);
}

export function applyLine(line: Line, ids: Ids): void {
  const folder = ignoring(['ENOENT'], () => openFolder(dirname(line.path)));
  if (folder === undefined) return;
  try {
    const place = inFolder(folder, basename(line.path));
    if (!lstatSync(place, { throwIfNoEntry: false })) create(place, line);
    if (line.mode === undefined) return;
    ignoring(['ENOENT', 'ELOOP'], () =>
      withFile(place, READ_NOW | constants.O_NOFOLLOW, (fd) => setRights(fd, line, ids)),
    );
  } finally {
    closeSync(folder);
  }
}
