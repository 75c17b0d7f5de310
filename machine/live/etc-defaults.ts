/** What a generation wants in /etc: the packages' files, those that every Debian has, and those of the [system] table. */
import { posix } from 'node:path';
import { fromBytes } from '../../base/text/text';
import { Directory } from '../../fuse/directory';
import { Leaf } from '../../fuse/nodes';
import { readLeaf, type SystemFiles, walkNodes } from '../../fuse/system-files';
import type { Selection } from '../../store/generations';
import { type EtcFile, etcFilesOf, type Settings } from '../../system/config/settings';
import { readConfFiles } from '../../systemd/config-files';
import { parseTmpfiles, TMPFILES_FOLDERS } from '../../systemd/tmpfiles/lines';
import { findDistribution, formatOsRelease } from '../records/distribution';
import type { Secrets } from './secrets';
import type { SystemdFiles } from './systemd-files';
import { type Content, text } from './writes';

/** By their paths below /etc. */
export type Defaults = Map<string, Content>;

/** Files of /etc that are never taken from a package, since each machine has its own. */
const NOT_DEFAULTS = /^(g?shadow|passwd|group|machine-id|fstab)-?$|^(ropkg|alternatives|rc\w\.d)\//;
/** Debian's logins read the first, and systemd reads the second. */
const LOCALE_FILES = ['default/locale', 'locale.conf'];
/** For a set without libc-bin, which has Debian's. */
const LEAST_NSSWITCH = 'passwd: files\ngroup: files\nshadow: files\nhosts: files dns\n';

export async function packageDefaults(files: SystemFiles): Promise<Defaults> {
  const defaults: Defaults = new Map();
  const etc = (await files.resolve('/etc'))?.node;
  for await (const [bytes, node] of etc instanceof Directory ? walkNodes(etc) : []) {
    const name = fromBytes(bytes);
    if (!(node instanceof Leaf) || NOT_DEFAULTS.test(name)) continue;
    const link = node.target && posix.resolve('/etc', posix.dirname(name), fromBytes(node.target));
    defaults.set(name, link ? { link } : { bytes: await readLeaf(node), mode: node.attributes().mode });
  }
  return defaults;
}

/** What programs count on in any Debian, also where the package that makes it is missing. */
export async function addDebianBase(defaults: Defaults, files: SystemFiles, selection: Selection): Promise<void> {
  if (!selection.packages.some(({ deb }) => deb)) return;
  if (!defaults.has('nsswitch.conf'))
    defaults.set(
      'nsswitch.conf',
      text(String((await files.read('/usr/share/libc-bin/nsswitch.conf')) ?? LEAST_NSSWITCH)),
    );
  const distribution = defaults.has('os-release') ? undefined : await findDistribution(files, selection);
  if (!distribution) return;
  defaults.set('os-release', text(formatOsRelease(distribution)));
  if (distribution.id === 'debian')
    defaults.set('debian_version', text(`${distribution.version ?? distribution.codename}\n`));
}

/** visudo accepts these with one owner and mode only. */
export const isSudoers = (name: string): boolean => /^sudoers($|\.d\/)/.test(name);

export function modeOf(name: string, file: EtcFile): number {
  if (file.mode !== undefined) return Number.parseInt(file.mode, 8);
  if (isSudoers(name)) return 0o440;
  if (file.text === undefined) return 0o600;
  return file.text.startsWith('#!') ? 0o755 : 0o644;
}

export function addSettings(defaults: Defaults, settings: Settings, secrets: Secrets): void {
  const { hostname, timezone, locale, keymap, font, users } = settings;
  defaults.set('hostname', text(`${hostname}\n`));
  defaults.set('hosts', text(`127.0.0.1 localhost\n127.0.1.1 ${hostname}\n::1 localhost\n`));
  if (timezone) {
    defaults.set('localtime', { link: `/usr/share/zoneinfo/${timezone}` });
    defaults.set('timezone', text(`${timezone}\n`));
  }
  for (const path of locale ? LOCALE_FILES : []) defaults.set(path, text(`LANG=${locale}\n`));
  if (keymap || font) defaults.set('vconsole.conf', text(`KEYMAP=${keymap ?? 'us'}\n${font ? `FONT=${font}\n` : ''}`));
  const homes = Object.keys(users)
    .filter((name) => name !== 'root')
    .map((name) => `C /home/${name} - ${name} ${name} - /etc/skel\nz /home/${name} 0700 ${name} ${name}\n`);
  defaults.set('tmpfiles.d/ropkg-homes.conf', text(homes.join('')));
  for (const [name, user] of Object.entries(users))
    if (user['ssh-keys'].length > 0)
      defaults.set(`ssh/authorized_keys/${name}`, text(`${user['ssh-keys'].join('\n')}\n`));
  for (const [name, file] of etcFilesOf(settings)) {
    const bytes = file.text === undefined ? secrets.etc.get(name) : Buffer.from(file.text);
    // Whoever packs must be able to read it. It gets its very mode with its owner.
    if (bytes) defaults.set(name, { bytes, mode: (modeOf(name, file) & 0o777) | 0o400 });
  }
}

/**
 * A line of tmpfiles.d may put a link in a file's place at every boot, as Debian 13 does with the locale and the keymap.
 * So the link is made now, and the file's lines go where it leads.
 */
export function followForcedLinks(defaults: Defaults, { config, specifiers }: SystemdFiles): void {
  const { lines } = parseTmpfiles(readConfFiles(config, TMPFILES_FOLDERS), specifiers);
  for (const { type, modifiers, path, argument } of lines) {
    if (type !== 'L' || !modifiers.includes('+') || argument === undefined) continue;
    const name = posix.relative('/etc', fromBytes(path));
    const target = posix.relative('/etc', fromBytes(posix.resolve(posix.dirname(path), argument)));
    const own = defaults.get(name);
    const there = defaults.get(target) ?? text('');
    if (!own || 'link' in own || 'link' in there || target.startsWith('..')) continue;
    const bytes = there.bytes.includes(own.bytes) ? there.bytes : Buffer.concat([there.bytes, own.bytes]);
    defaults.set(target, { bytes, mode: own.mode });
    defaults.set(name, { link: fromBytes(argument) });
  }
}
