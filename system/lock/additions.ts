/** The packages that `pack` adds to those of a file. */
import { tryParseQuery } from '../../store/names';
import type { Config } from '../config/config';
import { isBuiltInLocale } from '../config/settings';

/** A disk does not boot, or lets nobody in, without these. */
export const REQUIRED: readonly string[] = [
  'systemd',
  'systemd-sysv',
  'hostname',
  'udev',
  'kmod',
  'mount',
  'util-linux',
  'login',
  'libpam-modules',
  'bash',
  'coreutils',
  'base-files',
  'base-passwd',
];
/** The boot loader; locales and /etc/nsswitch.conf; terminal types; and what ropkg's own verbs run. */
export const USEFUL: readonly string[] = ['systemd-boot-efi', 'libc-bin', 'ncurses-base', 'bubblewrap', 'fuse3'];
/** What maintainer scripts and init scripts count on. */
export const SERVICE_PACKAGES: readonly string[] = 'adduser debconf dpkg init-system-helpers perl-base ucf'.split(' ');
/** What the units of ropkg-base run: the checks of file systems, what makes a login a session, and bootctl. */
export const BASE_NEEDS: readonly string[] = [
  ...['dosfstools', 'e2fsprogs'],
  ...SERVICE_PACKAGES,
  ...['dbus', 'libpam-systemd', 'systemd-boot'],
];
/** What people and units expect of any Debian system. The first release put these on a disk only as dependencies. */
export const EVERYDAY: readonly string[] = [
  ...'bsdutils dash debianutils diffutils findutils gpgv grep gzip mawk ncurses-bin passwd sed'.split(' '),
  // On Debian 12, procps has the default sysctls.
  ...['procps', 'sysvinit-utils', 'tar'],
  ...BASE_NEEDS,
];
/** What the first release put on a disk as well. Its locks name this, and must still hold with --locked. */
export const FORMER = 'squashfs-tools-ng';
export const FOR_ENCRYPTION = 'cryptsetup-bin';
export const FOR_SIGNING: readonly string[] = ['binutils', 'sbsigntool'];
/** From this version on, as in Debian 13, systemd's package lacks what the others have. */
export const SPLIT_SYSTEMD = {
  version: '256',
  packages: ['linux-sysctl-defaults', 'systemd-cryptsetup', 'systemd-repart'],
};
const EDITORS = /^(nano|n?vim?|neovim|emacs|joe|mg|micro|ne|helix|hx|ed)($|-)/;
const NETWORK_MANAGERS = ['connman', 'dhcpcd', 'ifupdown', 'network-manager'];
/** They write /etc/resolv.conf. */
const RESOLVERS = [...NETWORK_MANAGERS, 'openresolv', 'resolvconf'];
/** Scanners tell an image's distribution by the first. The second has the accounts that every package counts on. */
const CONTAINER_BASE = ['base-files', 'base-passwd'];

export function namesIn({ requirements }: Config): string[] {
  return requirements.map(({ query }) => tryParseQuery(query)?.name ?? '');
}

export function packagesForSettings({ settings }: Config): string[] {
  const needsLocales = settings?.locale !== undefined && !isBuiltInLocale(settings.locale);
  return [...(settings?.timezone ? ['tzdata'] : []), ...(needsLocales ? ['locales-all'] : [])];
}

export function managesNetwork(config: Config): boolean {
  const isNetworkd = (unit: string): boolean => /^systemd-networkd(\.service)?$/.test(unit);
  return (
    Boolean(config.settings?.services.some(isNetworkd)) ||
    namesIn(config).some((name) => NETWORK_MANAGERS.includes(name))
  );
}

/** An editor and a resolver, unless the file has chosen its own. */
export function standInsFor(config: Config): string[] {
  const names = namesIn(config);
  const hasResolver =
    names.some((name) => RESOLVERS.includes(name)) ||
    config.settings?.etc['resolv.conf'] !== undefined ||
    config.files.some(({ destination }) => destination === '/etc/resolv.conf');
  return [...(names.some((name) => EDITORS.test(name)) ? [] : ['nano']), ...(hasResolver ? [] : ['systemd-resolved'])];
}

export function imageAdditions({ image, requirements }: Config): string[] {
  return image && requirements.some(({ list }) => list === 'debian') ? CONTAINER_BASE : [];
}

/** `optional` are the packages that this disk has, and that an earlier release's may lack. */
export function diskAdditions(config: Config, arch: string, optional: string[]): string[] {
  const hasKernel = namesIn(config).some((name) => name.startsWith('linux-image-'));
  const kernel = hasKernel ? [] : [`linux-image-${arch}`];
  return [...REQUIRED, ...USEFUL, ...optional, ...kernel, ...packagesForSettings(config)];
}
