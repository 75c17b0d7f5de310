import { statSync } from 'node:fs';
import { withFile, writeFully } from '../../base/fs/files';

const MAGIC = 0xa92b4efc;

/** mdadm cannot make these without the kernel's driver and a block device. */
function mdSuperblock(version, at) {
  const block = Buffer.alloc(4096);
  block.writeUInt32LE(MAGIC, 0);
  if (version === '0.90') block.writeUInt32LE(90, 8);
  else {
    block.writeUInt32LE(1, 4);
    block.writeUInt32LE(at / 512, 144);
  }
  const sum = new Uint32Array(block.buffer).reduce((total, word) => total + word, 0);
  block.writeUInt32LE((sum % 2 ** 32) + Math.floor(sum / 2 ** 32), version === '0.90' ? 152 : 216);
  return block;
}

/** Marks an image as a member of an array. `end` is that of the member, if it is not the whole image. */
export function markAsMember(image, format, end = statSync(image).size) {
  const at = { '0.90': end - 65536, '1.0': end - 8192, 1.1: 0, 1.2: 4096, isw: end - 1024, ddf: end - 512 }[format];
  const marks = { isw: Buffer.from('Intel Raid ISM Cfg Sig. 1.0.00'), ddf: Buffer.from('de11de11', 'hex') };
  withFile(image, 'r+', (fd) => writeFully(fd, marks[format] ?? mdSuperblock(format, at), at));
  return image;
}
