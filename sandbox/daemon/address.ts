/**
 * A resident daemon listens on an abstract socket, named after the user, the root and the build of ropkg. So it needs no
 * file, leaves none behind, and is never asked by a front of another version. front/ask.c makes the same name.
 */
import { statSync } from 'node:fs';
import { readIfPresent } from '../../base/fs/files';
import { MODULE_PACK } from '../../base/home';
import type { Root } from '../../store/root';

const hex = (...numbers: (number | bigint | undefined)[]): string =>
  numbers.map((each) => each?.toString(16)).join('.');

function prefixOf(root: Root): string | undefined {
  const folder = statSync(root.path, { bigint: true, throwIfNoEntry: false });
  return folder && `ropkg/${hex(process.geteuid?.(), process.getegid?.())}/${hex(folder.dev, folder.ino)}/`;
}

/** Undefined if the root does not exist. */
export function daemonAddress(root: Root): string | undefined {
  const prefix = prefixOf(root);
  const build = statSync(MODULE_PACK, { bigint: true, throwIfNoEntry: false });
  // An archive gives every build the same modification time.
  return prefix && build && prefix + hex(build.ino, build.ctimeNs);
}

/** The daemon of a mount listens too, for `ropkg daemon`. */
export function mountAddress(root: Root, id: string): string | undefined {
  return prefixOf(root)?.concat('mount.', id);
}

export function isMountAddress(address: string): boolean {
  return address.includes('/mount.');
}

/** Those of this user's daemons for the root, of every version. */
export function listAddresses(root: Root): string[] {
  const prefix = prefixOf(root);
  const names = readIfPresent('/proc/self/net/unix')?.match(/(?<= @)ropkg\/[\w./]+$/gm) ?? [];
  return [...new Set(names)].filter((name) => prefix && name.startsWith(prefix));
}
