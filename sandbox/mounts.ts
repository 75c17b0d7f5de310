/** bubblewrap's arguments for what a sandbox shows. */
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { posix } from 'node:path';
import { MERGED } from '../store/layout';

/** What the packages supply in place of the host. */
const REPLACED = new Set(['usr', 'etc', 'ro', ...MERGED]);

export function isReplaced(path: string): boolean {
  return REPLACED.has(path.split('/')[1] ?? '');
}

/** /ro, /usr and /etc from the view at `view`, and the links that lead into /usr. */
export function viewMounts(view: string): string[] {
  const links = MERGED.flatMap((name) => ['--symlink', `usr/${name}`, `/${name}`]);
  return [
    '--ro-bind',
    `${view}/ro`,
    '/ro',
    '--ro-bind',
    `${view}/system/usr`,
    '/usr',
    '--ro-bind',
    `${view}/system/etc`,
    '/etc',
    ...links,
  ];
}

/** Folders such as `var/lib/aspell`, from the view. */
export function graftMounts(view: string, grafts: string[]): string[] {
  return grafts.flatMap((graft) => ['--ro-bind', `${view}/system/${graft}`, `/${graft}`]);
}

/** All that the host has in `folder`. Where a graft is to go, the folders above it are rebuilt entry by entry. */
export function hostMounts(grafts: string[], folder = '/'): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = posix.join(folder, entry.name);
    if (isReplaced(path) || grafts.includes(path.slice(1))) return [];
    if (grafts.some((graft) => `/${graft}`.startsWith(`${path}/`)) && existsSync(path)) return hostMounts(grafts, path);
    if (entry.isSymbolicLink()) return ['--symlink', readlinkSync(path), path];
    // Not --bind, which would remount each mount below with nodev, and fail on one whose server is gone.
    return entry.isDirectory() ? ['--dev-bind-try', path, path] : [];
  });
}
