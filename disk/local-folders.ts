/** /usr/local and /opt of a booted system, which initrd/init/local.c has made overlays. */
import { listMounts } from '../base/mounts';
import { runTool } from '../base/tools';

/** On earlier disks, /opt is a link to the last. */
const FOLDERS = ['/usr/local', '/opt', '/ro/.system/opt'];

/** For when the daemon shows another generation. An overlay remembers which files were missing until it is remounted. */
export async function refreshLocalFolders(): Promise<void> {
  const overlays = listMounts().filter(({ point, type }) => type === 'overlay' && FOLDERS.includes(point));
  await Promise.all(overlays.map(({ point }) => runTool('mount', ['-o', 'remount', point])));
}
