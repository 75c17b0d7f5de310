import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { generationFile } from '../../store/generations';
import { hasFields } from '../support/assert';
import { execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { makeDeb, offlineRoot } from '../support/debs';
import { mountNamespace } from '../support/namespaces';
import { addPackage } from '../support/packages';

/** Generation 1 has `old`; generation 2 has `fresh` too. */
async function installed() {
  const source = new TestRoot();
  const root = new TestRoot();
  const old = await addPackage(source, { name: 'old' });
  const fresh = await addPackage(source, { name: 'fresh' });
  const { folder, flags } = await source.mirror();
  for (const { name } of [old, fresh]) await root.ok('install', ...flags, name);
  return { source, root, old, fresh, folder };
}

/** As a power loss does: the inode, with its size and times, reached the disk, and the data did not. */
function loseData(path) {
  const times = join(scratch(), 'times');
  tool(['touch', '-r', path, times]);
  writeFileSync(path, Buffer.alloc(readFileSync(path).length), { flag: 'r+' });
  tool(['touch', '-r', times, path]);
}

async function reboot(t, root) {
  const id = join(scratch(), 'boot_id');
  writeFileSync(id, `${randomUUID()}\n`);
  root.prefix = await mountNamespace(t, 'mount --bind "$1" /proc/sys/kernel/random/boot_id', id);
}

const losses = {
  'a zeroed image': [(root, { fullName }) => loseData(root.image(fullName)), /its image's SHA-256 differs/],
  'an empty image': [(root, { fullName }) => truncateSync(root.image(fullName)), /its image has 0 bytes/],
  'a missing image': [(root, { fullName }) => rmSync(root.image(fullName)), /its image is missing/],
  'a zeroed manifest': [
    (root, { fullName }) => loseData(root.manifest(fullName)),
    /its manifest is not JSON: it is empty or zeroed/,
  ],
  'a missing manifest': [(root, { fullName }) => rmSync(root.manifest(fullName)), /it is missing from the store/],
};
for (const [name, [lose, cause]] of Object.entries(losses)) {
  t.test(`verify finds and repairs ${name}`, async (t) => {
    const { root, fresh } = await installed();
    lose(root, fresh);
    const found = await root.try(['verify']);
    fails(t, found, /the store has 1 fault/);
    t.match(found.stdout, cause);
    t.match(await root.ok('verify', '--repair'), /^repaired fresh-.*\nVerified 2 packages\n$/);
    hasFields(t, await root.json('verify'), { ok: true, checked: 2 });
  });

  t.test(`after a power loss, ${name} is fetched again before it is served`, async (t) => {
    const { root, fresh } = await installed();
    lose(root, fresh);
    await reboot(t, root);
    const daemon = await root.serve(t, ['mount']);
    t.equal((await execute([...root.prefix, `${daemon.at}/bin/fresh`])).stdout, 'fresh 1.0\n');
    t.match((await daemon.stop()).stderr, /fresh-\S+ did not survive the last shutdown/);
  });
}

t.test('offline, a damaged generation gives way to the last whole one', async (t) => {
  const { source, root, fresh, folder } = await installed();
  loseData(root.image(fresh.fullName));
  rmSync(folder, { recursive: true });
  await reboot(t, root);
  const daemon = await root.serve(t, ['mount']);
  t.match(daemon.seen.stderr, /generation 2 is damaged and cannot be repaired; fell back to generation 1/);
  t.equal((await execute([...root.prefix, 'ls', `${daemon.at}/bin`])).stdout, 'old\n');
  const read = () => execute([...root.prefix, 'cat', `${daemon.at}/${fresh.fullName}/bin/fresh`]);
  t.match((await read()).stderr, /Input\/output error/);
  fails(t, await root.try(['rollback', '2']), /cannot roll back to generation 2: fresh-\S+ is damaged/);
  fails(t, await root.try(['verify', '--repair']), /cannot repair 1 package/);
  await source.mirror(folder);
  await root.ok('apply');
  t.same(await root.listed(), ['fresh 1.0', 'old 1.0']);
  t.match((await read()).stdout, /echo fresh/, 'the live mount serves the repaired image');
});

t.test("a generation's own file can be lost", async (t) => {
  const { root } = await installed();
  loseData(generationFile(root, 2));
  fails(t, await root.try(['list']), /generation 2 is not JSON.*verify --repair/s);
  fails(t, await root.try(['gc']), /generation 2 is not JSON/);
  hasFields(t, await root.try(['verify', '--repair']), { status: 0, stderr: /fell back to generation 1/ });
  await root.ok('apply');
  t.same(await root.listed(), ['fresh 1.0', 'old 1.0']);
});

t.test('images that are known to be on disk are not hashed after a reboot', async (t) => {
  const { root, fresh } = await installed();
  await (await root.serve(t, ['mount'])).stop();
  // Damage that the seal cannot show is the only way to see whether the image was read.
  loseData(root.image(fresh.fullName));
  await reboot(t, root);
  hasFields(t, await root.try(['apply']), { status: 0, stderr: /^$/ });
  fails(t, await root.try(['verify']), /the store has 1 fault/);
});

t.test('an imported package is converted again, and the index is rebuilt', async (t) => {
  const root = offlineRoot();
  await root.ok('import', makeDeb({ name: 'data', files: { 'usr/share/data': 'x' } }));
  const { fullName } = await root.json('info', 'data');
  const unused = await addPackage(root, { name: 'unused' });
  for (const each of [fullName, unused.fullName]) truncateSync(root.image(each), 10);
  hasFields(t, await root.json('verify', '--repair'), { ok: true, repaired: [fullName], removed: [unused.fullName] });
  t.ok(existsSync(join(root.state, 'index.json')));
});
