/** Whether another user could have chosen what a path leads to. docs/security.md gives the rules. */
import { lstatSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { ignoring, RopkgError } from '../errors';
import { hiddenUid, isPrivateGroup, nameOfUser, trustedUsers } from '../process/users';
import { isInside, UNREACHABLE } from './files';

/** The kernel's own limit. */
const MAX_LINKS = 40;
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
  const ahead = path.split('/');
  let folder = '/';
  let links = 0;
  let isOpenFolder = false;

  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    const at = join(folder, name);
    const stats = look(at);
    if (!stats) return { exists: false };
    let doubt: string | undefined;
    if (!users.includes(stats.uid)) {
      // Every way leads through the superuser's folders, so a hidden owner must do for those.
      const isOnTheWay = stats.isDirectory() || (stats.isSymbolicLink() && ahead.length > 0 && !isOpenFolder);
      if (stats.uid !== hiddenUid()) doubt ??= `${at} belongs to ${nameOfUser(stats.uid)}`;
      else if (!(acceptsHidden || isOnTheWay || isSuperusers(path) || isSuperusers(at)))
        doubt ??= `${at} belongs to another user, and a view does not show which`;
    }
    const writers = otherWriters(stats, users);
    if (writers) doubt ??= `${writers} can write to ${at}`;
    if (doubt) return { exists: look(path) !== undefined, doubt };
    if (!stats.isSymbolicLink()) [folder, isOpenFolder] = [at, (stats.mode & OTHER_WRITE) !== 0];
    else if (++links > MAX_LINKS) return { exists: false };
    else ahead.unshift(...absoluteTarget(at).split('/'));
    if (stats.isSymbolicLink()) folder = '/';
  }
  return { exists: true };
}

/** `..` is left in, since it may follow a further symlink. */
function absoluteTarget(link: string): string {
  const target = readlinkSync(link);
  return isAbsolute(target) ? target : `${dirname(link)}/${target}`;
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

/** Returns whether the path exists. */
export function requireTrusted(path: string, options?: TrustOptions): boolean {
  const { exists, doubt } = examine(path, options);
  if (doubt) throw untrusted(path, doubt);
  return exists;
}
