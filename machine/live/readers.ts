/** Tells which service reads a file of /etc. No package declares that, so it goes by the conventions that Debian's follow. */
import { isInside } from '../../base/fs/files';
import { templateOf } from '../../systemd/units/names';
import { parseUnit, valuesOf } from '../../systemd/units/syntax';

export interface Reader {
  unit: string;
  /** Of its unit file and drop-ins, or its init script. */
  text: string;
  /** Whether the package that has the unit file also has this name in /etc. */
  ships(name: string): boolean;
}

/** Folders of /etc that many packages put files into. Having a file in one does not make a service its reader. */
const SHARED =
  /\.d$|^cron\.|^(default|systemd|security|ssl|apt|dbus-1|udev|xdg|X11|skel|network|ppp|ufw|logcheck|resolvconf|dhcp|NetworkManager|insserv|runit|sv|polkit-1|apparmor|firewalld|avahi|munin|monit|fonts|emacs)$/;

const stemOf = (name: string): string => name.replace(/[@.].*/, '');

function isNamedIn(text: string, path: string): boolean {
  const named = text.match(/(?<=\/etc\/)[^\s"';:,]+/g) ?? [];
  return named.some((each) => {
    const place = each.replace(/\/+$/, '');
    return place === path || (path.startsWith(`${place}/`) && (place.includes('/') || !SHARED.test(place)));
  });
}

/** `path` is below /etc. A service takes its unit file and its variables only at a start, and the rest at a reload. */
export function responseTo(path: string, { unit, text, ships }: Reader): 'restart' | 'reload' | undefined {
  const [top = '', second = '', third = ''] = path.split('/');
  if (top === 'systemd' && second === 'system') {
    const names = [unit, templateOf(unit)];
    return names.includes(third.replace(/\.d$/, '')) ? 'restart' : undefined;
  }
  const variables = valuesOf(parseUnit(text), 'EnvironmentFile').join('\n');
  if (isNamedIn(variables, path) || (top === 'default' && (second === stemOf(unit) || isNamedIn(text, path))))
    return 'restart';
  const isOwn = stemOf(top) === stemOf(unit) ? !top.startsWith('cron.') : !SHARED.test(top) && ships(top);
  return isOwn || isNamedIn(text.replace(/^\s*#.*/gm, ''), path) ? 'reload' : undefined;
}

/** Whether the unit's command, variables or working folder name one of these absolute paths, or a folder of its own above one. */
export function runsAnyOf(paths: string[], { text }: Reader): boolean {
  if (paths.length === 0) return false;
  const unit = parseUnit(text);
  const values = ['ExecStart', 'WorkingDirectory', 'EnvironmentFile'].flatMap((key) => valuesOf(unit, key));
  // A folder at the top, such as /srv, is nobody's own.
  const named = (values.join(' ').match(/\/[^\s"';:,/]+\/[^\s"';:,]+/g) ?? []).map((each) => each.replace(/\/+$/, ''));
  return named.some((place) => paths.some((path) => isInside(path, place)));
}
