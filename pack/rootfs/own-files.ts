/** The project's own files, which [[files]] lists. */
import { existsSync } from 'node:fs';
import { basename, dirname, posix, resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { isTemporary } from '../../base/fs/files';
import { gidOf, type Ids, uidOf } from '../../base/ids';
import { toBytes } from '../../base/text/text';
import type { Rights } from '../../fuse/nodes';
import type { Config } from '../../system/config/config';
import type { FileTree, Item } from './file-tree';
import { readItems } from './host-items';

export interface OwnItem {
  /** In the image. */
  path: string;
  item: Item;
  /** Its place in the list, for errors. */
  index: number;
}

/** `owner` is USER or USER:GROUP. With no group it is the user's own, or for an unknown number, that number. */
export function ownerIn(ids: Ids, owner: string): Pick<Rights, 'uid' | 'gid'> {
  const [user = '', group] = owner.split(':');
  const uid = uidOf(ids, user);
  const gid = group ? gidOf(ids, group) : (Object.values(ids.users).find((each) => each.uid === uid)?.gid ?? uid);
  if (uid !== undefined && gid !== undefined) return { uid, gid };
  throw new RopkgError(
    'not-found',
    `there is no ${uid === undefined ? `user ${user}` : `group ${group}`} in the image`,
    {
      hint: uid === undefined ? `add a table [system.users.${user}], or give a number.` : 'give a number.',
    },
  );
}

/** Gives an error of `step` the place of a key in the file. */
export function atKey<Result>({ file }: Config, key: (string | number)[], step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw error instanceof RopkgError ? error.reworded(file.error(key, error.message).message) : error;
  }
}

/** As git does, it keeps of a mode only whether the file is executable. So the user's umask leaves no trace. */
export async function readOwnFiles(config: Config, output: string | undefined): Promise<OwnItem[]> {
  const found: OwnItem[] = [];
  const isSkipped = (path: string): boolean =>
    basename(path) === '.git' || isTemporary(basename(path)) || path === toBytes(output ?? '');
  for (const [index, { source, destination, mode }] of config.files.entries()) {
    const top = resolve(dirname(config.file.path), source);
    if (!existsSync(top)) throw config.file.error(['files', index, 'source'], `there is no file or folder ${top}`);
    for await (const [below, item] of readItems(toBytes(top), isSkipped)) {
      const isIntoFolder = !below && item.kind === 'file' && destination.endsWith('/');
      const path = posix.resolve(toBytes(isIntoFolder ? destination + basename(top) : destination) + below);
      const plain = item.kind === 'directory' || item.mode & 0o100 ? 0o755 : 0o644;
      if (item.kind !== 'symlink') item.mode = mode && item.kind === 'file' ? Number.parseInt(mode, 8) : plain;
      found.push({ path, item, index });
    }
  }
  return found;
}

/** Returns their real paths. A folder that is there already keeps its mode, and unless another is given, its owner. */
export function putOwnFiles(tree: FileTree, own: OwnItem[], config: Config, ids: Ids): string[] {
  const owners = config.files.map(({ owner }, index) =>
    atKey(config, ['files', index, 'owner'], () => ownerIn(ids, owner)),
  );
  return own.flatMap(({ path, item, index }) => {
    const old = item.kind === 'directory' ? tree.find(path) : undefined;
    const isKept = old?.kind === 'directory';
    const placed = {
      ...item,
      ...(isKept && old),
      ...((!isKept || config.files[index]?.owner !== 'root') && owners[index]),
    };
    return atKey(config, ['files', index, 'destination'], () => tree.put(path, placed)) || [];
  });
}
