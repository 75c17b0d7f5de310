import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { signMessage } from '../../mirror/format/minisign';
import { RepositoryFolder } from '../../mirror/publish/folder';
import { ownKey } from '../../mirror/publish/keys';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { deadAddress, flood, serveFolder } from '../support/server';

process.env.ROPKG_TIMEOUT = '1';

const source = new TestRoot();
let lib, app, mirror;

t.before(async () => {
  lib = await addPackage(source, { name: 'lib', files: { 'out/data': noise(2_000_000) } });
  app = await addPackage(source, { name: 'app', needs: [lib] });
  mirror = await source.mirror();
});

async function subscribed(...urls) {
  const root = new TestRoot();
  await root.ok('repo', 'add', 'main', ...urls, '--key', mirror.key);
  return root;
}

function cutAt(bytes, { response, body }) {
  return (
    response
      .writeHead(200, { 'content-length': body.length })
      .write(body.subarray(0, bytes), () => response.destroy()) || true
  );
}

const isLib = ({ path }) => path.endsWith(`${lib.fullName}.squashfs`);

const firstMirrors = {
  refuses: [undefined, /the connection was refused/],
  stalls: [() => true, /the server stalled for 1 s/],
  'answers 500': [({ response }) => response.writeHead(500).end(), /the server answered 500/],
  'stalls within an image': [
    (each) =>
      isLib(each) &&
      (each.response.writeHead(200, { 'content-length': lib.size }).write(each.body.subarray(0, 9000)) || true),
    /stalled/,
  ],
  trickles: [
    ({ response }) => {
      const timer = setInterval(() => response.write('x'), 100);
      return response.writeHead(200, { 'content-length': 5000 }).on('close', () => clearInterval(timer));
    },
    /stalled/,
  ],
  'sends wrong bytes': [(each) => isLib(each) && each.response.end(noise(lib.size, 9)), /SHA-256 differs/],
  'sends wrong bytes, then cuts': [
    (each) => isLib(each) && cutAt(9000, { ...each, body: noise(lib.size, 9) }),
    /the connection was cut/,
  ],
  'does not speak HTTP': [({ request }) => request.socket.end('SSH-2.0-server\r\n\r\n'), /passed over/],
};
for (const [name, [fault, warning]] of Object.entries(firstMirrors)) {
  t.test(`the first mirror ${name}, and the second is good`, async (t) => {
    const first = fault ? (await serveFolder(t, mirror.folder, fault)).url : await deadAddress();
    const root = await subscribed(first, (await serveFolder(t, mirror.folder)).url);
    hasFields(t, await root.try(['install', 'app']), { status: 0, stdout: /^Installed 2/, stderr: warning });
    t.equal(await root.ok('verify'), 'Verified 2 packages\n');
  });
}

t.test('a lone mirror is tried three times', async (t) => {
  const server = await serveFolder(t, mirror.folder, ({ response }) => response.writeHead(503).end());
  const root = await subscribed(server.url);
  fails(t, await root.try(['install', 'app']), /cannot use the repository main: the server answered 503/);
  t.equal(server.log.length, 3);
  server.fault = ({ response, count }) => count % 3 !== 0 && response.writeHead(503).end();
  t.match(await root.ok('install', 'app'), /^Installed 2/);
});

t.test('a cut body is resumed, and is right even if Range is ignored', async (t) => {
  const server = await serveFolder(t, mirror.folder, (each) => isLib(each) && each.count === 1 && cutAt(700_000, each));
  await (await subscribed(server.url)).ok('install', 'app');
  t.same(
    server.log.filter(isLib).map(({ range }) => range),
    [undefined, 'bytes=700000-'],
  );

  const retries = {
    'ignores Range': ({ response, body }) => response.end(body),
    'starts earlier than asked': ({ response, body }) =>
      response.writeHead(206, { 'content-range': `bytes 5-${body.length - 1}/${body.length}` }).end(body.subarray(5)),
    'says 206 and sends it all': ({ request, response, body }) =>
      request.headers.range && response.writeHead(206, { 'content-range': 'bytes 700000-/*' }).end(body),
  };
  for (const [name, retry] of Object.entries(retries)) {
    const root = await subscribed(
      (
        await serveFolder(
          t,
          mirror.folder,
          (each) => isLib(each) && (each.count === 1 ? cutAt(700_000, each) : retry(each)),
        )
      ).url,
    );
    await root.ok('install', 'app');
    t.ok(readFileSync(root.image(lib.fullName)).equals(readFileSync(source.image(lib.fullName))), name);
  }
});

t.test('what a killed install fetched is resumed, and never trusted', async (t) => {
  for (const spoil of [false, true]) {
    const server = await serveFolder(t, mirror.folder, firstMirrors['stalls within an image'][0]);
    const root = await subscribed(server.url);
    const running = root.start(['install', 'app'], { env: { ROPKG_TIMEOUT: '60' } });
    const partial = join(root.partial, `${lib.fullName}.part`);
    await eventually(() => server.log.some(isLib) && readFileSync(partial).length === 9000, 'the first bytes');
    await running.stop('SIGKILL');
    t.same(root.stored(), []);
    if (spoil) writeFileSync(partial, Buffer.alloc(9000));
    Object.assign(server, { fault: undefined, log: [] });
    await root.ok('install', 'app');
    t.same(
      server.log.filter(isLib).map(({ range }) => range),
      spoil ? ['bytes=9000-', undefined] : ['bytes=9000-'],
    );
    t.same(readdirSync(root.partial), []);
  }
});

for (const [what, pattern, message] of [
  ['an index', /index$/, /its index is longer than the limit of 1 MiB/],
  ['a list', /meta/, /cannot read a list of packages from main: it is longer than the \d+ bytes/],
  ['an image', /lib-.*squashfs/, /cannot install lib-\S+: it is longer than the \d+ bytes/],
]) {
  t.test(`${what} that never ends is refused`, async (t) => {
    for (const headers of [{}, { 'content-length': 2 ** 40 }]) {
      const root = await subscribed(
        (await serveFolder(t, mirror.folder, ({ path, response }) => pattern.test(path) && flood(response, headers)))
          .url,
      );
      fails(t, await root.try(['install', 'app']), message);
      t.same(root.stored(), []);
    }
  });
}

t.test('an older index is refused as a rollback', async (t) => {
  const publisher = new TestRoot();
  await addPackage(publisher, { name: 'one' });
  const first = await publisher.mirror();
  await addPackage(publisher, { name: 'two' });
  const server = await serveFolder(t, (await publisher.mirror()).folder);
  const root = new TestRoot();
  const install = ['install', '--repo', server.url, '--key', first.key];
  await root.ok(...install, 'two');
  server.folder = first.folder;
  fails(t, await root.try([...install, 'one']), /its index is a rollback: it has serial 1, and 2 was seen before/);
  t.same(await root.listed(), ['two 1.0']);
});

/** A copy of the mirror, validly signed, in which `change` has been at app's bundle. */
function forged(change) {
  const folder = new RepositoryFolder(scratch());
  cpSync(mirror.folder, folder.path, { recursive: true });
  const index = folder.readIndex();
  const entry = folder.entries(index).find(({ name }) => name === 'app');
  const bundle = { format: 1, packages: folder.closure(entry) };
  change(bundle, bundle.packages.find(({ manifest }) => manifest.name === 'app').manifest);
  const body = Buffer.from(
    JSON.stringify({
      ...index,
      shards: [folder.addMeta({ format: 1, packages: [{ ...entry, bundle: folder.addMeta(bundle) }] })],
    }),
  );
  folder.writeIndex(Buffer.concat([Buffer.from(signMessage(ownKey(source), body, 'forged')), body]), false);
  return folder.path;
}

for (const [name, change, message] of [
  [
    'a closure that names ../x',
    (_, manifest) => manifest.closure.push('../x'),
    /closure\[2\] \("\.\.\/x"\) is not a full name/,
  ],
  [
    'a manifest named ../x',
    ({ packages }) => Object.assign(packages[1].manifest, { fullName: '../x', name: '../x' }),
    /\("\.\.\/x"\) is not a full name/,
  ],
  [
    'a plugin folder at ../x',
    (_, manifest) => Object.assign(manifest, { rules: { joins: [{ from: 'out', host: lib.fullName, at: '../x' }] } }),
    /is not a plain relative path/,
  ],
  [
    'a package that the index lacks',
    (_, manifest) => manifest.closure.push('ghost-amd64-1-1'),
    /needs ghost-amd64-1-1, which the index lacks/,
  ],
  ['a later format', (bundle) => Object.assign(bundle, { format: 2 }), /the metadata of app-\S+ has format 2/],
]) {
  t.test(`${name} is refused`, async (t) => {
    const root = await subscribed((await serveFolder(t, forged(change))).url);
    fails(t, await root.try(['install', app.name]), message);
    t.same([root.stored(), await root.json('generations')], [[], []]);
  });
}

t.test('clients follow a key rotation, and then refuse the old key', async (t) => {
  const publisher = new TestRoot();
  await addPackage(publisher, { name: 'one' });
  const { folder, flags } = await publisher.mirror();
  const thief = new TestRoot();
  cpSync(publisher.path, thief.path, { recursive: true });
  await publisher.ok('key', '--rotate');
  await publisher.ok('key', '--rotate');
  await publisher.mirror(folder);
  const root = new TestRoot();
  t.match(await root.ok('install', ...flags, 'one'), /^Installed 1/);
  await addPackage(thief, { name: 'evil' });
  await thief.ok('key', '--rotate');
  await thief.mirror(folder);
  fails(t, await root.try(['install', ...flags, 'evil']), /not of the trusted key.*has been replaced by its owner/s);
});

t.test('the repository with the highest priority that has a name supplies it', async (t) => {
  const root = new TestRoot();
  for (const [name, priority, versions] of [
    ['low', -1, { both: '9', only: '1' }],
    ['high', 5, { both: '1' }],
    ['also-high', 5, { both: '2' }],
  ]) {
    const publisher = new TestRoot();
    for (const [each, version] of Object.entries(versions)) await addPackage(publisher, { name: each, version });
    const { folder, key } = await publisher.mirror();
    await root.ok('repo', 'add', name, folder, '--key', key, '--priority', String(priority));
  }
  await root.ok('install', 'both', 'only');
  t.same(await root.listed(), ['both 2', 'only 1']);
  await root.ok('repo', 'add', 'down', await deadAddress(), '--key', mirror.key, '--priority', '9');
  fails(t, await root.try(['update']), /cannot use the repository down: the connection was refused/);
});
