/** Puts the project's own files on a disk. */

import { join } from 'node:path';
import { isInside, removeFile } from '../../base/fs/files';
import { fromBytes, toBytes } from '../../base/text/text';
import { readIds } from '../../machine/live/accounts';
import { MERGED } from '../../store/layout';
import type { Config } from '../../system/config/config';
import { FileTree, type Item, ROOT_OWNED } from '../rootfs/file-tree';
import { readItems, writeItems } from '../rootfs/host-items';
import { type OwnItem, putOwnFiles } from '../rootfs/own-files';
import type { LaidOut } from '../rootfs/root-tree';
import type { Owned } from './file-systems';

/** A booted system mounts something on these, empties them, or keeps them to itself. */
const TAKEN = [...MERGED, 'usr', 'ro', 'roimg', 'ropkg', 'boot', 'dev', 'proc', 'sys', 'run', 'tmp']
  .concat('var/run', 'var/lock', 'var/lib/ropkg')
  .map((name) => `/${name}`);

export function checkDestinations(own: OwnItem[], { file }: Config): void {
  for (const { path, index } of own) {
    if (/[\n\r]/.test(path))
      throw file.error(['files', index, 'source'], `${JSON.stringify(fromBytes(path))} has a line break in its name`);
    const taken = TAKEN.find((folder) => isInside(path, folder));
    if (taken && !isInside(path, '/usr/local'))
      throw file.error(
        ['files', index, 'destination'],
        `a disk cannot have files of its own in ${taken}`,
        'use /usr/local, /opt, /srv, /etc, /var or /home.',
      );
  }
}

/** Returns the files whose owner or mode must be set later, inside the ext4 image, since `pack` may not run as root. */
export async function addOwnFiles({ root, rights }: LaidOut, own: OwnItem[], config: Config): Promise<Owned[]> {
  const inEtc = [...rights].map(([path, each]): Owned => [path, { kind: 'file', ...each }]);
  if (own.length === 0) return inEtc;
  const top = toBytes(root.path);
  const tree = new FileTree();
  const store = [root.images, root.state].map(toBytes);
  for (const [path, item] of readItems(top, (below) => store.includes(top + below))) tree.put(path, item);
  const paths = new Set(putOwnFiles(tree, own, config, readIds(join(root.path, 'etc'))));
  const items = tree.withParents(paths);
  for (const [path, { kind }] of items) if (kind !== 'directory') removeFile(fromBytes(top + path));
  const asRoots = ([path, item]: [string, Item]): [string, Item] => [
    path,
    { ...item, ...ROOT_OWNED, mode: item.kind === 'file' ? (item.mode & 0o777) | 0o400 : item.mode },
  ];
  await writeItems(top, items.map(asRoots));
  const isSpecial = ({ uid, gid, mode }: Item): boolean => uid + gid > 0 || (mode & 0o6400) !== 0o400;
  return [...inEtc, ...items.filter(([path, item]) => paths.has(path) && isSpecial(item))];
}
