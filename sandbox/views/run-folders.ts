/**
 * Debian's servers keep their sockets in folders such as /run/postgresql, which only root can make. A project with services
 * gets its own in their place, so its server and its clients find each other with no settings.
 */
import { makeFolder } from '../../base/fs/files';
import { fromBytes, sortedUnique } from '../../base/text/text';
import { isConfName } from '../../systemd/config-files';
import { parseTmpfiles, TMPFILES } from '../../systemd/tmpfiles/lines';
import { contentOf, entriesOf, kindAt } from '../host-files';
import { OLD, type Staging } from './staging';

/** The folders in /run that the packages declare for a server's account. Root's, such as /run/dbus, stay the host's. */
function serverFolders(served: string): string[] {
  const folder = `${served}/system${TMPFILES}`;
  const names = [...(entriesOf(folder)?.keys() ?? [])].filter(isConfName);
  const files = names.map((name) => ({ path: name, text: contentOf(`${folder}/${name}`) ?? '' }));
  const wanted = parseTmpfiles(files, {}).lines.filter(({ type, path, user }) => {
    const isForServer = user !== undefined && !/^(root$|0$|systemd-)/.test(user.value);
    return isForServer && 'dD'.includes(type) && /^\/run\/[\w.-]+$/.test(path);
  });
  return sortedUnique(wanted.map(({ path }) => path));
}

/** `home` is the host's folder that holds them. It is a byte string, like all paths here. */
export function stageRunFolders(staging: Staging, served: string, home: string): void {
  const paths = serverFolders(served);
  if (paths.some((path) => kindAt(path) !== 'folder')) {
    staging.tmpfs('/run');
    staging.copyHost(() => true, paths, '/run');
  }
  for (const path of paths) {
    const own = home + path.slice('/run'.length);
    makeFolder(fromBytes(own));
    staging.bindFolder(OLD + own, path);
  }
  // A view must not outlive the folders that it shows.
  if (paths.length > 0) staging.restOn(home);
}
