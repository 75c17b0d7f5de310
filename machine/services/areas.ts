/** Changes can be renamed into place only within one file system, so a script has an area to write to on each. */
import { lstatSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ifPresent } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { SET_UP_RECORDS } from '../base/services';

const STATE_FOLDERS = ['/etc', '/srv', '/var'];
/** Those that can hold an overlay's changes. A folder on another, such as NFS, is written to directly. */
const LOCAL_TYPES = ['ext4', 'xfs', 'btrfs', 'f2fs'];

export interface Area {
  /** It has the `work`, `ready` and `replaced` of docs/services.md. */
  base: string;
  /** Those of /etc, /srv and /var whose changes go there. */
  folders: string[];
}

/** The first is beside the package's records. */
export function areasOf(name: string): [Area, ...Area[]] {
  const { dev } = statSync(SET_UP_RECORDS);
  const present = STATE_FOLDERS.filter((folder) => ifPresent(() => lstatSync(folder))?.isDirectory());
  const near = present.filter((folder) => lstatSync(folder).dev === dev);
  const mounts = listMounts();
  const typeOf = (folder: string): string | undefined =>
    (mounts.findLast(({ point }) => point === folder) ?? mounts.findLast(({ point }) => point === '/'))?.type;
  const far = present.filter((folder) => !near.includes(folder) && LOCAL_TYPES.includes(typeOf(folder) ?? ''));
  return [
    { base: join(SET_UP_RECORDS, name), folders: near },
    ...far.map((folder) => ({ base: join(folder, '.ropkg-set-up', name), folders: [folder] })),
  ];
}
