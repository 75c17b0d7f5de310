/**
 * What a maintainer script may count on without a dependency: the Essential set. Only its names are known. They come
 * from a table, so that an update of those packages changes no tag.
 */
import { posix } from 'node:path';
import type { Member, Shape } from '../../hermetic/closure';
import { ESSENTIAL_COMMANDS } from '../../store/essential-commands';
import { toImagePath } from '../../store/layout';

const words = (text: string): string[] => text.trim().split(/\s+/);
const inFolder = (folder: string, names: string): string[] => words(names).map((name) => `${folder}/${name}`);

/** The Essential commands that are not in /usr/bin. */
const IN_SBIN = new Set(
  words(`add-shell agetty blkdiscard blkid blkzone blockdev chcpu chmem chroot ctrlaltdel dpkg-fsys-usrunmess findfs fsck
    fsck.cramfs fsck.minix fsfreeze fstab-decode fstrim getty iconvconfig installkernel invoke-rc.d isosize killall5
    ldattach ldconfig mkfs mkfs.bfs mkfs.cramfs mkfs.minix mkswap nologin pivot_root readprofile remove-shell rtcwake
    runuser service start-stop-daemon sulogin swaplabel switch_root tarcat update-passwd update-rc.d update-shells wipefs
    zic zramctl`),
);

const PROGRAMS = [
  ...[...ESSENTIAL_COMMANDS.values()]
    .flat()
    .filter((name) => !name.startsWith('/'))
    .map((name) => `/usr/${IN_SBIN.has(name) ? 'sbin' : 'bin'}/${name}`),
  // From what the Essential packages depend on.
  ...['/usr/bin/awk', '/usr/sbin/pam-auth-update'],
];

const FILES = [
  ...inFolder(
    '/etc',
    `bash.bashrc debian_version environment group host.conf issue ld.so.conf login.defs motd nsswitch.conf os-release
    passwd profile shells`,
  ),
  ...inFolder('/etc/pam.d', 'common-account common-auth common-password common-session login other su'),
  ...inFolder('/usr/lib', 'init/vars.sh lsb/init-functions os-release'),
  '/var/lib/dpkg/status',
];

const FOLDERS = [
  ...inFolder(
    '/etc',
    `alternatives apt/apt.conf.d cron.daily dpkg/dpkg.cfg.d init.d ld.so.conf.d logrotate.d opt profile.d rc0.d rc1.d
    rc2.d rc3.d rc4.d rc5.d rc6.d rcS.d security/limits.d skel systemd/system systemd/user terminfo update-motd.d`,
  ),
  ...inFolder('/usr', 'games include libexec src lib/systemd/system lib/udev'),
  ...inFolder('/usr/share', 'common-licenses dict info locale misc pam-configs perl5 pixmaps'),
  ...inFolder('/usr/share/man', 'man1 man5 man7 man8'),
  ...inFolder('/var', 'lib/misc lib/systemd local opt'),
  ...['/home', '/root', '/boot'],
];

function listEntries(): Map<string, Shape> {
  const entries = new Map<string, Shape>();
  const add = (path: string, shape: Shape): void => {
    entries.set(toImagePath(path), shape);
    if (posix.dirname(path) !== '/') add(posix.dirname(path), { kind: 'directory' });
  };
  for (const path of FOLDERS) add(path, { kind: 'directory' });
  for (const path of FILES) add(path, { kind: 'file', executable: false });
  for (const path of PROGRAMS) add(path, { kind: 'file', executable: true });
  return entries;
}

/** It goes last in a closure. `SystemFiles` answers for the content of its files. */
export const BASE_SYSTEM: Member = { fullName: '', entries: listEntries(), read: () => Buffer.alloc(0) };

/** What the scripts of Essential packages make if it is missing. To those scripts it must not seem to be there. */
const MADE_BY = new Map([
  ['base-files', words('/etc/motd /etc/opt /etc/profile /srv /var/mail /var/opt')],
  ['libpam-modules', ['/etc/environment']],
]);

export const pathsMadeBy = (name: string): string[] => MADE_BY.get(name) ?? [];

export function baseSystemWithout(paths: string[]): Member {
  if (paths.length === 0) return BASE_SYSTEM;
  const entries = new Map(BASE_SYSTEM.entries);
  for (const path of paths) entries.delete(toImagePath(path));
  return { ...BASE_SYSTEM, entries };
}

export function isBasePackage(name: string): boolean {
  return ESSENTIAL_COMMANDS.has(name);
}
