/** Moves the upper folder of an overlay into the system below it. After a power cut, it can go on where it was. */
import {
  chmodSync,
  lchownSync,
  linkSync,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  type Stats,
  utimesSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { makeFolder, removeFile, removeTree } from '../../base/fs/files';

const statsOf = (path: string): Stats | undefined => ignoring(['ENOENT', 'ENOTDIR'], () => lstatSync(path));
/** An overlay's mark for what was deleted. */
const isWhiteout = (stats: Stats): boolean => stats.isCharacterDevice() && stats.rdev === 0;

function isSameFile(a: string, b: string): boolean {
  const first = statsOf(a);
  const second = statsOf(b);
  if (!first?.isFile() || !second?.isFile() || first.size !== second.size) return false;
  return first.size < 2 ** 30 && readFileSync(a).equals(readFileSync(b));
}

/** Compares only the last names of the targets, since a script, an image and /etc each spell a target in their own way. */
export function isSameLink(a: string, b: string): boolean {
  const [first, second] = [a, b].map((link) => statsOf(link)?.isSymbolicLink() && basename(readlinkSync(link)));
  return typeof first === 'string' && first === second;
}

export interface ChangeRules {
  /** Paths at which the overlay started with nothing, or with this other file. */
  undone: Map<string, string | undefined>;
  /** Paths that are not the scripts' to change. */
  reserved: Set<string>;
  /** The `fileTimeNow` from before the overlay was mounted. */
  started: number;
}

/**
 * The time that the file system would give a file now. `Date.now()` cannot be compared with a file's time: it has no
 * fractions of a millisecond, and files get theirs from a clock that may lag. It changes the times of `folder`.
 */
export function fileTimeNow(folder: string): number {
  const now = new Date();
  utimesSync(folder, now, now);
  return lstatSync(folder).ctimeMs;
}

/** Takes out of `changes` what must not reach the system at `top`: what changes nothing, is reserved, or is out of date. */
export function dropUnwantedChanges(changes: string, top: string, rules: ChangeRules, folder = '/'): void {
  const { undone, reserved, started } = rules;
  // A time in the future is from before the clock was set back.
  const hasChangedMeanwhile = ({ ctimeMs }: Stats): boolean => ctimeMs > started && ctimeMs <= fileTimeNow(changes);
  for (const path of readdirSync(join(changes, folder)).map((name) => join(folder, name))) {
    const source = join(changes, path);
    const original = undone.get(path);
    const stats = lstatSync(source);
    const live = statsOf(join(top, path));
    const isNeedless = original
      ? isSameFile(source, original)
      : undone.has(path) && (isWhiteout(stats) || isSameLink(source, join(top, path)));
    if (stats.isDirectory() && !live) continue;
    if (stats.isDirectory() && live?.isDirectory()) dropUnwantedChanges(changes, top, rules, path);
    else if (isNeedless || reserved.has(path)) removeTree(source);
    else if (live && hasChangedMeanwhile(live)) {
      if (path.startsWith('/etc/')) throw new RopkgError('conflict', `${path} was changed while its script ran`);
      // A running program has written it, and its data is newer than the script's copy.
      removeTree(source);
    }
  }
}

function copyRights({ uid, gid, mode }: Stats, live: Stats, path: string): void {
  if (live.uid === uid && live.gid === gid && live.mode === mode) return;
  lchownSync(path, uid, gid);
  chmodSync(path, mode);
}

/** What is replaced or deleted is kept in `replaced`, at its path. */
export function moveIn(changes: string, top: string, replaced: string, folder = '/'): void {
  for (const path of readdirSync(join(changes, folder)).map((name) => join(folder, name))) {
    const source = join(changes, path);
    const target = join(top, path);
    const backup = join(replaced, path);
    const stats = lstatSync(source);
    const live = statsOf(target);
    if (stats.isDirectory() && live?.isDirectory()) {
      // ropkg made the top folders of the overlays, so their owners and modes are not the script's doing.
      if (folder !== '/') copyRights(stats, live, target);
      moveIn(changes, top, replaced, path);
      continue;
    }
    if (live && isSameFile(source, target)) {
      copyRights(stats, live, target);
      continue;
    }
    if (live) {
      makeFolder(dirname(backup));
      const isAtomic = !live.isDirectory() && !stats.isDirectory() && !isWhiteout(stats);
      if (isAtomic) ignoring(['EEXIST'], () => linkSync(target, backup));
      else renameSync(target, backup);
    }
    if (isWhiteout(stats)) removeFile(source);
    else renameSync(source, target);
  }
}
