import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { withReader } from '../../base/fs/pieces';
import { editElf } from '../../hermetic/elf-editor';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { imageBytes, serveFolder } from '../support/server';

const MB = 1024 * 1024;

t.test('after a change in a library, its users are made from their old images', async (t) => {
  const publishWith = async (version) => {
    const source = new TestRoot();
    const library = await addPackage(source, { name: 'library', version, files: { 'out/lib/data': version } });
    const searchPath = [`/ro/${library.fullName}/lib`, '$ORIGIN'];
    const edited = join(scratch(), 'program');
    const edit = { searchPath, inheritsPath: false, interpreter: `/ro/${library.fullName}/lib/loader` };
    writeFileSync(
      edited,
      withReader(editElf('/usr/bin/bash', edit), (read, size) => read(0, size)),
    );
    const files = { 'out/bin/program': readFileSync(edited), 'out/share/small': 'the same\n' };
    const user = await addPackage(source, { name: 'user', needs: [library], files });
    return { source, user, ...(await source.mirror()) };
  };
  const root = new TestRoot();
  await root.ok('install', ...(await publishWith('1.0')).flags, 'user');
  for (const version of ['1.1', '1.1+security1', '2']) {
    const { source, user, folder, key } = await publishWith(version);
    const server = await serveFolder(t, folder);
    await root.ok('install', '--repo', server.url, '--key', key, 'user');
    t.ok(readFileSync(root.image(user.fullName)).equals(readFileSync(source.image(user.fullName))));
    t.same(
      server.log.filter(({ path }) => /user-.*squashfs/.test(path)),
      [],
      version,
    );
  }
});

t.test('deltas', async (t) => {
  const source = new TestRoot();
  const same = { 'out/b': noise(2 * MB, 2), 'out/d': noise(2 * MB, 4) };
  await addPackage(source, {
    name: 'tool',
    files: { ...same, 'out/a': noise(100_000, 1), 'out/c': noise(100_000, 3) },
  });
  const first = await source.mirror();
  // The first file grows, so all that follows lies elsewhere.
  const files = { ...same, 'out/a': noise(200_001, 5), 'out/c': noise(100_000, 6) };
  const second = await addPackage(source, { name: 'tool', version: '2.0', files });
  const { folder } = await source.mirror();

  async function withFirst(t) {
    const root = new TestRoot();
    const server = await serveFolder(t, first.folder);
    await root.ok('repo', 'add', 'main', server.url, '--key', first.key);
    await root.ok('install', 'tool');
    Object.assign(server, { folder, log: [] });
    const isUpdated = async () => {
      t.same(await root.listed(), ['tool 2.0']);
      t.ok(readFileSync(root.image(second.fullName)).equals(readFileSync(source.image(second.fullName))));
      t.same(readdirSync(root.partial), []);
    };
    return { root, server, isUpdated };
  }

  for (const command of [['update'], ['install', 'tool']]) {
    t.test(`${command[0]} fetches what has changed, neighbours together`, async (t) => {
      const { root, server, isUpdated } = await withFirst(t);
      await root.ok(...command);
      await isUpdated();
      t.equal(imageBytes(server), 300_001);
      t.equal(server.log.filter(({ range }) => range).length, 2);
    });
  }

  t.test('so does mirror --from', async (t) => {
    const root = new TestRoot();
    const server = await serveFolder(t, first.folder);
    const copy = join(scratch(), 'copy');
    await root.ok('mirror', copy, '--from', server.url, '--key', first.key);
    Object.assign(server, { folder, log: [] });
    await root.ok('mirror', copy, '--from', server.url, '--key', first.key);
    t.equal(imageBytes(server), 300_001);
    t.same(readdirSync(join(copy, 'pkg')).sort(), readdirSync(join(folder, 'pkg')).sort());
    t.match(await root.ok('install', '--repo', copy, '--key', first.key, 'tool'), /\+ tool 2\.0/);
  });

  t.test('an image with nothing in common comes whole, in one request', async (t) => {
    const { root, server } = await withFirst(t);
    const other = new TestRoot();
    await addPackage(other, { name: 'tool', version: '3.0', files: { 'out/a': noise(MB, 9) } });
    const mirror = await other.mirror();
    const elsewhere = await serveFolder(t, mirror.folder);
    await root.ok('install', '--repo', elsewhere.url, '--key', mirror.key, 'tool');
    t.same(
      elsewhere.log.filter(({ path }) => path.endsWith('.squashfs')).map(({ range }) => range),
      [undefined],
    );
    t.same(server.log, []);
  });

  const FAULTS = {
    'ignores Range': ({ request }) => void delete request.headers.range,
    'has no chunk table': ({ path, response }) => path.endsWith('.chunks') && response.writeHead(404).end(),
    'sends wrong ranges': ({ request, body }) => void (request.headers.range && body.fill(1)),
  };
  for (const [name, fault] of Object.entries(FAULTS)) {
    t.test(`from a server that ${name}, the whole image comes`, async (t) => {
      const { root, server, isUpdated } = await withFirst(t);
      server.fault = fault;
      await root.ok('update');
      await isUpdated();
    });
  }

  t.test('a wrong chunk never reaches the store', async (t) => {
    const { root, server } = await withFirst(t);
    server.fault = ({ body, isImage }) => void (isImage && body.fill(1, 5000, 5001));
    fails(t, await root.try(['update']), /cannot install tool-.*: its SHA-256 differs from the signed index/);
    t.same(await root.listed(), ['tool 1.0']);
  });

  t.test('damage in the old image is not passed on', async (t) => {
    const { root, server, isUpdated } = await withFirst(t);
    const old = join(
      root.images,
      root.stored().find((file) => file.endsWith('.squashfs')),
    );
    writeFileSync(old, readFileSync(old).fill(0, MB, MB + 10));
    await root.ok('update');
    await isUpdated();
    t.ok(imageBytes(server) < MB);
  });

  t.test('after a kill in mid-fetch, only what had not arrived is fetched', async (t) => {
    const { root, server, isUpdated } = await withFirst(t);
    server.fault = ({ request }) => /^bytes=\d{7}/.test(request.headers.range ?? '');
    const running = root.start(['update']);
    const hasFirstRange = () => {
      const [kept] = readdirSync(root.partial).filter((file) => file.endsWith('.sparse'));
      return kept && readFileSync(join(root.partial, kept)).includes(files['out/a'].subarray(-100));
    };
    await eventually(hasFirstRange, 'the first range');
    await running.stop('SIGKILL');
    t.same(await root.listed(), ['tool 1.0']);
    Object.assign(server, { fault: undefined, log: [] });
    await root.ok('update');
    await isUpdated();
    t.equal(imageBytes(server), 100_000);
  });
});
