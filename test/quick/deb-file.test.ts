import { linkSync, mkdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { unpack } from '../../debian/deb/unpack';
import { toSystemPath } from '../../store/layout';
import { scratch, tool } from '../support/cli';
import { makeDeb } from '../support/debs';

const LONG = `usr/${'long/'.repeat(30)}`;

/** A .deb whose data.tar is made by GNU tar and then passed through `filter`. */
function debWith(format, ending, filter) {
  const cwd = scratch();
  mkdirSync(join(cwd, 'tree', LONG), { recursive: true });
  writeFileSync(join(cwd, 'tree', LONG, 'é'), Array.from({ length: 60_000 }, (_, line) => line).join('\n'));
  writeFileSync(join(cwd, 'tree/usr/a'), 'a');
  writeFileSync(join(cwd, 'tree/usr/empty'), '');
  linkSync(join(cwd, 'tree/usr/a'), join(cwd, 'tree/usr/hard'));
  symlinkSync(format === 'gnu' ? `/${LONG}x` : '/usr/a', join(cwd, 'tree/usr/link'));
  tool(['ar', 'x', makeDeb({ name: 'formats', compression: 'none' })], { cwd });
  tool(['sh', '-ec', `tar --format=${format} -C tree -cf plain . && (${filter}) <plain >data.tar${ending}`], { cwd });
  tool(['ar', 'rc', 'it.deb', 'debian-binary', 'control.tar', `data.tar${ending}`], { cwd });
  return join(cwd, 'it.deb');
}

const inTwo = (command) => `head -c 1000 plain | ${command}; tail -c +1001 plain | ${command}`;

for (const [format, ending, filter] of [
  ['gnu', '', 'cat'],
  ['ustar', '.gz', 'gzip'],
  ['gnu', '.gz', inTwo('gzip')],
  ['posix', '.xz', 'xz -1'],
  ['gnu', '.xz', 'xz -1 -T2 --block-size=50000'],
  ['gnu', '.lzma', 'xz -1 --format=lzma'],
  ['gnu', '.bz2', 'bzip2'],
  ['gnu', '.zst', 'zstd'],
]) {
  t.test(`${format} tar through ${filter} gives what dpkg-deb gives`, async (t) => {
    const deb = debWith(format, ending, filter);
    const folder = scratch();
    tool(['dpkg-deb', '-x', deb, folder]);
    const { tree } = await unpack(deb, join(scratch(), 'tree'));
    const paths = tool(['find', folder, '-mindepth', '1', '-printf', '/%P\n']).trim().split('\n');
    const entries = [...tree.entries].map(([path, entry]) => [
      Buffer.from(toSystemPath(path), 'latin1').toString(),
      entry,
    ]);
    t.strictSame(entries.map(([path]) => path).sort(), paths.sort());
    for (const [path, entry] of entries) {
      if (entry.kind === 'file') t.ok(tree.read(entry).equals(readFileSync(folder + path)), path);
      if (entry.kind === 'symlink') t.equal(entry.target, readlinkSync(folder + path));
    }
  });

  t.test('the same, cut short, is refused', async (t) => {
    const cut = `(${filter}) >whole; head -c -${ending ? 5 : 20_000} whole`;
    await t.rejects(unpack(debWith(format, ending, cut), join(scratch(), 'tree')), {
      code: 'damaged',
      message: /unexpected end/,
    });
  });
}

t.test('wrong bytes, an unknown compression and zeros without end are refused', async (t) => {
  const refused = (ending, filter, message) =>
    t.rejects(unpack(debWith('gnu', ending, filter), join(scratch(), 'tree')), { message });
  await refused('.xz', 'gzip', /it does not decompress/);
  await refused('.lz4', 'cat', /"data.tar.lz4" has an unknown compression/);
  await refused('.zst', '(cat; head -c 100M /dev/zero) | zstd -1', /over 16 MiB/);
});
