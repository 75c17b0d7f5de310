/** The folders, links and mounts of a root file system, whatever its packages are. */
import { chmodSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { MERGED } from '../../store/layout';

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

/** Debian's base-files makes these in a script, since they are the administrator's. */
export const LOCAL_FOLDERS: string[] = [
  'bin',
  'etc',
  'games',
  'include',
  'lib',
  'libexec',
  'sbin',
  'share/man',
  'src',
].map((name) => `/usr/local/${name}`);

export function makeSkeleton(top: string): void {
  for (const [folder, mode] of Object.entries(FOLDERS)) chmodSync(makeFolder(join(top, folder)), mode);
  for (const name of MERGED) symlinkSync(`usr/${name}`, join(top, name));
  for (const [name, target] of Object.entries({
    'var/run': '../run',
    'var/lock': '../run/lock',
  }))
    symlinkSync(target, join(top, name));
}
