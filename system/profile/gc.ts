/** Deletes the profiles of projects that are gone, and what else of profiles nothing uses. */
import { existsSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { errnoOf, ignoring } from '../../base/errors';
import { isTemporary, listIfPresent, removeTree, sizeOfTree, UNREACHABLE } from '../../base/fs/files';
import type { Root } from '../../store/root';
import { consentFolder, projectOfConsent } from './allow';
import { exportsFolder, linkTarget, PROJECT_MARK, profilePath, profilesFolder, withProfileLock } from './places';
import { readCommands, STAMP } from './write';

/** A project that only cannot be reached at the moment is not gone. */
function isGone(projectFile: string | undefined): boolean {
  try {
    return projectFile === undefined || !statSync(projectFile).isFile();
  } catch (error) {
    const errno = errnoOf(error) ?? '';
    if (!UNREACHABLE.includes(errno)) throw error;
    return errno === 'ENOENT' || errno === 'ENOTDIR';
  }
}

function findLeftovers(root: Root, going: Set<string>): string[] {
  const isCollected = (fullName: string): boolean => going.has(fullName) || !existsSync(root.manifest(fullName));
  const within = (folder: string, find: (path: string, name: string) => string[]): string[] =>
    listIfPresent(folder).flatMap((name) => (isTemporary(name) ? join(folder, name) : find(join(folder, name), name)));
  const inProfile = (path: string, name: string): string[] => {
    const profile = path.replace(/\.\d+$/, '');
    const isRoots = basename(profile) === basename(profilePath(root));
    // A view may have hidden the marks of the slot in use, and those of the others are as good.
    const slots = listIfPresent(profilesFolder(root)).filter((each) => each.startsWith(`${basename(profile)}.`));
    const marks = slots.map((slot) => linkTarget(join(profilesFolder(root), slot, 'bin', PROJECT_MARK)));
    if (!isRoots && marks.every(isGone)) return isMounted(root, slots) ? [] : [path];
    const isSpare = path !== profile && linkTarget(profile) !== name;
    const share = join(path, 'share');
    // Its hard links would keep the space of exported files.
    const isOutdated = isSpare && existsSync(share) && Object.keys(readCommands(path)).some(isCollected);
    return isOutdated ? [join(path, STAMP), share] : [];
  };
  return [
    ...within(profilesFolder(root), inProfile),
    ...within(exportsFolder(root), (path, name) => (!name.startsWith('.') && isCollected(name) ? [path] : [])),
    ...within(consentFolder(root), (path) => (isGone(projectOfConsent(path)) ? [path] : [])),
  ];
}

/** Whether this process is in a view that has its commands mounted in one of these slots. */
function isMounted(root: Root, slots: string[]): boolean {
  const folder = profilesFolder(root);
  const { dev } = statSync(folder);
  return slots.some((slot) => (ignoring(UNREACHABLE, () => statSync(join(folder, slot, 'bin')).dev) ?? dev) !== dev);
}

/** `going` are the packages that gc deletes. Returns the bytes that are freed. */
export function collectProfiles(root: Root, going: string[], dryRun: boolean): number {
  if (!existsSync(root.state)) return 0;
  return withProfileLock(root, () => {
    const leftovers = findLeftovers(root, new Set(going));
    const bytes = leftovers.reduce((sum, path) => sum + sizeOfTree(path), 0);
    if (!dryRun) leftovers.forEach(removeTree);
    return bytes;
  });
}
