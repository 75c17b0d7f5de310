/** Makes room for Makefiles that ignore DESTDIR, or take the usual folders for granted. */
import { realpathSync, rmdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { makeFolder } from '../../base/files';
import { findInode } from '../../squashfs/content';
import { withImage } from '../../squashfs/reader';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';

const LOCAL = '/usr/local';
const MANUALS = ['man', 'share/man'].flatMap((folder) => [1, 3, 5, 6, 8].map((section) => `${folder}/man${section}`));
const USUAL = ['bin', 'sbin', 'games', 'lib', 'include', 'share/doc', 'share/info', ...MANUALS];

interface Destination {
  /** DESTDIR, on the host. */
  destination: string;
  prefix: string;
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
  for (const path of paths) for (const folder of USUAL) makeFolder(join(destination, path, folder));
  return paths;
}

/** Removes those of the prepared folders that have stayed empty. A build may have put links in their place. */
export function tidyCarelessInstall({ destination, prefix }: Destination): void {
  const top = realpathSync(destination);
  for (const path of [prefix, LOCAL].flatMap((each) => USUAL.map((folder) => join(each, folder))))
    for (let folder = join(top, path); folder !== top; folder = dirname(folder))
      ignoring(
        ['ENOENT', 'ENOTEMPTY', 'ENOTDIR', 'EACCES', 'ELOOP'],
        () => realpathSync(folder) === folder && rmdirSync(folder),
      );
}
