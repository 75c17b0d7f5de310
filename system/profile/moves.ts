/** Venvs, scripts and programs have the path of a profile written into them. This keeps it working when things move. */
import { existsSync, renameSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { listIfPresent, makeFolder, removeTree, setLink, UNREACHABLE } from '../../base/fs/files';
import { lastingFront } from '../../base/home';
import type { Root } from '../../store/root';
import { stateFolder } from '../config/data-folders';
import {
  canonicalProject,
  installedFolder,
  isGone,
  keptFolder,
  linkTarget,
  profilePath,
  profilesFolder,
  sysrootFolder,
} from './places';

/** It has a symlink to each project's file, named after the identity of the file's folder. */
export function identitiesFolder(root: Root): string {
  return join(root.state, 'project-folders');
}

/** A rename keeps it. The time tells a folder from a deleted one that had its inode; a device's number may change at boot. */
export function folderIdentity(projectFile: string): string | undefined {
  const stats = ignoring(UNREACHABLE, () => statSync(dirname(projectFile), { bigint: true }));
  return stats && `${stats.ino}-${stats.birthtimeNs}`;
}

/** The file that this project had before its folder was renamed, if no other has taken that place. */
export function formerFile(root: Root, projectFile: string): string | undefined {
  const identity = folderIdentity(projectFile);
  const recorded = identity && linkTarget(join(identitiesFolder(root), identity));
  return recorded && recorded !== canonicalProject(projectFile) && isGone(recorded) ? recorded : undefined;
}

/** Data that an earlier project has left at this path is never replaced. */
function takeOverState(root: Root, former: string, projectFile: string): void {
  ignoring(['ENOENT', 'ENOTEMPTY', 'EEXIST'], () =>
    renameSync(stateFolder(root, former), stateFolder(root, projectFile)),
  );
}

/** Its data, what the user has installed, and the editors' folder go with the project. Call it before its profile is written. */
export function takeOverFolders(root: Root, former: string, projectFile: string): void {
  takeOverState(root, former, projectFile);
  for (const folderOf of [keptFolder, installedFolder, sysrootFolder]) {
    const from = folderOf(profilePath(root, former));
    const to = folderOf(profilePath(root, projectFile));
    if (!existsSync(from)) continue;
    // An earlier project at this path has left it.
    removeTree(to);
    renameSync(from, to);
  }
}

/** Call it once the profile is written: it may until then have led to the former one, if the folder was renamed back. */
export function recordFolder(root: Root, projectFile: string, former: string | undefined): void {
  if (former) setLink(profilePath(root, former), basename(profilePath(root, projectFile)));
  const identity = folderIdentity(projectFile);
  if (identity) setLink(join(makeFolder(identitiesFolder(root)), identity), canonicalProject(projectFile));
}

/** After ropkg has moved, mends the shims of all projects, so that none must be entered before its venv works again. */
export function followRopkg(root: Root): void {
  const record = join(root.state, 'front');
  const previous = linkTarget(record);
  const front = lastingFront();
  if (previous === front) return;
  const profiles = previous ? listIfPresent(profilesFolder(root)).filter((name) => name.includes('.')) : [];
  const folders = profiles.flatMap((name) => [
    join(profilesFolder(root), name),
    join(profilesFolder(root), name, 'bin'),
  ]);
  for (const link of folders.flatMap((folder) => listIfPresent(folder).map((name) => join(folder, name)))) {
    const target = linkTarget(link) ?? '';
    const moved = join(dirname(front), basename(target));
    if (isAbsolute(target) && dirname(target) === dirname(previous ?? front) && !existsSync(target))
      setLink(link, moved);
  }
  setLink(record, front);
}
