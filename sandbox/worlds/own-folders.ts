/** The folders in /usr that belong to a command that was asked for, and so are the packages' in the host's world too. */
import { sortedUnique } from '../../base/text/text';
import { entriesOf, kindAt, realPathOf } from '../host-files';
import { INTERPRETER } from './host-commands';

/** Where a program keeps the data and helpers that go with its version. */
const PRIVATE_FOLDERS = ['/usr', '/usr/local'].flatMap((top) => [`${top}/share`, `${top}/libexec`, `${top}/lib`]);

/** Whether both the host and the packages have this folder, so that the two can be merged. */
export function isSharedFolder(served: string, path: string): boolean {
  return realPathOf(path) === path && kindAt(path) === 'folder' && kindAt(`${served}/system${path}`) === 'folder';
}

/**
 * The host's bison is hidden by the package's, so /usr/share/bison should be the package's too; as are git-core and
 * cmake-3.25. The host's scripts still start the host's interpreter by its path, so its library must stay.
 */
export function ownFolders(served: string, commands: string[], preferred: string[]): string[] {
  const names = new Set(commands.filter((command) => !INTERPRETER.test(command)));
  const isOwn = (name: string): boolean => names.has(name) || names.has(name.replace(/-(core|\d[\d.]*)$/, ''));
  const named = PRIVATE_FOLDERS.flatMap((folder) =>
    [...(entriesOf(`${served}/system${folder}`)?.keys() ?? [])].filter(isOwn).map((name) => `${folder}/${name}`),
  );
  return sortedUnique([...named, ...preferred]).filter(
    (path) => path.startsWith('/usr/') && isSharedFolder(served, path),
  );
}
