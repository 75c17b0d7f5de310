/** The folders, links and mounts of a root file system, whatever its packages are. */
import { chmodSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { MERGED } from '../../store/layout';
import type { newIds } from '../disk/partitions';

const FOLDERS = {
  usr: 0o755,
  ro: 0o755,
  boot: 0o755,
  dev: 0o755,
  proc: 0o555,
  sys: 0o555,
  run: 0o755,
  home: 0o755,
  mnt: 0o755,
  opt: 0o755,
  root: 0o700,
  tmp: 0o1777,
  'var/tmp': 0o1777,
  'var/log': 0o755,
  // journald looks for it before systemd-tmpfiles would make it, and the first boot's journal would be lost.
  'var/log/journal': 0o755,
};

export function makeSkeleton(top: string): void {
  for (const [folder, mode] of Object.entries(FOLDERS)) chmodSync(makeFolder(join(top, folder)), mode);
  for (const name of MERGED) symlinkSync(`usr/${name}`, join(top, name));
  for (const [name, target] of Object.entries({
    'var/run': '../run',
    'var/lock': '../run/lock',
  }))
    symlinkSync(target, join(top, name));
}

export function writeFstab(top: string, ids: ReturnType<typeof newIds>): void {
  // Only a change of packages needs /boot, so services neither wait for it nor fail with it. Logins wait.
  const options = 'umask=0077,nofail,x-systemd.before=systemd-user-sessions.service';
  writeFileSync(join(top, 'etc/fstab'), `UUID=${ids.esp.replace(/.{4}/, '$&-')} /boot vfat ${options} 0 0\n`);
}
