import {
  accessSync,
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  existsSync,
  fdatasyncSync,
  lstatSync,
  mkdirSync,
  opendirSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CANNOT_WRITE, errnoOf, ignoring } from '../errors';
import { checked, native } from '../native';
import { creating } from './umask';

/** Runs a file operation; a file that is not there gives undefined. */
export function ifPresent<Result>(operation: () => Result): Result | undefined {
  return ignoring(['ENOENT'], operation);
}

/** What looking up a path can fail with, when the path came from someone else. */
export const UNREACHABLE: readonly string[] = [
  'ENOENT',
  'EACCES',
  'ENOTDIR',
  'ELOOP',
  'ENAMETOOLONG',
  'ENOTCONN',
  'ESTALE',
  'EIO',
];

/** Both are absolute and normal. A folder is inside itself. */
export function isInside(path: string, folder: string): boolean {
  return folder === '/' || path === folder || path.startsWith(`${folder}/`);
}

/** Opening a FIFO with these flags does not wait for a writer. */
export const READ_NOW: number = constants.O_RDONLY | constants.O_NONBLOCK;

export function isExecutable(path: string): boolean {
  return ignoring(UNREACHABLE, () => accessSync(path, constants.X_OK) ?? true) ?? false;
}

/** A path that does not exist yet counts as writable. */
export function isWritable(path: string): boolean {
  return ignoring(CANNOT_WRITE, () => ifPresent(() => accessSync(path, constants.W_OK)) ?? true) ?? false;
}

export function readIfPresent(path: string): string | undefined {
  // Asked for text, Node reads 8 KiB at a time, which is several times slower for a large file.
  return ifPresent(() => readFileSync(path).toString());
}

export function listIfPresent(directory: string): string[] {
  return ifPresent(() => readdirSync(directory)) ?? [];
}

export function removeFile(path: string): void {
  ifPresent(() => unlinkSync(path));
}

function makeWritable(folder: Buffer): void {
  chmodSync(folder, 0o700);
  for (const name of readdirSync(folder, 'buffer')) {
    const path = Buffer.concat([folder, Buffer.from('/'), name]);
    if (lstatSync(path).isDirectory()) makeWritable(path);
  }
}

/** Also where an archive or a build has made folders read-only. */
export function removeTree(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true });
  } catch (error) {
    if (!['EACCES', 'ENOTEMPTY'].includes(errnoOf(error) ?? '') || !isWritable(dirname(path))) throw error;
    ignoring(['EPERM', 'ENOENT'], () => makeWritable(Buffer.from(path)));
    rmSync(path, { recursive: true, force: true });
  }
}

/** Node's own recursion never ends under /proc, and reports a read-only or full file system as ENOENT. */
function makeWithParents(path: string): void {
  const isThere = (): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  if (isThere()) return;
  const parent = dirname(path);
  if (parent !== path && !existsSync(parent)) makeWithParents(parent);
  try {
    mkdirSync(path);
  } catch (error) {
    // Another process may have been quicker.
    if (errnoOf(error) !== 'EEXIST' || !isThere()) throw error;
  }
}

export function makeFolder(path: string): string {
  creating(path, () => makeWithParents(path));
  return path;
}

export function uniqueSuffix(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2, 10)}`;
}

/** For a folder with very many entries, of which the caller keeps few. In no order. */
export function* eachName(folder: string): Generator<string> {
  const listing = ifPresent(() => opendirSync(folder, { bufferSize: 256 }));
  try {
    for (let entry = listing?.readSync(); entry; entry = listing?.readSync()) yield entry.name;
  } finally {
    listing?.closeSync();
  }
}

/** A hidden name beside `path`, for a file that is not whole yet. */
export function temporaryBeside(path: string): string {
  return join(dirname(path), `.${basename(path).slice(0, 200)}.${uniqueSuffix()}.tmp`);
}

export function isTemporary(name: string): boolean {
  return name.startsWith('.') && name.endsWith('.tmp');
}

export function writeFully(fd: number, data: Uint8Array, position: number): void {
  for (let done = 0; done < data.length; ) done += writeSync(fd, data, done, data.length - done, position + done);
}

/** Reads `length` bytes, or fewer at the end of the file. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.subarray(0, readSync(fd, buffer, 0, length, position));
}

export function withFile<Result>(path: string | Buffer, flags: string | number, use: (fd: number) => Result): Result {
  const fd = openSync(path, flags);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Waits until all that has been written to the file system of `path` is on its disk. */
export function syncFileSystem(path: string): void {
  withFile(path, 'r', (fd) => checked(native().syncFileSystem(fd), 'syncfs', path));
}

/** Lets `create` make a file under a hidden name, then renames it to `path`. */
export function replaceAtomically(path: string, create: (temporary: string) => void): void {
  const temporary = temporaryBeside(path);
  try {
    creating(path, () => create(temporary));
    renameSync(temporary, path);
  } catch (error) {
    removeFile(temporary);
    // A failed write has no path of its own, and the hidden name would mean nothing to the user.
    throw errnoOf(error) ? Object.assign(error as Error, { path }) : error;
  }
}

/** Makes `path` a symlink to `target`, unless it is one. */
export function setLink(path: string, target: string): void {
  if (ignoring(['ENOENT', 'EINVAL'], () => readlinkSync(path)) !== target)
    replaceAtomically(path, (temporary) => symlinkSync(target, temporary));
}

export interface WriteOptions {
  mode?: number;
  /** Whatever the umask. */
  exactMode?: boolean;
  /** Wait for the disk. For files that could not be made again after a power loss. */
  durable?: boolean;
}

/** Readers see the old file or the new one, never a part. */
export function writeAtomically(path: string, data: string | Uint8Array, options: WriteOptions = {}): void {
  replaceAtomically(path, (temporary) => {
    writeFileSync(temporary, data, { mode: options.mode ?? 0o666, flag: 'wx' });
    if (options.exactMode) chmodSync(temporary, options.mode ?? 0o644);
    if (options.durable) withFile(temporary, 'r', fdatasyncSync);
  });
}

/** Renames, or copies and then renames if the two paths are on different file systems. */
export function moveFile(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    if (errnoOf(error) !== 'EXDEV') throw error;
    replaceAtomically(to, (temporary) => copyFileSync(from, temporary));
    unlinkSync(from);
  }
}

export function sizeOfTree(path: string): number {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats?.isDirectory()
    ? listIfPresent(path).reduce((sum, name) => sum + sizeOfTree(join(path, name)), 0)
    : (stats?.size ?? 0);
}
