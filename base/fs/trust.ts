/** Whether another user could have chosen what a path leads to. docs/security.md gives the rules. */

import { lstatSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { ignoring, RopkgError } from '../errors';
import { hiddenUid, isPrivateGroup, nameOfUser, trustedUsers } from '../process/users';
import { isInside, UNREACHABLE } from './files';
import { type PathEntry, resolvePath } from './resolve-path';

const STICKY = 0o1000;
const GROUP_WRITE = 0o020;
const OTHER_WRITE = 0o002;

/** Where a file is taken for the superuser's when a user namespace hides its owner. */
const superuserFolders = new Set(['/etc', '/usr']);

export interface TrustOptions {
  /** Those who may own the path and the way to it. */
  users?: readonly number[];
  /** Take every hidden owner for the superuser. */
  acceptsHidden?: boolean;
}

export interface Verdict {
  exists: boolean;
  /** Why the path is not trusted, as a clause. */
  doubt?: string | undefined;
}

export function addSuperuserFolder(folder: string): void {
  superuserFolders.add(folder);
}

function isExempt(path: string): boolean {
  const folders = process.env.ROPKG_TRUSTED?.split(':').filter(isAbsolute) ?? [];
  return folders.some((folder) => isInside(path, resolve(folder)));
}

function otherWriters(stats: Stats, users: readonly number[]): string | undefined {
  // In a sticky folder, others can add names but not replace ours.
  if (stats.isSymbolicLink() || stats.isCharacterDevice() || (stats.isDirectory() && stats.mode & STICKY)) return;
  if (stats.mode & OTHER_WRITE) return 'every user';
  return stats.mode & GROUP_WRITE && !isPrivateGroup(stats.gid, users) ? `group ${stats.gid}` : undefined;
}

/**
 * Looks at every folder and symlink on the way, from the top. Nobody else can change a path that exists and passes, so
 * it may be opened afterwards. One that does not exist may yet be made by another user, in a sticky folder.
 */
export function examine(given: string, { users = trustedUsers(), acceptsHidden }: TrustOptions = {}): Verdict {
  const path = resolve(given);
  const look = (each: string): Stats | undefined =>
    ignoring([...UNREACHABLE, 'EPERM'], () => lstatSync(each, { throwIfNoEntry: false }));
  if (isExempt(path)) return { exists: look(path) !== undefined };
  const isSuperusers = (each: string): boolean => [...superuserFolders].some((folder) => isInside(each, folder));
  const isInOpenFolder = (each: string): boolean => ((look(dirname(each))?.mode ?? OTHER_WRITE) & OTHER_WRITE) !== 0;

  const doubtAbout = (at: string, stats: Stats, isLast: boolean): string | undefined => {
    if (!users.includes(stats.uid)) {
      if (stats.uid !== hiddenUid()) return `${at} belongs to ${nameOfUser(stats.uid)}`;
      // Every way leads through the superuser's folders, so a hidden owner must do for those.
      const isOnTheWay = stats.isDirectory() || (stats.isSymbolicLink() && !isLast && !isInOpenFolder(at));
      if (!(acceptsHidden || isOnTheWay || isSuperusers(path) || isSuperusers(at)))
        return `${at} belongs to another user, and a view does not show which`;
    }
    const writers = otherWriters(stats, users);
    return writers && `${writers} can write to ${at}`;
  };

  let doubt: string | undefined;
  // The first doubt ends the walk, as a missing file does.
  const lookUp = (at: string, isLast: boolean): PathEntry | undefined => {
    const stats = look(at);
    doubt = stats && doubtAbout(at, stats, isLast);
    if (!stats || doubt) return undefined;
    if (stats.isSymbolicLink()) return { kind: 'symlink', target: readlinkSync(at) };
    return { kind: stats.isDirectory() ? 'directory' : 'file' };
  };
  const exists = lookUp('/', false) !== undefined && !resolvePath(path, true, lookUp).error;
  return doubt ? { exists: look(path) !== undefined, doubt } : { exists };
}

/** The owner of a folder that the user has named, unless anyone could have made it there first, as in /tmp. */
export function ownerIfUnplanted(path: string): number[] {
  const real = ignoring(UNREACHABLE, () => realpathSync(path));
  if (real === undefined) return [];
  const { uid } = statSync(real);
  for (const start of new Set([path, real]))
    for (let at = start; at !== '/'; at = dirname(at))
      if (lstatSync(at).uid === uid && statSync(dirname(at)).mode & OTHER_WRITE) return [];
  return [uid];
}

export function untrusted(what: string, doubt: string): RopkgError {
  return new RopkgError('untrusted', `cannot trust ${what}: ${doubt}`, {
    hint: 'change its owner or mode, or name a folder that you trust in ROPKG_TRUSTED.',
  });
}

/** The warning for a file that is not used for this reason. */
export function passedOver(path: string, doubt: string): string {
  return `passed over ${path}: ${doubt}. To use it, change its owner or mode, or name its folder in ROPKG_TRUSTED`;
}

/** Returns whether the path exists. */
export function requireTrusted(path: string, options?: TrustOptions): boolean {
  const { exists, doubt } = examine(path, options);
  if (doubt) throw untrusted(path, doubt);
  return exists;
}
