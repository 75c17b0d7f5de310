/** Makes an ext4 file system of a folder, or a swap area, at a place in a file. It needs no root. */
import { constants, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readAt, removeFile, withFile, writeFully } from '../../base/fs/files';
import { runTool, toolCommand } from '../../base/process/tools';
import { checkNamespaces } from '../../sandbox/launch';
import type { Item } from '../rootfs/file-tree';

export const BLOCK = 4096;
/** Swap's header is one page, and no architecture has larger ones. */
export const SWAP_HEADER = 65_536;

/** A path as a byte string, with the owner and mode that it is to have. */
export type Owned = [string, Pick<Item, 'kind' | 'mode' | 'uid' | 'gid'>];

export interface Place {
  file: string;
  /** In bytes. */
  offset: number;
  size: number;
}

export interface Contents {
  tree: string;
  /** By their paths in this file system. */
  owned: Owned[];
  label: string;
  uuid: string;
}

async function setOwners({ file, offset }: Place, owned: Owned[], work: string): Promise<void> {
  if (owned.length === 0) return;
  const types = { file: constants.S_IFREG, directory: constants.S_IFDIR, symlink: constants.S_IFLNK };
  const commands = owned.flatMap(([path, { kind, mode, uid, gid }]) =>
    Object.entries({ uid, gid, mode: types[kind] | mode }).map(
      ([field, value]) => `set_inode_field "${path.replaceAll('"', '""')}" ${field} ${value}\n`,
    ),
  );
  writeFileSync(join(work, 'owners'), commands.join(''), 'latin1');
  // debugfs reads what follows a question mark in a path as options, so it gets a link with a plain name.
  removeFile(join(work, 'image'));
  symlinkSync(file, join(work, 'image'));
  await runTool('debugfs', ['-w', '-f', 'owners', `image?offset=${offset}`], { cwd: work });
}

/** mke2fs copies owners, so it runs where this user's files are root's. */
async function asRoot(): Promise<string[]> {
  if (process.geteuid?.() === 0) return [];
  await checkNamespaces();
  return [...toolCommand('bwrap'), '--unshare-user', '--uid', '0', '--gid', '0', '--dev-bind', '/', '/'];
}

/** `files` is how many the tree has. By default ext4 has room for one in each 16 KiB. */
export async function makeExt4(place: Place, contents: Contents, files: number, work: string): Promise<void> {
  const { file, offset, size } = place;
  const { tree, owned, label, uuid } = contents;
  const inodes = files * 2 > size / 16_384 ? ['-N', String(files * 2 + 1024)] : [];
  const layout = ['-t', 'ext4', '-b', String(BLOCK), '-I', '256', ...inodes, '-L', label, '-U', uuid];
  const options = `offset=${offset},root_owner=0:0,nodiscard,lazy_journal_init=1`;
  const args = ['-q', '-F', ...layout, '-E', options, '-d', tree, file, String(size / BLOCK)];
  await runTool('mke2fs', args, { wrapper: await asRoot() });
  await setOwners(place, owned, work);
}

/** mkswap takes no offset before Debian 13, so the header is made apart and copied. */
export async function makeSwap({ file, offset, size }: Place, uuid: string, work: string): Promise<void> {
  const apart = join(work, 'swap');
  writeFileSync(apart, '', { mode: 0o600 });
  truncateSync(apart, size);
  await runTool('mkswap', ['--label', 'swap', '--uuid', uuid, apart]);
  const header = withFile(apart, 'r', (fd) => readAt(fd, 0, SWAP_HEADER));
  withFile(file, 'r+', (fd) => writeFully(fd, header, offset));
}
