/** Run as a program: reads mutants of the images named, in full. Anything but a `damaged` error ends it. */
import { readFileSync, writeFileSync } from 'node:fs';
import { readContent } from '../../squashfs/content';
import { ImageReader } from '../../squashfs/reader';
import { mutate, seeded } from './random';

async function readAll(path) {
  const image = ImageReader.open(path);
  try {
    for (const [, inode] of image.walk()) {
      image.xattrs(inode);
      if (inode.kind !== 'file') continue;
      readContent(image, inode, 0, 1_000_000);
      for (const block of image.blocks(inode).slice(0, 1))
        await image.readBlockLater(block, Buffer.alloc(image.blockSize));
    }
  } finally {
    image.close();
  }
}

async function main([count, mutant, ...images]) {
  const random = seeded();
  const outcomes = { read: 0, refused: 0 };
  for (let i = 0; i < Number(count); i++) {
    const whole = readFileSync(images[i % images.length]);
    const used = whole.subarray(0, whole.readUInt32LE(40));
    // The superblock and the tables are where a change does most.
    const part = random.pick(['super', 'tables', 'tables', 'tables', 'any']);
    const bytes =
      part === 'super'
        ? Buffer.concat([mutate(used.subarray(0, 96), random), used.subarray(96)])
        : mutate(used, random, part === 'tables' ? whole.readUInt32LE(64) : 0);
    writeFileSync(mutant, bytes);
    try {
      await readAll(mutant);
      outcomes.read++;
    } catch (error) {
      if (error.code !== 'damaged') throw error;
      outcomes.refused++;
    }
  }
  console.log(JSON.stringify(outcomes));
}

main(process.argv.slice(2));
