import assert from 'node:assert/strict';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../../../base/hash';
import { chunksWithin, makeChunkTable, parseChunkTable } from '../../../mirror/format/chunks';
import { scratch, tool } from '../cli';
import { noise } from '../packages';
import { mutate } from '../random';
import { fuzz, mutateWords } from './engine';

export async function fuzzChunkTables(t, runs) {
  const tree = scratch();
  const image = join(scratch(), 'image');
  writeFileSync(join(tree, 'file'), noise(30_000));
  tool(['mksquashfs', tree, image, ...'-quiet -no-progress -b 8192 -all-root -all-time 1 -mkfs-time 1'.split(' ')]);
  const { size } = statSync(image);
  const table = await makeChunkTable(image, size);
  await fuzz(t, {
    runs,
    outcomes: ['read', 'invalid', 'too-new'],
    generate: (random) =>
      random.below(2) ? mutate(table, random) : mutateWords(table, random, 8, random.pick([24, table.length])),
    parse(bytes, random) {
      const { chunks, outline } = parseChunkTable(bytes, 'it', size);
      assert.deepEqual([...chunks.map(({ start }) => start), size], [0, ...chunks.map(({ end }) => end)]);
      for (const [chunk, content] of outline) assert.equal(sha256(content), chunk.sha256);
      const start = random.below(size);
      const end = start + 1 + random.below(size);
      const overlapping = chunks.filter((chunk) => chunk.end > start && chunk.start < end);
      assert.deepEqual(chunksWithin(chunks, start, end), overlapping);
      return 'read';
    },
  });
}
