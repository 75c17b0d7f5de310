/** Makes a LUKS2 volume in a plain file. cryptsetup writes the header; the data is encrypted here, which needs no root. */
import { createCipheriv, randomBytes } from 'node:crypto';
import { closeSync, openSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readAt, writeFully } from '../../base/fs/files';
import { runTool } from '../../base/process/tools';
import { BLOCK, type Place } from './file-systems';

export const LUKS_HEADER: number = 16 * 1024 * 1024;
const SECTOR = BLOCK;
/** Fixed, since the machine that unlocks the disk is often smaller than the one that packs it. */
const KEY_DERIVATION = [
  '--pbkdf',
  'argon2id',
  '--pbkdf-memory',
  '131072',
  '--pbkdf-force-iterations',
  '4',
  '--pbkdf-parallel',
  '2',
];

/** In blocks. */
interface Range {
  first: number;
  end: number;
}

/** The ranges of an ext4 file system that are not free. */
export async function usedRanges(image: string, blocks: number): Promise<Range[]> {
  const free = [...(await runTool('dumpe2fs', [image])).matchAll(/^ {2}Free blocks: (.+)/gm)].flatMap(
    ([, ranges = '']) => ranges.split(', ').map((range) => range.split('-').map(Number)),
  );
  const edges = [0, ...free.flatMap(([first = 0, last = first]) => [first, last + 1]), blocks];
  return edges.flatMap((edge, index) => (index % 2 === 0 ? { first: edge, end: edges[index + 1] ?? blocks } : []));
}

interface Encrypted extends Place {
  uuid: string;
  passphrase: string;
}

/** Free blocks are left as holes, so the file stays sparse. As with TRIM, that shows which blocks are in use. */
export async function encryptInto(
  image: string,
  ranges: Range[],
  folder: string,
  { file: disk, offset, size, uuid, passphrase }: Encrypted,
): Promise<void> {
  const key = randomBytes(64);
  const writePrivate = (name: string, content: string | Buffer): string => {
    writeFileSync(join(folder, name), content, { mode: 0o600 });
    return join(folder, name);
  };
  const header = writePrivate('header', '');
  const keyFile = writePrivate('key', key);
  const passphraseFile = writePrivate('passphrase', passphrase);
  truncateSync(header, size);
  const cipher = [
    '--type',
    'luks2',
    '--cipher',
    'aes-xts-plain64',
    '--key-size',
    '512',
    '--sector-size',
    String(SECTOR),
    '--offset',
    String(LUKS_HEADER / 512),
  ];
  await runTool('cryptsetup', [
    'luksFormat',
    '--batch-mode',
    '--disable-locks',
    ...cipher,
    ...KEY_DERIVATION,
    '--uuid',
    uuid,
    '--master-key-file',
    keyFile,
    '--key-file',
    passphraseFile,
    header,
  ]);
  const from = openSync(image, 'r');
  const headerFd = openSync(header, 'r');
  const to = openSync(disk, 'r+');
  try {
    writeFully(to, readAt(headerFd, 0, LUKS_HEADER), offset);
    const tweak = Buffer.alloc(16);
    for (const { first, end } of ranges) {
      for (let start = first; start < end; start += 256) {
        const data = readAt(from, start * SECTOR, Math.min(256, end - start) * SECTOR);
        for (let at = 0; at < data.length; at += SECTOR) {
          // LUKS2 counts in units of 512 bytes, whatever the size of its sectors.
          tweak.writeBigUInt64LE(BigInt((start * SECTOR + at) / 512));
          createCipheriv('aes-256-xts', key, tweak)
            .update(data.subarray(at, at + SECTOR))
            .copy(data, at);
        }
        writeFully(to, data, offset + LUKS_HEADER + start * SECTOR);
      }
    }
  } finally {
    [from, headerFd, to].forEach(closeSync);
  }
}
