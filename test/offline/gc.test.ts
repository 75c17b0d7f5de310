import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { generationFile } from '../../store/generations';
import { hasFields } from '../support/assert';
import { eventually, execute, scratch, TestRoot } from '../support/cli';
import { mountNamespace } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { serveFolder } from '../support/server';

const names = (fullNames) => fullNames.map((fullName) => fullName.replace(/-(amd|arm)64-.*/, ''));

t.test('generations go only when asked, and the current one never', async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'unused' });
  for (const version of ['1', '2', '3', '4']) {
    await addPackage(root, { name: 'app', version });
    await root.ok('install', 'app');
  }
  await root.ok('rollback', '1');
  const { at } = await root.serve(t, ['mount']);
  for (const path of [
    join(makeFolder(root.partial), 'x-amd64-1-1.part'),
    join(makeFolder(join(root.work, 'dead')), 'file'),
  ])
    writeFileSync(path, 'left');
  t.match(await root.ok('gc', '--dry-run'), /^Would delete 0 generations and 1 package .*\n - unused-/);
  t.ok(readdirSync(at).some((name) => name.startsWith('unused')));
  t.same(names((await root.json('gc')).packages), ['unused']);
  t.same(
    [readdirSync(at).filter((name) => name.startsWith('unused')), readdirSync(root.partial), readdirSync(root.work)],
    [[], [], []],
  );

  const old = JSON.parse(readFileSync(generationFile(root, 2), 'utf8'));
  writeFileSync(generationFile(root, 2), JSON.stringify({ ...old, created: '2020-01-01T00:00:00Z' }));
  t.same((await root.json('gc', '--older-than', '30d', '--keep', '3')).generations, []);
  t.same((await root.json('gc', '--older-than', '30d')).generations, [2]);
  t.same((await root.json('gc', '--keep', '1')).generations, [3]);
  t.same(
    (await root.json('list', '--all')).map(({ version }) => version),
    ['1', '4'],
  );
});

t.test('revision 10 wins over 9, and each architecture keeps its own', async (t) => {
  const source = new TestRoot();
  const root = new TestRoot();
  const [, ten] = [
    await addPackage(source, { name: 'app', revision: 9 }),
    await addPackage(source, { name: 'app', revision: 10 }),
  ];
  const foreign = await addPackage(source, { name: 'app', arch: 's390x', revision: 11 });
  const { flags } = await source.mirror();
  await root.ok('install', ...flags, 'app');
  await root.ok('install', ...flags, 'app:s390x');
  await root.ok('gc', '--keep', '0');
  t.same(
    (await root.json('list', '--all')).map(({ fullName }) => fullName),
    [ten.fullName, foreign.fullName],
  );
  hasFields(t, await execute(['readlink', `${(await root.serve(t, ['mount'])).at}/bin/app`]), {
    stdout: `../${ten.fullName}/bin/app\n`,
  });
});

t.test('an install in flight keeps what it has found and what it is fetching', async (t) => {
  const source = new TestRoot();
  const root = new TestRoot();
  const lib = await addPackage(source, { name: 'lib' });
  await addPackage(source, { name: 'app', needs: [lib] });
  const { folder, key, flags } = await source.mirror();
  await root.ok('install', ...flags, 'lib');
  await root.ok('remove', 'lib');
  let release;
  const server = await serveFolder(t, folder, ({ isImage, send }) => isImage && Boolean((release = send)));
  const installing = root.start(['install', '--repo', server.url, '--key', key, 'app']);
  await eventually(() => release, 'the request for the image');
  hasFields(t, await root.json('gc', '--keep', '0'), { generations: [1], packages: [] });
  release();
  t.equal((await installing.finished).status, 0);
  t.equal(await root.ok('verify'), 'Verified 2 packages\n');
});

t.test('gc and rollback work with no free byte', async (t) => {
  const source = new TestRoot();
  const disk = scratch();
  for (const name of ['big', 'small'])
    await addPackage(source, { name, files: { 'out/data': noise(name === 'big' ? 1_000_000 : 10) } });
  const { flags } = await source.mirror();
  const root = new TestRoot(disk);
  root.prefix = await mountNamespace(t, 'mount -t tmpfs -o size=2m none "$1"', disk);
  for (const name of ['small', 'big']) await root.ok('install', ...flags, name);
  const free = async () => Number((await execute([...root.prefix, 'stat', '-fc%a', disk])).stdout);
  await execute([...root.prefix, 'cp', '/dev/zero', join(disk, 'filler')]);
  t.equal(await free(), 0);
  await root.ok('rollback');
  hasFields(t, await root.json('gc', '--keep', '0'), { generations: [2], packages: [/^big-/] });
  t.ok((await free()) > 200);
});
