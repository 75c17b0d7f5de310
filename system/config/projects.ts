/** Finds a folder's project file, and keeps the list of projects whose packages gc must spare. */
import { existsSync, readlinkSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errnoOf, ignoring, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, UNREACHABLE } from '../../base/fs/files';
import { examine, passedOver, untrusted } from '../../base/fs/trust';
import { quickHash } from '../../base/hash';
import { ownUsers } from '../../base/process/users';
import type { Root } from '../../store/root';

/** The names that a project's file may have. In one folder, the first counts. */
export const PROJECT_FILES: readonly string[] = ['ropkg.toml', 'system.toml'];

/** Why a file cannot be this user's project. sudo does not count: `sudo ropkg add` means the root's packages. */
function doubtAbout(path: string): string | undefined {
  const { doubt } = examine(path, { users: ownUsers() });
  return doubt ?? (ignoring(UNREACHABLE, () => statSync(path).isFile()) ? undefined : 'it is not a regular file');
}

/** For a project that was not found by `findProjectFile`, such as a shim's. */
export function requireTrustedProject(path: string): void {
  const doubt = existsSync(path) ? doubtAbout(path) : undefined;
  if (doubt) throw untrusted(path, doubt);
}

/** The nearest file at or above `folder` that can be trusted. `passOver` is told of each nearer one. */
function searchUpwards(
  root: Root,
  folder: string,
  passOver: (path: string, doubt: string) => void,
): string | undefined {
  for (let at = folder; ; at = dirname(at)) {
    for (const path of PROJECT_FILES.map((name) => join(at, name))) {
      if (path === root.systemFile || !existsSync(path)) continue;
      const doubt = doubtAbout(path);
      if (!doubt) return path;
      passOver(path, doubt);
    }
    if (at === '/') return undefined;
  }
}

/** The nearest file at or above `folder`. One that another user could have planted, say in /tmp, is passed over. */
export function findProjectFile(root: Root, folder: string, report: Report): string | undefined {
  return searchUpwards(root, folder, (path, doubt) => report({ type: 'warning', message: passedOver(path, doubt) }));
}

/** For a call that cannot do without a project, and has found none: throws if one was there and was passed over. */
export function refusePassedOver(root: Root, folder: string): void {
  searchUpwards(root, folder, (path, doubt) => {
    throw untrusted(path, doubt);
  });
}

export function requireProject(root: Root, report: Report, folder: string = process.cwd()): string {
  const path = findProjectFile(root, folder, report);
  if (path) return path;
  refusePassedOver(root, folder);
  throw new RopkgError('not-found', `there is no ropkg.toml in or above ${folder}`, {
    hint: 'start a project with `ropkg init`.',
  });
}

/** The working folder's project. A folder that has been deleted has none. */
export function findCurrentProject(root: Root, report: Report): string | undefined {
  const folder = ignoring(['ENOENT'], () => process.cwd());
  return folder === undefined ? undefined : findProjectFile(root, folder, report);
}

/** Where the root keeps the lock of a project whose folder cannot be written. */
export function fallbackLockOf(root: Root, lockPath: string): string {
  return join(root.state, 'project-locks', `${quickHash(lockPath).toString(36)}.lock`);
}

function registry(root: Root): string {
  return join(root.state, 'projects');
}

export function rememberProject(root: Root, lockPath: string): void {
  try {
    symlinkSync(lockPath, join(makeFolder(registry(root)), quickHash(lockPath).toString(36)));
  } catch (error) {
    if (!['EEXIST', 'EACCES', 'EROFS'].includes(errnoOf(error) ?? '')) throw error;
  }
}

/** The lock files of the projects that have been used. Some may be gone. */
export function projectLocks(root: Root): string[] {
  return listIfPresent(registry(root)).flatMap((name) => {
    const lockPath = readlinkSync(join(registry(root), name));
    const fallback = fallbackLockOf(root, lockPath);
    return existsSync(fallback) && existsSync(dirname(lockPath)) ? [lockPath, fallback] : [lockPath];
  });
}
