/** Writes a GPT disk into a sparse file, with no loop device and no root rights. */
import {
  chmodSync,
  closeSync,
  lstatSync,
  openSync,
  readdirSync,
  renameSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { isInside, makeFolder, readAt, sizeOfTree, withFile, writeFully } from '../../base/fs/files';
import { runTool } from '../../base/process/tools';
import { HOST_ARCH } from '../../store/names';
import { SWAP } from '../../system/config/image';
import { encryptInto, LUKS_HEADER, usedRanges } from './encrypt';
import { BLOCK, type Contents, makeExt4, makeSwap, type Owned, type Place, SWAP_HEADER } from './file-systems';
import { MIB, type Volume, type Volumes } from './volumes';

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

export interface DiskOptions {
  /** Folders with the system's files and the EFI partition's, and an empty one. */
  tree: string;
  esp: string;
  work: string;
  volumes: Volumes;
  size: number | undefined;
  passphrase: string | undefined;
  /** The code for the first sector. With it, the disk also boots by BIOS. */
  bootCode: Buffer | undefined;
  /** Files of the tree that are to have these owners and modes. */
  owned: Owned[];
}

/** A volume with its files. Swap has none. */
interface Filled {
  volume: Volume;
  contents: Contents | undefined;
  files: number;
  /** The size of the smallest partition that holds it. */
  least: number;
}

const roundUp = (bytes: number): number => Math.ceil(bytes / MIB) * MIB;
const labelOf = ({ mount }: Volume): string => (mount === '/' ? 'root' : mount.replace(/^\//, '').replaceAll('/', '-'));

/** The files below `folder`, and the bytes of their blocks. */
function measure(folder: Buffer): { files: number; bytes: number } {
  const sum = { files: 1, bytes: BLOCK };
  for (const name of readdirSync(folder, 'buffer')) {
    const path = Buffer.concat([folder, Buffer.from('/'), name]);
    const stats = lstatSync(path);
    const { files, bytes } = stats.isDirectory()
      ? measure(path)
      : { files: 1, bytes: Math.ceil(stats.size / BLOCK) * BLOCK };
    sum.files += files;
    sum.bytes += bytes;
  }
  return sum;
}

/** Moves the files of each further volume out of the tree. The root is the first of the result. */
function divideTree({ tree, work, volumes, owned, passphrase }: DiskOptions): Filled[] {
  let left = owned;
  const fill = (volume: Volume): Filled => {
    const { mount, uuid } = volume;
    if (mount === SWAP) return { volume, contents: undefined, files: 0, least: 0 };
    const own = mount === '/' ? tree : join(work, uuid);
    const inside = left.filter(([path]) => isInside(path, mount));
    left = left.filter(([path]) => !isInside(path, mount));
    const below = inside.map(([path, rights]): Owned => [join('/', path.slice(mount.length)), rights]);
    if (mount !== '/') {
      const { mode } = lstatSync(makeFolder(join(tree, mount)));
      renameSync(join(tree, mount), own);
      chmodSync(makeFolder(join(tree, mount)), 0o755);
      // mke2fs does not copy the mode of the top folder.
      below.unshift(['/', { kind: 'directory', mode: mode & 0o7777, uid: 0, gid: 0 }]);
    }
    const { files, bytes } = measure(Buffer.from(own));
    // Besides the files, the journal and the inode tables need room.
    const overhead = files * 512 + (mount === '/' ? 64 : 12) * MIB + (passphrase === undefined ? 0 : LUKS_HEADER);
    const contents = { tree: own, owned: below, label: labelOf(volume).slice(0, 16), uuid };
    return { volume, contents, files, least: roundUp(bytes * 1.08 + overhead) };
  };
  // The innermost go first.
  return [volumes.root, ...volumes.further].toReversed().map(fill).reverse();
}

async function writeTable(disk: string, lines: string[], work: string): Promise<void> {
  writeFileSync(join(work, 'table'), `label: gpt\n${lines.join('')}`);
  const stdin = openSync(join(work, 'table'), 'r');
  // --no-reread also spares a sync of every file system on the machine.
  const args = ['--quiet', '--no-reread', '--no-tell-kernel', disk];
  await runTool('sfdisk', args, { stdin }).finally(() => closeSync(stdin));
}

function tableLine({ offset, size }: Place, type: string, name: string, more = ''): string {
  return `start=${offset / 512}, size=${size / 512}, type=${type}, name=${name.slice(0, 36)}${more}\n`;
}

function typeOf({ mount }: Volume): string {
  if (mount === '/') return ROOT_TYPES[HOST_ARCH] ?? 'linux';
  return mount === SWAP ? 'swap' : 'linux';
}

async function writeEsp({ file, offset, size }: Place, { esp, volumes, bootCode }: DiskOptions): Promise<void> {
  const drive = ['-i', `${file}@@${offset}`];
  const geometry = ['-T', String(size / 512), '-h', '64', '-s', '32', '-H', String(offset / 512)];
  await runTool('mformat', [...drive, '-F', ...geometry, '-N', volumes.esp, '-v', 'ESP', '::']);
  await runTool('mcopy', [...drive, '-s', ...readdirSync(esp).map((name) => join(esp, name)), '::']);
  if (!bootCode) return;
  await runTool('syslinux', ['--install', `--offset=${offset}`, file]);
  withFile(file, 'r+', (fd) => {
    writeFully(fd, bootCode.subarray(0, BOOT_CODE_SIZE), 0);
    // SYSLINUX has changed the boot sector but not its backup, which fsck would point out at every boot.
    const sector = readAt(fd, offset, 512);
    writeFully(fd, sector, offset + sector.readUInt16LE(BACKUP_SECTOR_FIELD) * 512);
  });
}

async function writeVolume({ volume, contents, files }: Filled, place: Place, options: DiskOptions): Promise<void> {
  const { passphrase, work } = options;
  const make = (at: Place): Promise<void> =>
    contents ? makeExt4(at, contents, files, work) : makeSwap(at, volume.uuid, work);
  if (passphrase === undefined) return make(place);
  const plain = { file: join(work, `${volume.uuid}.plain`), offset: 0, size: place.size - LUKS_HEADER };
  writeFileSync(plain.file, '', { mode: 0o600 });
  await make(plain);
  const ranges = contents ? await usedRanges(plain.file, plain.size / BLOCK) : [{ first: 0, end: SWAP_HEADER / BLOCK }];
  await encryptInto(plain.file, ranges, work, { ...place, uuid: volume.luks, passphrase });
}

/** The root has the second number in the table, and lies last on the disk, where it can grow. */
export async function writeDisk(disk: string, options: DiskOptions): Promise<void> {
  const [root, ...further] = divideTree(options);
  if (!root) throw new Error('a disk has no root');
  const esp = { file: disk, offset: MIB, size: roundUp(Math.max(ESP.least, sizeOfTree(options.esp) * ESP.kernels)) };
  const places = new Map<Filled, Place>();
  let offset = esp.offset + esp.size;
  for (const each of further) {
    const { mount, size = 0 } = each.volume;
    if (size < each.least)
      throw new RopkgError('no-space', `the files of ${mount} need a partition of at least ${each.least / MIB}M`);
    places.set(each, { file: disk, offset, size });
    offset += size;
  }
  const least = offset + root.least + MIB;
  const size = roundUp(options.size ?? least + ROOM_TO_GROW);
  if (size < least)
    throw new RopkgError('no-space', `the system needs a disk of at least ${least / MIB}M`, {
      hint: 'raise --size, or leave it out.',
    });
  const placed = new Map([[root, { file: disk, offset, size: size - offset - MIB }], ...places]);
  writeFileSync(disk, '');
  truncateSync(disk, size);
  const lines = [...placed].map(([{ volume }, place]) => tableLine(place, typeOf(volume), labelOf(volume)));
  const espLine = tableLine(esp, 'uefi', 'esp', options.bootCode ? ', attrs=LegacyBIOSBootable' : '');
  await writeTable(disk, [espLine, ...lines], options.work);
  await writeEsp(esp, options);
  for (const [filled, place] of placed) await writeVolume(filled, place, options);
}
