/** Puts the project's own files on a disk. */

import { join } from 'node:path';
import { removeFile } from '../../base/fs/files';
import { fromBytes, toBytes } from '../../base/text/text';
import { readIds } from '../../machine/live/accounts';
import { MERGED } from '../../store/layout';
import type { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { FileTree, type Item, ROOT_OWNED } from '../rootfs/file-tree';
import { readItems, writeItems } from '../rootfs/host-items';
import { type OwnItem, putOwnFiles } from '../rootfs/own-files';

/** A booted system mounts something on these, or keeps them to itself. */
const TAKEN = [...MERGED, 'usr', 'ro', 'roimg', 'ropkg', 'boot', 'dev', 'proc', 'sys', 'run'];

export function checkDestinations(own: OwnItem[], { file }: Config): void {
  for (const { path, index } of own) {
    if (/[\n\r]/.test(path))
      throw file.error(['files', index, 'source'], `${JSON.stringify(fromBytes(path))} has a line break in its name`);
    const top = path.split('/')[1] ?? '';
    if (TAKEN.includes(top) && !`${path}/`.startsWith('/usr/local/'))
      throw file.error(
        ['files', index, 'destination'],
        `a disk cannot have files of its own in /${top}`,
        'use /usr/local, /opt, /srv, /etc, /var or /home.',
      );
  }
}

/** Returns the files whose owner or mode must be set later, inside the ext4 image, since `pack` may not run as root. */
export async function addOwnFiles(root: Root, own: OwnItem[], config: Config): Promise<[string, Item][]> {
  if (own.length === 0) return [];
  const top = toBytes(root.path);
  const tree = new FileTree();
  const store = [root.images, root.state].map(toBytes);
  for await (const [path, item] of readItems(top, (each) => store.includes(each))) tree.put(path, item);
  const paths = new Set(putOwnFiles(tree, own, config, readIds(join(root.path, 'etc'))));
  const items = tree.withParents(paths);
  for (const [path, { kind }] of items) if (kind !== 'directory') removeFile(fromBytes(top + path));
  const asRoots = ([path, item]: [string, Item]): [string, Item] => [
    path,
    { ...item, ...ROOT_OWNED, mode: item.kind === 'file' ? item.mode & 0o777 : item.mode },
  ];
  await writeItems(top, items.map(asRoots));
  return items.filter(([path, { uid, gid, mode }]) => paths.has(path) && (uid || gid || mode & 0o6000));
}
