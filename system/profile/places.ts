/** Where profiles lie. A profile is the folder of shims and shared files of the current generation, or of one project. */
import { existsSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { errnoOf, ignoring, RopkgError } from '../../base/errors';
import { readIfPresent, setLink, UNREACHABLE, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { COMMAND_RULES } from '../../store/commands';
import { writerLocks } from '../../store/locking';
import { Root } from '../../store/root';

/**
 * Among the shims, they say whose those are. No command's name starts with a dot. The first holds the root's path, since a
 * symlink would lead a copy that follows it round and round. The second is a symlink.
 */
export const ROOT_MARK = '.root';
export const PROJECT_MARK = '.project';

export function profilesFolder(root: Root): string {
  return join(root.state, 'profiles');
}

/** The files that were copied out of images, in one folder for each package that was asked for. */
export function exportsFolder(root: Root): string {
  return join(root.state, 'exports');
}

/** What follows a full name there. The rules for commands decide which of its dependencies' files a package brings. */
export const EXPORT_SUFFIX: string = `@${COMMAND_RULES}`;
/** In `exportsFolder`. Profiles have a `share` only if it exists, and are written again when it changes. */
export const EXPORTS_MARK = '.enabled';
/** In `exportsFolder`: ropkg's own completions. */
export const OWN_EXPORTS = '.ropkg';

/** One spelling for a project, whichever symlinks led to its folder. */
export function canonicalProject(projectFile: string): string {
  const folder = dirname(resolve(projectFile));
  return join(ignoring(UNREACHABLE, () => realpathSync.native(folder)) ?? folder, basename(projectFile));
}

export function projectKey(projectFile: string): string {
  return sha256(canonicalProject(projectFile)).slice(0, 20);
}

/** A symlink to one of the profile's slots, which lie beside it as `<name>.0`, `<name>.1` and so on. */
export function profilePath(root: Root, projectFile?: string): string {
  return join(profilesFolder(root), projectFile === undefined ? 'default' : projectKey(projectFile));
}

/** The shims of every interpreter that the profile has ever had. */
export function keptFolder(profile: string): string {
  return `${profile}.kept`;
}

/** The prefix for `npm install -g` and `gem install`. */
export function installedFolder(profile: string): string {
  return `${profile}.installed`;
}

/** The folder of their commands, for PATH. A profile that has never had npm or gem has none. */
export function installedCommands(profile: string): string[] {
  return [join(installedFolder(profile), 'bin')].filter((folder) => !folder.includes(':') && existsSync(folder));
}

/** The project's files for editors. They know it as `SYSROOT` in the profile, which outlasts a rename. */
export function sysrootFolder(profile: string): string {
  return `${profile}.sysroot`;
}

export const SYSROOT = 'sysroot';

/** A project that only cannot be reached at the moment is not gone. */
export function isGone(projectFile: string | undefined): boolean {
  try {
    return projectFile === undefined || !statSync(projectFile).isFile();
  } catch (error) {
    const errno = errnoOf(error) ?? '';
    if (!UNREACHABLE.includes(errno)) throw error;
    return errno === 'ENOENT' || errno === 'ENOTDIR';
  }
}

/** Undefined if there is no symlink at `path`. */
export function linkTarget(path: string): string | undefined {
  return ignoring([...UNREACHABLE, 'EINVAL'], () => readlinkSync(path));
}

/** What `<root>/bin` holds if it is ropkg's. */
export const BIN_TARGET = 'var/lib/ropkg/profiles/default/bin';

/** The folder for PATH: `<root>/bin`, unless that is something else, as in the root `/`. */
export function shimFolder(root: Root): string {
  const short = join(root.path, 'bin');
  const target = linkTarget(short);
  const isOurs = target === undefined ? !existsSync(short) : target === BIN_TARGET;
  return isOurs ? short : join(profilePath(root), 'bin');
}

/** A system that `pack` made has its commands in /usr. */
export function hasProfiles(root: Root): boolean {
  return !existsSync(root.machineFile);
}

export function writeMarks(shims: string, root: Root, projectFile: string | undefined): void {
  const mark = join(shims, ROOT_MARK);
  if (readIfPresent(mark) !== root.path) writeAtomically(mark, root.path);
  if (projectFile !== undefined) setLink(join(shims, PROJECT_MARK), canonicalProject(projectFile));
}

/** `folder` is any spelling of a profile's `bin`. */
export function ownerOfShims(folder: string): { root: Root; projectFile: string | undefined } {
  const root = readIfPresent(`${folder}/${ROOT_MARK}`);
  if (root === undefined) {
    throw new RopkgError('not-found', `${folder} is not a folder of ropkg's shims`, {
      hint: 'run `ropkg env`, which writes them again.',
    });
  }
  const projectFile = linkTarget(`${folder}/${PROJECT_MARK}`);
  if (projectFile !== undefined && isGone(projectFile)) {
    throw new RopkgError('not-found', `this command belongs to the project ${projectFile}, which is gone`, {
      hint: 'if its folder was renamed, run `ropkg allow` there. Otherwise make the venv, script or program again.',
    });
  }
  return { root: Root.choose(root), projectFile };
}

/** Runs a step that changes profiles. It may be inside `exclusively`, but must not call that. */
export function withProfileLock<Result>(root: Root, step: () => Result): Result {
  const locks = writerLocks(root);
  try {
    locks.lock('profiles', 'exclusive');
    return step();
  } finally {
    locks.close();
  }
}

/** The commands of each package that was asked for, by its full name. */
export type Commands = Record<string, string[]>;
