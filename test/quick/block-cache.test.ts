import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { BlockCache } from '../../fuse/block-cache';
import { MAX_READ } from '../../fuse/nodes';
import { NotReady, whenReady } from '../../fuse/waiting';
import { findInode, sliceFile } from '../../squashfs/content';
import { ImageReader } from '../../squashfs/reader';
import { scratch, tool } from '../support/cli';
import { noise } from '../support/packages';

const content = Buffer.from(noise(6 * MAX_READ, 1).toString('hex'));

for (const blockSize of ['4K', '64K', '1M']) {
  t.test(`blocks of ${blockSize}: reading ahead never overwrites what a read has returned`, async (t) => {
    const folder = scratch();
    const path = join(scratch(), 'image');
    writeFileSync(join(folder, 'file'), content);
    tool(['mksquashfs', folder, path, '-quiet', '-comp', 'zstd', '-Xcompression-level', '1', '-b', blockSize]);
    const image = ImageReader.open(path);
    const cache = new BlockCache();
    t.teardown(() => image.close());
    const file = findInode(image, 'file');
    const blocks = image.blocks(file);

    cache.prefetch(image, blocks[0]);
    t.throws(() => cache.get(image, blocks[0]), NotReady, 'a block on its way is waited for');
    for (let at = 1; at < content.length; at += MAX_READ) {
      const slices = await whenReady(() =>
        sliceFile(image, file, blocks, at, MAX_READ, (block) => cache.get(image, block)),
      );
      const ahead = blocks.slice(Math.ceil((at + MAX_READ) / image.blockSize)).slice(0, MAX_READ / image.blockSize);
      for (const block of ahead) cache.prefetch(image, block);
      if (ahead[0]) await whenReady(() => cache.get(image, ahead[0]));
      t.ok(Buffer.concat(slices).equals(content.subarray(at, at + MAX_READ)), `at ${at}`);
    }
  });
}
