/** Makes room for Makefiles that ignore DESTDIR, or take the usual folders for granted. */
import { readdirSync, realpathSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { makeFolder, UNREACHABLE } from '../../base/fs/files';
import { findInode } from '../../squashfs/content';
import { withImage } from '../../squashfs/reader';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';

const LOCAL = '/usr/local';
const MANUALS = ['man', 'share/man'].flatMap((folder) => [1, 3, 5, 6, 8].map((section) => `${folder}/man${section}`));
const USUAL = ['bin', 'sbin', 'games', 'lib', 'include', 'share/doc', 'share/info', ...MANUALS].join(' ');

interface Destination {
  /** DESTDIR, on the host. */
  destination: string;
  prefix: string;
}

/** The step that runs `install`, and if that fails, runs it again with the usual folders. It leaves none of them empty. */
export function withUsualFolders(install: string): string {
  const inEach = (command: string): string =>
    `for top in "$PREFIX" ${LOCAL}; do (cd "$DESTDIR$top" && ${command} ${USUAL}) 2>/dev/null; done`;
  return `${install} || { ${inEach('mkdir -p')}; ${install} && { ${inEach('rmdir -p')}; true; }; }`;
}

/** Returns the paths in the sandbox that are to lead into DESTDIR. /usr/local is not among them if a dependency has files there. */
export function prepareCarelessInstall(
  root: Root,
  { destination, prefix }: Destination,
  dependencies: Manifest[],
): string[] {
  const hasLocalFiles = ({ fullName, origin }: Manifest): boolean =>
    origin !== 'debian' && withImage(root.image(fullName), (image) => findInode(image, 'out/local') !== undefined);
  const paths = [prefix, ...(dependencies.some(hasLocalFiles) ? [] : [LOCAL])];
  for (const path of paths) makeFolder(join(destination, path));
  return paths;
}

/** Removes /usr/local if it has stayed empty. */
export function tidyCarelessInstall({ destination }: Destination): void {
  const local = join(realpathSync(destination), LOCAL);
  ignoring(UNREACHABLE, () => realpathSync(local) === local && readdirSync(local).length === 0 && rmdirSync(local));
}
