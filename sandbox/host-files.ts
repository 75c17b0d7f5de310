/** Looks at the host's files by paths that are byte strings. What this user cannot reach counts as missing. */
import {
  closeSync,
  type Dirent,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { ignoring } from '../base/errors';
import { UNREACHABLE } from '../base/fs/files';

export type FileKind = 'folder' | 'link' | 'other';

/** The stamp of a path that leads nowhere. */
export const ABSENT = '-';

function at<Result>(path: string, look: (bytes: Buffer) => Result): Result | undefined {
  return ignoring([...UNREACHABLE, 'EINVAL', 'EPERM'], () => look(Buffer.from(path, 'latin1')));
}

function kindOf(entry: Pick<Dirent, 'isDirectory' | 'isSymbolicLink'>): FileKind {
  return entry.isDirectory() ? 'folder' : entry.isSymbolicLink() ? 'link' : 'other';
}

export function kindAt(path: string): FileKind | undefined {
  return at(path, (bytes) => kindOf(lstatSync(bytes)));
}

/** It touches no entry, so a dead mount in the folder cannot block it. */
export function entriesOf(folder: string): Map<string, FileKind> | undefined {
  const entries = at(folder, (bytes) => readdirSync(bytes, { withFileTypes: true, encoding: 'latin1' }));
  return entries && new Map(entries.map((entry) => [entry.name, kindOf(entry)]));
}

export function targetOf(path: string): string | undefined {
  return at(path, (bytes) => readlinkSync(bytes, 'latin1'));
}

export function realPathOf(path: string): string | undefined {
  return at(path, (bytes) => realpathSync.native(bytes, 'latin1'));
}

export function contentOf(path: string): string | undefined {
  return at(path, (bytes) => readFileSync(bytes, 'latin1'));
}

/** Undefined unless the path leads to a file that somebody may execute. */
export function modeOfProgram(path: string): number | undefined {
  const stats = at(path, (bytes) => statSync(bytes));
  return stats?.isFile() && stats.mode & 0o111 ? stats.mode : undefined;
}

/** The first bytes of a file. */
export function startOf(path: string, length: number): string | undefined {
  const fd = at(path, (bytes) => openSync(bytes, 'r'));
  if (fd === undefined) return undefined;
  try {
    const start = Buffer.allocUnsafe(length);
    return start.toString('latin1', 0, readSync(fd, start));
  } finally {
    closeSync(fd);
  }
}

export function isSameFile(one: string, other: string): boolean {
  const [first, second] = [one, other].map((path) => at(path, (bytes) => statSync(bytes, { bigint: true })));
  return first !== undefined && first.ino === second?.ino && first.dev === second.dev;
}

/** Changes whenever the file does, or a folder's list of names. front/follow.c computes the same. */
export function stampOf(path: string): string {
  const stats = at(path, (bytes) => statSync(bytes, { bigint: true }));
  return stats ? `${stats.ino}.${stats.size}.${stats.ctimeNs}` : ABSENT;
}

/**
 * Where times are whole seconds, or even pairs of them, a second change at about the same time leaves the stamp as it is.
 * So such a stamp is proof only if that time was over when this process started.
 */
export function isSettled(stamp: string): boolean {
  const seconds = /\.(\d+)0{9}$/.exec(stamp)?.[1];
  return seconds === undefined || Date.now() / 1000 - process.uptime() - Number(seconds) > 2;
}

export function isWithin(path: string, folder: string): boolean {
  return folder === '/' || path === folder || path.startsWith(`${folder}/`);
}
