/** The file systems of a disk, and how the system that boots from it finds them. */
import { randomBytes, randomUUID } from 'node:crypto';
import { isInside } from '../../base/fs/files';
import { readSize } from '../../base/text/amounts';
import { MERGED } from '../../store/layout';
import type { Config } from '../../system/config/config';
import { mountsOf, SWAP } from '../../system/config/image';

export const MIB: number = 2 ** 20;
/** Room for a LUKS header, a journal and a few files. */
const LEAST_SIZE = 32 * MIB;
/** The system needs these before it mounts anything, mounts them itself, or renames files between them and the root. */
const ON_THE_ROOT = [...MERGED, 'usr', 'etc', 'opt', 'ro', 'roimg', 'ropkg', 'boot', 'dev', 'proc', 'sys', 'run']
  .concat('var/run', 'var/lock', 'var/lib/ropkg')
  .map((name) => `/${name}`);

export interface Volume {
  /** A folder, `/` for the root, or SWAP. */
  mount: string;
  /** In bytes. The root has none, and takes what is left. */
  size: number | undefined;
  uuid: string;
  /** Of the LUKS volume around it, if the disk is encrypted. */
  luks: string;
}

export interface Volumes {
  /** The id of the EFI partition's file system. */
  esp: string;
  root: Volume;
  /** Each comes before those that are mounted inside it. */
  further: Volume[];
}

const newVolume = (mount: string, size?: number): Volume => ({ mount, size, uuid: randomUUID(), luks: randomUUID() });

export function planVolumes(config: Config): Volumes {
  const mounts = mountsOf(config);
  const further = mounts.map((mount, index) => {
    const fault = (key: string, message: string): Error => config.file.error(['partitions', index, key], message);
    const size = readSize(config.partitions[index]?.size ?? '') ?? 0;
    if (mounts.indexOf(mount) < index) throw fault('mount', `there is a partition for ${mount} already`);
    if (ON_THE_ROOT.some((folder) => isInside(mount, folder))) throw fault('mount', `${mount} cannot be a partition`);
    if (size < LEAST_SIZE) throw fault('size', `a partition needs at least ${LEAST_SIZE / MIB}M`);
    return newVolume(mount, Math.ceil(size / MIB) * MIB);
  });
  return {
    esp: randomBytes(4).toString('hex').toUpperCase(),
    root: newVolume('/'),
    further: further.sort((a, b) => a.mount.length - b.mount.length),
  };
}

/** /init mounts every folder, since ropkg's daemon may write to it before systemd starts. */
export function kernelArgumentsFor({ root, further }: Volumes, isEncrypted: boolean): string[] {
  return [
    `root=UUID=${root.uuid}`,
    ...(isEncrypted ? [root, ...further].map(({ luks }) => `rd.luks.uuid=${luks}`) : []),
    ...further.flatMap(({ mount, uuid }) => (mount === SWAP ? [] : `ropkg.mount=${mount}=UUID=${uuid}`)),
  ];
}

function formatFstab({ esp, further }: Volumes): string {
  // Only a change of packages needs /boot, so services neither wait for it nor fail with it. Logins wait.
  const boot = `UUID=${esp.replace(/.{4}/, '$&-')} /boot vfat umask=0077,nofail,x-systemd.before=systemd-user-sessions.service`;
  const others = further.map(({ mount, uuid }) =>
    mount === SWAP ? `UUID=${uuid} none swap nofail` : `UUID=${uuid} ${mount} ext4 x-initrd.mount`,
  );
  return [boot, ...others].map((line) => `${line} 0 0\n`).join('');
}

function mountUnitOf(folder: string): string {
  const escaped = folder.slice(1).replace(/[+-]/g, (each) => `\\x${each.charCodeAt(0).toString(16)}`);
  return `${escaped.replaceAll('/', '-')}.mount`;
}

/** By their paths. systemd is to leave the unmounting of folders to /init, which first ends the daemon. */
export function filesForMounts(volumes: Volumes): Record<string, string> {
  const dropIns = volumes.further
    .filter(({ mount }) => mount !== SWAP)
    .map(({ mount }) => [`/etc/systemd/system/${mountUnitOf(mount)}.d/ropkg.conf`, '[Unit]\nDefaultDependencies=no\n']);
  return { '/etc/fstab': formatFstab(volumes), ...Object.fromEntries(dropIns) };
}
