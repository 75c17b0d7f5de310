/**
 * The shims that scripts and programs name. A shim in PATH must go with its package, or it would hide the host's command.
 * These are in no PATH and stay, so whatever names one gets an error that says what is missing.
 */
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, removeTree, setLink } from '../../base/fs/files';
import { lastingFront, nativeFile } from '../../base/home';
import { KEPT_SHIMS, LOADERS, STARTER } from '../../fuse/view-path';
import type { Root } from '../../store/root';
import { keptFolder, linkTarget, profilePath, withProfileLock, writeMarks } from './places';

export function keepShims(root: Root, slot: string, names: string[], projectFile: string | undefined): void {
  const kept = makeFolder(keptFolder(profilePath(root, projectFile)));
  writeMarks(kept, root, projectFile);
  for (const name of names) setLink(join(kept, name), lastingFront());
  const link = join(slot, 'bin', KEPT_SHIMS);
  // A copy of the root that followed symlinks has a folder here.
  if (linkTarget(link) === undefined) removeTree(link);
  setLink(link, `../../${basename(kept)}`);
}

/** Compiled programs name one of the loaders as their ELF interpreter. A root that cannot be written gets none. */
export function keepLoaders(root: Root, projectFile: string | undefined): void {
  const profile = profilePath(root, projectFile);
  const kept = join(profile, 'bin', KEPT_SHIMS);
  const loaders = Object.values(LOADERS).map((name) => join(kept, name));
  if (!existsSync(profile) || loaders.every((path) => linkTarget(path) === nativeFile('loader'))) return;
  ignoring(CANNOT_WRITE, () =>
    withProfileLock(root, () => {
      keepShims(root, profile, [STARTER], projectFile);
      for (const path of loaders) setLink(path, nativeFile('loader'));
    }),
  );
}
