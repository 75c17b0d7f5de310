/** Writes a GPT disk with an EFI partition and an ext4 root into a sparse file, with no loop device and no root rights. */
import { randomBytes, randomUUID } from 'node:crypto';
import { closeSync, constants, openSync, readdirSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { readAt, sizeOfTree, withFile, writeFully } from '../../base/fs/files';
import { runTool, toolCommand } from '../../base/process/tools';
import { checkNamespaces } from '../../sandbox/launch';
import { HOST_ARCH } from '../../store/names';
import type { Item } from '../rootfs/file-tree';
import { encryptInto, LUKS_HEADER, SECTOR } from './encrypt';

const MIB = 1024 * 1024;
/** FAT32 needs 33 MiB. The menu keeps three kernels, and has a fourth while it changes. */
const ESP = { least: 64 * MIB, kernels: 5 };
/** The bytes of the first sector that may hold code. The partition table follows them. */
const BOOT_CODE_SIZE = 440;
/** In a FAT32 boot sector. */
const BACKUP_SECTOR_FIELD = 50;
const ROOM_TO_GROW = 512 * MIB;
/** From the Discoverable Partitions Specification. */
const ROOT_TYPES: Record<string, string> = {
  amd64: '4F68BCE3-E8CD-4DB1-96E7-FBCAF984B709',
  arm64: 'B921B045-1DF0-41C3-AF44-4C6F280D3FAE',
};

export interface DiskIds {
  esp: string;
  root: string;
  luks: string;
}

export interface DiskOptions {
  /** Folders with the two file systems' files, and an empty one. */
  tree: string;
  esp: string;
  work: string;
  ids: DiskIds;
  size: number | undefined;
  passphrase: string | undefined;
  /** The code for the first sector. With it, the disk also boots by BIOS. */
  bootCode: Buffer | undefined;
  /** Files of the tree that are to have these owners and modes. */
  owned: [string, Item][];
}

export function newIds(): DiskIds {
  return { esp: randomBytes(4).toString('hex').toUpperCase(), root: randomUUID(), luks: randomUUID() };
}

const roundUp = (bytes: number): number => Math.ceil(bytes / MIB) * MIB;

async function makeExt4(image: string, offset: number, size: number, { tree, ids }: DiskOptions): Promise<void> {
  const options = `offset=${offset},root_owner=0:0,nodiscard,lazy_journal_init=1`;
  const args = [
    '-q',
    '-F',
    '-t',
    'ext4',
    '-b',
    String(SECTOR),
    '-I',
    '256',
    '-L',
    'root',
    '-U',
    ids.root,
    '-E',
    options,
    '-d',
    tree,
    image,
    String(size / SECTOR),
  ];
  if (process.geteuid?.() === 0) return void (await runTool('mke2fs', args));
  // mke2fs copies owners, so it runs where this user's files are root's.
  await checkNamespaces();
  const asRoot = ['--unshare-user', '--uid', '0', '--gid', '0', '--dev-bind', '/', '/'];
  await runTool('mke2fs', args, { wrapper: [...toolCommand('bwrap'), ...asRoot] });
}

async function setOwners(image: string, offset: number, { owned, work }: DiskOptions): Promise<void> {
  if (owned.length === 0) return;
  const types = { file: constants.S_IFREG, directory: constants.S_IFDIR, symlink: constants.S_IFLNK };
  const commands = owned.flatMap(([path, { kind, mode, uid, gid }]) =>
    Object.entries({ uid, gid, mode: types[kind] | mode }).map(
      ([field, value]) => `set_inode_field "${path.replaceAll('"', '""')}" ${field} ${value}\n`,
    ),
  );
  writeFileSync(join(work, 'owners'), commands.join(''), 'latin1');
  // debugfs reads what follows a question mark in a path as options, so it gets a link with a plain name.
  symlinkSync(image, join(work, 'image'));
  await runTool('debugfs', ['-w', '-f', 'owners', `image?offset=${offset}`], { cwd: work });
}

async function makeRoot(image: string, offset: number, size: number, options: DiskOptions): Promise<void> {
  await makeExt4(image, offset, size, options);
  await setOwners(image, offset, options);
}

export async function writeDisk(disk: string, options: DiskOptions): Promise<number> {
  const { tree, esp, work, ids, passphrase, bootCode } = options;
  const espSize = roundUp(Math.max(ESP.least, sizeOfTree(esp) * ESP.kernels));
  const rootStart = MIB + espSize;
  // Besides the files, the journal and the inode tables need room.
  const least =
    rootStart + roundUp(sizeOfTree(tree) * 1.08 + 64 * MIB) + (passphrase === undefined ? 0 : LUKS_HEADER) + MIB;
  const size = roundUp(options.size ?? least + ROOM_TO_GROW);
  if (size < least)
    throw new RopkgError('no-space', `the system needs a disk of at least ${least / MIB}M`, {
      hint: 'raise --size, or leave it out.',
    });
  const rootSize = size - rootStart - MIB;
  writeFileSync(disk, '');
  truncateSync(disk, size);

  const partition = (start: number, length: number, type: string, name: string, more = ''): string =>
    `start=${start / 512}, size=${length / 512}, type=${type}, name=${name}${more}\n`;
  writeFileSync(
    join(work, 'table'),
    `label: gpt\n${partition(MIB, espSize, 'uefi', 'esp', bootCode ? ', attrs=LegacyBIOSBootable' : '')}${partition(rootStart, rootSize, ROOT_TYPES[HOST_ARCH] ?? 'linux', 'root')}`,
  );
  const stdin = openSync(join(work, 'table'), 'r');
  // --no-reread also spares a sync of every file system on the machine.
  await runTool('sfdisk', ['--quiet', '--no-reread', '--no-tell-kernel', disk], { stdin }).finally(() =>
    closeSync(stdin),
  );

  const drive = ['-i', `${disk}@@${MIB}`];
  await runTool('mformat', [
    ...drive,
    '-F',
    '-T',
    String(espSize / 512),
    '-h',
    '64',
    '-s',
    '32',
    '-H',
    String(MIB / 512),
    '-N',
    ids.esp,
    '-v',
    'ESP',
    '::',
  ]);
  await runTool('mcopy', [...drive, '-s', ...readdirSync(esp).map((name) => join(esp, name)), '::']);
  if (bootCode) {
    await runTool('syslinux', ['--install', `--offset=${MIB}`, disk]);
    withFile(disk, 'r+', (fd) => {
      writeFully(fd, bootCode.subarray(0, BOOT_CODE_SIZE), 0);
      // SYSLINUX has changed the boot sector but not its backup, which fsck would point out at every boot.
      const sector = readAt(fd, MIB, 512);
      writeFully(fd, sector, MIB + sector.readUInt16LE(BACKUP_SECTOR_FIELD) * 512);
    });
  }
  if (passphrase === undefined) await makeRoot(disk, rootStart, rootSize, options);
  else {
    const plain = join(work, 'root.ext4');
    await makeRoot(plain, 0, rootSize - LUKS_HEADER, options);
    await encryptInto(plain, work, { disk, offset: rootStart, size: rootSize, uuid: ids.luks, passphrase });
  }
  return size;
}
