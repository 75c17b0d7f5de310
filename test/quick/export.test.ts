import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { parseChunkTable } from '../../mirror/format/chunks';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot, tool } from '../support/cli';
import { fetchRaw } from '../support/exported';
import { addPackage, noise } from '../support/packages';

t.test('the key is one line, made once, and only its owner can read the secret', async (t) => {
  const root = new TestRoot();
  const keys = await Promise.all([1, 2, 3].map(() => root.ok('key')));
  t.match(keys[0], /^RW[A-Za-z0-9+/]{54}\n$/);
  t.equal(new Set(keys).size, 1);
  t.equal(statSync(join(root.config, 'signing-key.json')).mode & 0o777, 0o600);
});

t.test('minisign accepts the index, and the chunk table describes the image', async (t) => {
  const root = new TestRoot();
  const { fullName, size } = await addPackage(root, { name: 'big', files: { 'out/a': noise(300_000) } });
  const { folder, key } = await root.mirror();
  const lines = readFileSync(join(folder, 'index'), 'utf8').split(/(?<=\n)/);
  const message = join(scratch(), 'index.json');
  writeFileSync(message, lines.slice(4).join(''));
  writeFileSync(`${message}.minisig`, lines.slice(0, 4).join(''));
  t.match(tool(['minisign', '-V', '-P', key, '-m', message]), /Trusted comment: serial 1/);

  const image = readFileSync(root.image(fullName));
  const { chunks } = parseChunkTable(readFileSync(join(folder, `pkg/${fullName}.chunks`)), fullName, size);
  t.same(
    chunks.map((chunk) => chunk.sha256),
    chunks.map(({ start, end }) => sha256(image.subarray(start, end))),
  );
  t.ok(
    chunks.some((chunk) => chunk.sha256 === sha256(noise(65_536))),
    'a block is a chunk',
  );
});

t.test('the serial rises only when the content changes', async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'one' });
  const serial = async () => (await root.json('mirror', scratch())).serial;
  t.same([await serial(), await serial()], [1, 1]);
  await addPackage(root, { name: 'two' });
  t.equal(await serial(), 2);
});

t.test('a damaged image is not published', async (t) => {
  const root = new TestRoot();
  const { fullName, size } = await addPackage(root, { name: 'one' });
  writeFileSync(root.image(fullName), Buffer.alloc(size));
  fails(t, await root.try(['mirror', scratch()]), /one-\S+ is damaged: its image's SHA-256 differs/);
});

t.test('export', async (t) => {
  const root = new TestRoot();
  const { fullName, size } = await addPackage(root, { name: 'one', files: { 'out/a': noise(3_000_000) } });
  const server = await root.serve(t, ['export', '--listen', '127.0.0.1:0']);
  const path = `/pkg/${fullName}.squashfs`;
  const image = readFileSync(root.image(fullName));
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  const ask = (headers) => fetchRaw(server.at, path, headers, agent);

  const whole = await ask({});
  t.ok(whole.body.equals(image));
  const part = await ask({ range: 'bytes=10-19' });
  t.same(
    [part.status, part.headers['content-range'], part.body, part.reused],
    [206, `bytes 10-19/${size}`, image.subarray(10, 20), true],
  );
  t.same((await ask({ range: 'bytes=-5' })).body, image.subarray(-5));
  t.equal((await ask({ range: `bytes=${size}-` })).status, 416);
  t.equal((await ask({ 'if-none-match': whole.headers.etag })).status, 304);
  t.equal((await ask({ range: 'bytes=0-1', 'if-range': '"other"' })).status, 200);

  const secret = 'etc/ropkg/signing-key.json';
  for (const spelling of [
    `/../${secret}`,
    `/pkg/../../${secret}`,
    `/pkg/..%2f${secret}`,
    `/meta/%2e%2e/%2e%2e/%2e%2e/%2e%2e/%2e%2e/${secret}`,
    `//${secret}`,
    `/pkg/${fullName}.json`,
    '/pkg/%00',
    '/pkg/%zz',
    `/packages/..%2f..%2f${secret}`,
    `/api/v1/packages/..%2f..%2f${encodeURIComponent(secret)}/files`,
    `/page.css/../../${secret}`,
    `/..\\..\\${secret}`,
    `/%252e%252e/${secret}`,
    `${root.path}/${secret}`,
    `http://127.0.0.1/../${secret}`,
    '/meta/.lock',
    '/.retired',
  ]) {
    const { status, body } = await fetchRaw(server.at, spelling);
    t.same([status, body.includes('PRIVATE KEY')], [spelling.includes('\\') ? 400 : 404, false], spelling);
  }

  await addPackage(root, { name: 'later' });
  t.match(
    await new TestRoot().ok('install', '--repo', server.at, '--key', await root.key(), 'later'),
    /^Installed 1/,
    'new packages need no restart',
  );
  fails(t, await root.try(['export', '--listen', server.at.replace('http://', '')]), /the address is in use/);
  hasFields(t, await server.stop(), { status: 0, stdout: /^Serving \S+ at http:\/\/127\.0\.0\.1:\d+\n$/ });
});
