import { readFileSync } from 'node:fs';
import t from 'tap';
import { scratch, TestRoot } from '../support/cli';
import { makeArchive, offlineRoot } from '../support/debs';
import { addPackage } from '../support/packages';

t.test('a package still gets updates after an install that found it only in the store', async (t) => {
  const source = new TestRoot();
  const root = new TestRoot();
  await addPackage(source, { name: 'app', version: '1.0' });
  const { folder, flags } = await source.mirror();
  await root.ok('install', 'app', ...flags);
  const mistyped = await root.try(['install', 'app', '--repo', scratch(), '--allow-unsigned']);
  t.match(mistyped.stderr, /^warning: \S+ has no app, so it is taken from the store$/m);
  await root.ok('install', 'app');
  await addPackage(source, { name: 'app', version: '2.0' });
  await source.mirror(folder);
  await root.ok('update');
  t.same(await root.listed(), ['app 2.0']);
});

t.test('a mistyped --repo leaves a package from Debian as it is', async (t) => {
  const root = offlineRoot();
  await root.ok('import', 'tool', '--sources', makeArchive([{ name: 'tool' }]).sources);
  const before = readFileSync(root.systemFile, 'utf8');
  await root.ok('install', 'tool', '--repo', scratch(), '--allow-unsigned');
  t.equal(readFileSync(root.systemFile, 'utf8'), before);
  t.equal((await root.json('generations')).length, 1);
});
