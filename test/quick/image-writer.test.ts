import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readSource, slice, zeros } from '../../base/fs/pieces';
import { sha256 } from '../../base/hash';
import { writeImage } from '../../squashfs/writer';
import { scratch, tool } from '../support/cli';
import { makeDeb, offlineRoot } from '../support/debs';

t.test('an image keeps the spaces and quotes in a link target', async (t) => {
  const image = join(scratch(), 'image');
  const tree = join(scratch(), 'tree');
  const targets = ['a b', 'a  ', '"a" #b', '\\ a', '../ a', ' a', '\t"a"'];
  await writeImage(
    targets.map((target, index) => [`${index}`, { kind: 'symlink', target }]),
    image,
  );
  tool(['unsquashfs', '-d', tree, image]);
  for (const [index, target] of targets.entries()) t.equal(tool(['readlink', '-n', join(tree, `${index}`)]), target);
});

t.test('an import keeps the white space that a target starts with, the same each time', async (t) => {
  const deb = makeDeb({
    name: 'odd',
    files: { 'usr/share/odd one/ a': 'a', 'usr/share/odd one/link': { link: ' a' } },
  });
  const root = offlineRoot();
  const tree = join(scratch(), 'tree');
  const { added } = await root.json('import', deb);
  t.strictSame((await offlineRoot().json('import', deb)).added, added);
  tool(['unsquashfs', '-d', tree, root.image(added[0].fullName)]);
  t.equal(tool(['readlink', '-n', join(tree, 'out/share/odd one/link')]), ' a');
});

const noise = (size, seed) => createHash('shake128', { outputLength: size }).update(String(seed)).digest();
const file = (...source) => ({ kind: 'file', executable: false, source });

function variedEntries() {
  const onDisk = join(scratch(), 'content');
  writeFileSync(onDisk, noise(1_500_000, 0).toString('hex'));
  const shared = file(noise(70_000, 1));
  const sizes = [0, 1, 65_535, 65_536, 65_537, 131_072];
  return [
    ...sizes.map((size) => [`sizes/${size}`, file(noise(size, size))]),
    ...Array.from({ length: 700 }, (_, index) => [`many/file-${index}`, file(noise(300, index % 500))]),
    ['whole', { kind: 'file', executable: true, source: onDisk }],
    ['pieces', file(Buffer.from('head'), ...slice(onDisk, 5, 100_000), zeros(300_000), Buffer.from('tail'))],
    ['twins/a', shared],
    ['twins/b', { ...shared, executable: true }],
    ['twins/c', file(noise(70_000, 1))],
    ['deep/er/empty', { kind: 'directory' }],
    ['link', { kind: 'symlink', target: 'whole' }],
  ];
}

t.test('unsquashfs reads back every file', async (t) => {
  const entries = variedEntries();
  const image = join(scratch(), 'image');
  const tree = join(scratch(), 'tree');
  await writeImage(entries, image);
  tool(['unsquashfs', '-d', tree, image]);
  const differs = ([path, { kind, source, executable }]) =>
    kind === 'file' &&
    (!readFileSync(join(tree, path)).equals(readSource(source)) ||
      (statSync(join(tree, path)).mode & 0o777) !== (executable ? 0o755 : 0o644));
  t.strictSame(entries.filter(differs), []);
  t.strictSame(readdirSync(join(tree, 'deep/er')), ['empty']);
});

t.test('the bytes are the same on every machine, whatever the order and the number of cores', async (t) => {
  // If this has to change, so does `writerVersion`.
  const digest = '9ae9ab4a2bed50625f897278075f1f98049f1871a84d49476c2888c3c2d90c98';
  const image = join(scratch(), 'image');
  const os = process.getBuiltinModule('node:os');
  for (const cores of [1, 2, 16]) {
    const restore = t.capture(os, 'availableParallelism', () => cores).restore;
    await writeImage(cores === 2 ? variedEntries().reverse() : variedEntries(), image);
    restore();
    t.equal(sha256(readFileSync(image)), digest, `${cores} cores`);
  }
});

t.test('a full disk and a missing file are named', async (t) => {
  await t.rejects(writeImage([['a', file(noise(9, 1))]], '/dev/full'), { code: 'ENOSPC', path: '/dev/full' });
  const gone = file({ file: join(scratch(), 'gone'), start: 0, size: 1 });
  await t.rejects(writeImage([['a', gone]], join(scratch(), 'image')), { code: 'ENOENT' });
});
