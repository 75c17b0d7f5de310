import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { filterCalls } from '../../mirror/format/call-filter';
import { compactHeader } from '../../mirror/format/compact';
import { compressXz } from '../../squashfs/codecs';
import { eventually, fails, scratch, TestRoot, tool } from '../support/cli';
import { addImage, addPackage, noise } from '../support/packages';
import { seeded } from '../support/random';
import { flood, imageBytes, serveFolder, slowly } from '../support/server';

let source, folder, key, program, compact;
const compactIn = (where, { fullName }) => join(where, `pkg/${fullName}.compact`);

t.before(async () => {
  source = new TestRoot();
  const files = {
    'bin/program': readFileSync('/usr/bin/bash'),
    'out/noise': noise(100_000),
    'out/zeros': Buffer.alloc(300_000),
    'out/ones': Buffer.alloc(300_000, 1),
    'out/small': 'small\n',
  };
  program = await addPackage(source, { name: 'program', files });
  ({ folder, key } = await source.mirror(undefined, '--compact'));
  compact = readFileSync(compactIn(folder, program));
});

/** Installs the program, checks its bytes, and returns what was printed on stderr. */
async function install(t, server, manifest = program, from = source) {
  const root = new TestRoot();
  const flags = ['--repo', server.url, '--key', await from.key()];
  const { status, stderr } = await root.try(['install', ...flags, manifest.name]);
  t.equal(status, 0, stderr);
  t.ok(readFileSync(root.image(manifest.fullName)).equals(readFileSync(from.image(manifest.fullName))));
  return stderr;
}

const onCompact = (answer) => (call) => call.path.endsWith('.compact') && answer(call);
const throttled = onCompact(({ response, body }) => body && slowly(response, body));

t.test('the call filter is undone exactly, whatever the bytes', async (t) => {
  const random = seeded();
  const bytes = [0xe8, 0x8b, 0x8d, 0x05, 0x3d, 0, 0xff, 0x7f, 0x80, 1];
  const changed = Array.from({ length: 2000 }, (_, round) => {
    const block = Buffer.from(Array.from({ length: round % 100 }, () => random.pick(bytes)));
    const copy = Buffer.from(block);
    const position = round * 5_000_001;
    filterCalls(copy, position, 1);
    const hasChanged = !copy.equals(block);
    filterCalls(copy, position, -1);
    if (!copy.equals(block)) t.fail(`not restored: ${block.toString('hex')}`);
    return hasChanged;
  });
  t.ok(changed.filter(Boolean).length > 1000);
});

t.test('on a slow link only the compact form is fetched, and it gives the image', async (t) => {
  t.ok(compact.length < 0.85 * program.size, `${compact.length} bytes for ${program.size}`);
  const unpacked = join(scratch(), 'records');
  writeFileSync(`${unpacked}.xz`, compact.subarray(compactHeader().length));
  tool(['xz', '--decompress', `${unpacked}.xz`]);
  t.ok(statSync(unpacked).size > statSync('/usr/bin/bash').size, 'xz reads it');
  const server = await serveFolder(t, folder, throttled);
  t.notMatch(await install(t, server), /warning/);
  t.equal(imageBytes(server), 0);
});

t.test('a download that is cut goes on where it stopped', async (t) => {
  const cut = onCompact(({ response, body, count }) => {
    if (count > 1) return false;
    return (
      response
        .writeHead(200, { 'content-length': body.length })
        .write(body.subarray(0, 400_000), () => response.destroy()) || true
    );
  });
  const server = await serveFolder(t, folder, cut);
  await install(t, server);
  t.match(server.log.filter(({ path }) => path.endsWith('.compact'))[1].range, /^bytes=\d+-$/);
});

t.test('when the link outruns the processor, the plain image takes over', async (t) => {
  const other = new TestRoot();
  const large = await addPackage(other, { name: 'large', files: { 'out/data': noise(40 * 2 ** 20) } });
  const mirror = await other.mirror(undefined, '--compact');
  const server = await serveFolder(t, mirror.folder, ({ path, response }) => {
    if (!path.endsWith('.compact')) return false;
    // It has no end, so only a change to the plain image can finish the install.
    response
      .writeHead(200, { 'content-length': large.size })
      .write(readFileSync(compactIn(mirror.folder, large)).subarray(0, -(2 ** 20)));
    return true;
  });
  t.notMatch(await install(t, server, large, other), /warning/);
  t.ok(imageBytes(server) > 0);
});

const record = (kind, content) => {
  const head = Buffer.alloc(4);
  head.writeUInt32LE(kind * 2 ** 24 + content.length);
  return Buffer.concat([head, content]);
};
const forged = async (...records) => Buffer.concat([compactHeader(), await compressXz(Buffer.concat(records), 0)]);
const many = (count, each) => Array.from({ length: count }, () => each);

for (const [name, make, cause] of [
  ['is cut', () => compact.subarray(0, 300_000), /it is cut short/],
  ['is empty', () => Buffer.alloc(0), /it is cut short/],
  ['is altered', () => Buffer.from(compact).fill(7, 200_000, 200_004), /not valid xz data|malformed|more than|too far/],
  ['is a web page', () => Buffer.from('<html>no such key</html>'), /it is not a compact form of this kind/],
  [
    'gives other bytes',
    () => forged(record(0, Buffer.alloc(program.size))),
    /its SHA-256 differs from the signed index/,
  ],
  ['expands without end', () => forged(...many(30, record(0, Buffer.alloc(2 ** 20)))), /it holds more than the image/],
  ['asks for endless work', () => forged(...many(30, record(1, Buffer.alloc(2 ** 20)))), /it expands too far/],
  ['has empty records', () => forged(Buffer.alloc(2 ** 20)), /it has a malformed record/],
  ['has a record of an unknown kind', () => forged(record(9, Buffer.alloc(9))), /it has a malformed record/],
  [
    'needs a gigabyte of memory',
    () => {
      const file = join(scratch(), 'records');
      writeFileSync(file, record(0, Buffer.alloc(9)));
      tool(['xz', '--lzma2=dict=1GiB,mf=hc3,mode=fast', file]);
      return Buffer.concat([compactHeader(), readFileSync(`${file}.xz`)]);
    },
    /needs too much memory/,
  ],
]) {
  t.test(`a compact form that ${name} is refused, and the plain image is fetched`, async (t) => {
    const body = await make();
    const server = await serveFolder(
      t,
      folder,
      onCompact(({ response }) => slowly(response, body)),
    );
    const stderr = await install(t, server);
    t.match(stderr, /warning: passed over the compact form of program-\S+: /);
    t.match(stderr, cause);
    t.ok(imageBytes(server) > 0);
  });
}

t.test('so is one that never ends, and one that is missing', async (t) => {
  for (const fault of [({ response }) => flood(response), ({ response }) => response.writeHead(403).end()]) {
    const server = await serveFolder(t, folder, onCompact(fault));
    await install(t, server);
    t.equal(imageBytes(server), program.size);
  }
});

t.test("another tool's image has a compact form too", async (t) => {
  const other = new TestRoot();
  const tree = scratch();
  const image = join(scratch(), 'image');
  tool(['cp', '/usr/bin/dash', tree]);
  tool(['mksquashfs', tree, image, '-comp', 'xz', '-quiet', '-no-progress']);
  const manifest = await addImage(other, image, { name: 'foreign' });
  const server = await serveFolder(t, (await other.mirror(undefined, '--compact')).folder, throttled);
  await install(t, server, manifest, other);
  t.equal(imageBytes(server), 0);
});

t.test('a repository keeps getting them, makes each once, and loses them with --plain', async (t) => {
  const root = new TestRoot();
  const where = join(scratch(), 'mirror');
  const first = await addPackage(root, { name: 'first' });
  await root.ok('mirror', where, '--compact');
  const { ino } = statSync(compactIn(where, first));
  const second = await addPackage(root, { name: 'second' });
  await root.ok('mirror', where, '--prune');
  t.ok(existsSync(compactIn(where, second)));
  t.equal(statSync(compactIn(where, first)).ino, ino);
  fails(t, await root.try(['mirror', where, '--plain', '--compact']), /contradict each other/, 2);
  await root.ok('mirror', where, '--plain', '--prune');
  t.same(
    readdirSync(join(where, 'pkg')).filter((file) => file.includes('.compact')),
    [],
  );
  fails(
    t,
    await new TestRoot().try([
      'mirror',
      join(scratch(), 'copy'),
      '--compact',
      '--from',
      where,
      '--key',
      await root.key(),
    ]),
    /the upstream has no compact forms, and a copy is like it/,
    2,
  );
});

t.test('a copy takes them over, and makes again one that is damaged', async (t) => {
  const altered = onCompact(({ body }) => void body.fill(7, 200_000, 200_004));
  for (const fault of [undefined, altered]) {
    const server = await serveFolder(t, folder, fault);
    const copy = join(scratch(), 'copy');
    await new TestRoot().ok('mirror', copy, '--from', server.url, '--key', key);
    t.ok(readFileSync(compactIn(copy, program)).equals(compact));
    t.same(readdirSync(join(copy, 'pkg')).sort(), readdirSync(join(folder, 'pkg')).sort());
  }
});

t.test('export --compact makes them in the background, also for packages that come later', async (t) => {
  const root = new TestRoot();
  const first = await addPackage(root, { name: 'first' });
  const { at } = await root.serve(t, ['export', '--compact', '--listen', '0']);
  const isServed =
    ({ fullName }) =>
    async () => {
      await fetch(`${at}/index`);
      return (await fetch(`${at}/pkg/${fullName}.compact`)).ok;
    };
  await eventually(isServed(first), 'the first compact form');
  await eventually(isServed(await addPackage(root, { name: 'second' })), 'the second');
  const { stderr } = await new TestRoot().try([
    '--verbose',
    'install',
    '--repo',
    at,
    '--key',
    await root.key(),
    'second',
  ]);
  t.match(stderr, /GET \S+\.compact: 200/);
  t.notMatch(stderr, /GET \S+\.squashfs/);
});
