import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { HOST_ARCH } from '../../store/names';
import { fails, scratch } from '../support/cli';
import { makeArchive, offlineRoot } from '../support/debs';

const sha512 = (data) => createHash('sha512').update(data).digest('hex');

/** The sources of an archive in which `toField` turns each file's SHA-512 into the line that replaces its SHA-256. */
function archiveWith(toField) {
  const { folder, sources } = makeArchive([{ name: 'tool', Depends: 'lib' }, { name: 'lib' }]);
  const index = readFileSync(join(folder, 'Packages'), 'utf8')
    .replace(/^SHA(256|512): .*\n/gm, '')
    .replace(/^Filename: (.*)\n/gm, (line, file) => line + toField(sha512(readFileSync(join(folder, file)))));
  writeFileSync(join(folder, 'Packages'), index);
  const sums = `SHA512:\n ${sha512(index)} ${Buffer.byteLength(index)} Packages\n`;
  writeFileSync(join(folder, 'Release'), `Date: ${new Date().toUTCString()}\n${sums}`);
  return sources;
}

t.test('an index with only SHA-512 serves, and a damaged download is fetched again', async (t) => {
  const root = offlineRoot();
  const sources = archiveWith((sum) => `SHA512: ${sum}\n`);
  await root.ok('import', '--dry-run', '--sources', sources, 'tool');
  const debs = join(root.cache, 'debian/debs');
  t.equal(readdirSync(debs).length, 2);
  for (const name of readdirSync(debs)) writeFileSync(join(debs, name), 'damaged');
  await root.ok('import', '--sources', sources, 'tool');
  t.same(await root.listed(), ['lib 1.0', 'tool 1.0']);
});

t.test('a lock records the whole SHA-512, and holds a clone to it', async (t) => {
  const author = offlineRoot();
  const sources = archiveWith((sum) => `SHA512: ${sum}\n`);
  const file = join(scratch(), 'a.toml');
  writeFileSync(file, `debian = [{ name = "lib", sources = "${sources}" }]\n`);
  await author.ok('apply', file);
  const lock = file.replace(/toml$/, 'lock');
  const text = readFileSync(lock, 'utf8');
  const sum = sha512(readFileSync(join(dirname(sources), `lib_1.0_${HOST_ARCH}.deb`)));
  t.strictSame(JSON.parse(text).packages[0].deb, { name: 'lib', version: '1.0', sha512: sum });
  const mate = offlineRoot();
  await mate.ok('apply', '--locked', file);
  t.strictSame(mate.stored(), author.stored());
  writeFileSync(lock, text.replace(sum, sum.slice(0, 64).padEnd(128, '0')));
  fails(t, await offlineRoot().try(['apply', '--locked', file]), /no longer have lib 1\.0 with the SHA-512/);
  writeFileSync(lock, text.replace(`,"sha512":"${sum}"`, ''));
  fails(t, await offlineRoot().try(['apply', '--locked', file]), /needs either sha256 or sha512/);
});

const refusals = [
  {
    title: 'a wrong second half',
    toField: (sum) => `SHA512: ${sum.slice(0, 64).padEnd(128, '0')}\n`,
    error: /Hash Sum mismatch/,
  },
  { title: 'only weak checksums', toField: () => '', error: /the index gives no SHA-256 or SHA-512 for base/ },
];
for (const { title, toField, error } of refusals) {
  t.test(`refuses ${title}`, async (t) => {
    const root = offlineRoot();
    fails(t, await root.try(['import', '--sources', archiveWith(toField), 'tool']), error);
    t.same(root.stored(), []);
  });
}
