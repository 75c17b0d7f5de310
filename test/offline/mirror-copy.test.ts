import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { serveFolder } from '../support/server';

async function upstream(t) {
  const root = new TestRoot();
  const one = await addPackage(root, { name: 'one' });
  const { folder, key } = await root.mirror();
  const server = await serveFolder(t, folder);
  const copy = join(scratch(), 'copy');
  return { root, one, folder, key, server, copy, sync: ['mirror', copy, '--from', server.url, '--key', key] };
}

t.test('a copy is incremental, and stays whole while it is synced', async (t) => {
  const { root, one, folder, key, server, copy, sync } = await upstream(t);
  const copier = new TestRoot();
  t.match(await copier.ok(...sync), /^Copied 1 package \(1 new\)/);
  t.same(readFileSync(join(copy, 'index')), readFileSync(join(folder, 'index')));

  const two = await addPackage(root, { name: 'two', needs: [one] });
  await root.mirror(folder);
  let release;
  Object.assign(server, { log: [], fault: ({ isImage, send }) => isImage && Boolean((release = send)) });
  const syncing = copier.start(sync);
  await eventually(() => release, 'the request for the image');
  const client = new TestRoot();
  t.match(await client.ok('install', '--repo', copy, '--key', key, 'one'), /^Installed 1/);
  fails(t, await client.try(['install', '--repo', copy, '--key', key, 'two']), /there is no such package/);
  release();
  hasFields(t, await syncing.finished, { status: 0, stdout: /2 packages \(1 new\)/ });
  t.same(
    server.log.filter(({ path }) => path.endsWith('.squashfs')).map(({ path }) => path),
    [`/pkg/${two.fullName}.squashfs`],
  );
  t.match(await client.ok('install', '--repo', copy, '--key', key, 'two'), /^Installed 1/);
});

t.test('a damaged upstream leaves the copy as it was, and a damaged copy is mended', async (t) => {
  const { root, one, folder, copy, sync } = await upstream(t);
  const copier = new TestRoot();
  await copier.ok(...sync);
  const index = readFileSync(join(copy, 'index'));
  const two = await addPackage(root, { name: 'two' });
  await root.mirror(folder);
  writeFileSync(join(folder, `pkg/${two.fullName}.squashfs`), noise(two.size));
  fails(t, await copier.try(sync), /cannot copy two-\S+: its SHA-256 differs/);
  t.same(readFileSync(join(copy, 'index')), index);

  await root.mirror(folder);
  writeFileSync(join(copy, `pkg/${one.fullName}.squashfs`), noise(one.size));
  await copier.ok(...sync);
  t.same(readFileSync(join(copy, `pkg/${one.fullName}.squashfs`)), readFileSync(root.image(one.fullName)));
});

t.test('files that an index drops are kept for its readers, until --prune', async (t) => {
  const { root, one, folder, copy, sync } = await upstream(t);
  const copier = new TestRoot();
  await copier.ok(...sync);
  await root.ok('gc');
  await root.mirror(folder);
  await copier.ok(...sync);
  t.ok(existsSync(join(copy, `pkg/${one.fullName}.squashfs`)));
  await copier.ok(...sync, '--prune');
  t.notOk(existsSync(join(copy, `pkg/${one.fullName}.squashfs`)));
});

t.test('a derivative takes two commands, and stays one', async (t) => {
  const { root, folder, copy, sync } = await upstream(t);
  const deriver = new TestRoot();
  await addPackage(deriver, { name: 'own' });
  await deriver.ok(...sync);
  const { flags } = await deriver.mirror(copy);
  const client = new TestRoot();
  t.match(await client.ok('install', ...flags, 'one', 'own'), /^Installed 2/);
  await addPackage(root, { name: 'one', version: '2.0' });
  await root.mirror(folder);
  await deriver.ok(...sync);
  await deriver.mirror(copy);
  await client.ok('update');
  t.same(await client.listed(), ['one 2.0', 'own 1.0']);
});
