import { cpSync, existsSync, readFileSync, readlinkSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot } from '../support/cli';
import { mountNamespace } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { listen, makeCertificate, serveFolder } from '../support/server';

const source = new TestRoot();
let lib, app, mirror;

t.before(async () => {
  lib = await addPackage(source, { name: 'lib', files: { 'out/lib/data': noise(3_000_000) } });
  app = await addPackage(source, { name: 'app', version: '1:2.0+b1~rc', needs: [lib] });
  await addPackage(source, { name: 'app', version: '1:1.9' });
  await addPackage(source, { name: 'other' });
  mirror = await source.mirror();
});

const from = (url) => ['install', '--repo', url, '--key', mirror.key];

function copyOfMirror() {
  const folder = scratch();
  cpSync(mirror.folder, folder, { recursive: true });
  return folder;
}

t.test('installs the closure of the newest version as one generation', async (t) => {
  const root = new TestRoot();
  t.match(
    await root.ok('install', ...mirror.flags, 'app'),
    /^Installed 2 packages \(3\.0 MB\) in \S+s, generation 1\n \+ app 1:2\.0\+b1~rc\n \+ lib 1\.0\n$/,
  );
  t.same(
    root.stored(),
    [app, lib].flatMap(({ fullName }) => [`${fullName}.json`, `${fullName}.squashfs`]),
  );
  t.same(readFileSync(root.manifest(app.fullName)), readFileSync(source.manifest(app.fullName)));
  t.equal(await root.ok('install', ...mirror.flags, 'app'), 'Nothing to do; generation 1 is current\n');
  t.match(await root.ok('install', ...mirror.flags, 'app=1:1.9'), / ~ app 1:2\.0\+b1~rc -> 1:1\.9\n/);
  t.same(await root.listed(), ['app 1:1.9']);
  hasFields(t, await root.json('install', ...mirror.flags, app.fullName), {
    generation: 3,
    previous: 2,
    stored: { packages: 0 },
    added: [{ name: 'lib' }],
  });
});

t.test('a dry run leaves no trace', async (t) => {
  const root = new TestRoot();
  t.equal(
    await root.ok('install', ...mirror.flags, '--dry-run', 'app'),
    'Would install 2 packages (3.0 MB), generation 1\n + app 1:2.0+b1~rc\n + lib 1.0\n',
  );
  t.notOk(existsSync(root.path));
});

const damage = {
  'a wrong digest': [
    (folder) => writeFileSync(join(folder, `pkg/${lib.fullName}.squashfs`), noise(lib.size, 2)),
    /^error: cannot install lib-\S+: its SHA-256 differs from the signed index\n {2}from: \S+\.squashfs\n {2}hint: the mirror may be damaged; try another\. Generation 1 is still current\.\n$/,
  ],
  'a short image': [
    (folder) => truncateSync(join(folder, `pkg/${lib.fullName}.squashfs`), 1000),
    /it has 1000 bytes, and the signed index says \d+/,
  ],
  'a missing image': [
    (folder) => rmSync(join(folder, `pkg/${lib.fullName}.squashfs`)),
    /cannot install lib-\S+: the mirror does not have it/,
  ],
  'an edited index': [
    (folder) =>
      writeFileSync(
        join(folder, 'index'),
        readFileSync(join(folder, 'index'), 'utf8').replace('"count":4', '"count":5'),
      ),
    /its index does not match its signature/,
  ],
  'an index with no signature': [
    (folder) => writeFileSync(join(folder, 'index'), readFileSync(join(folder, 'index'), 'utf8').split('\n')[4]),
    /its index has no valid signature/,
  ],
  'a web page for an index': [
    (folder) => writeFileSync(join(folder, 'index'), '<html>'),
    /its index is not that of a ropkg repository/,
  ],
  'no index': [(folder) => rmSync(join(folder, 'index')), /it has no index/],
};
for (const [name, [spoil, message]] of Object.entries(damage)) {
  t.test(`${name} is named, and the store stays as it was`, async (t) => {
    const root = new TestRoot();
    await root.ok('install', ...mirror.flags, 'other');
    const before = root.stored();
    const folder = copyOfMirror();
    spoil(folder);
    fails(t, await root.try([...from((await serveFolder(t, folder)).url), 'app']), message);
    t.same(root.stored(), before);
    t.equal(readlinkSync(join(root.state, 'current')), 'generations/1.json');
  });
}

t.test('nothing unsigned is accepted without the flag', async (t) => {
  const root = new TestRoot();
  fails(t, await root.try(['install', '--repo', mirror.folder, 'app']), /a repository needs its public key/, 2);
  fails(
    t,
    await root.try(['install', '--repo', mirror.folder, '--key', await root.key(), 'app']),
    /has the signature of key [0-9A-F]{16}, not of the trusted key/,
  );
  fails(
    t,
    await root.try(['install', '--repo', mirror.folder, '--key', 'RWabc', 'app']),
    /is neither a public key nor a file/,
  );
  t.match(await root.ok('install', '--repo', mirror.folder, '--allow-unsigned', 'app'), /^Installed 2/);
});

t.test('unknown names get a suggestion', async (t) => {
  const root = new TestRoot();
  fails(
    t,
    await root.try(['install', ...mirror.flags, 'app', 'ohter']),
    /cannot install ohter: there is no such package in .*\n {2}hint: did you mean other\?/,
  );
  fails(t, await root.try(['install', ...mirror.flags, 'other=7']), /hint: there is 1\.0 for /);
  fails(t, await root.try(['install', ...mirror.flags, '../x']), /"\.\.\/x" is not a package name/, 2);
  fails(t, await root.try(['install', 'app']), /no repository is set up/);
  t.same(JSON.parse((await root.try(['install', '--json', ...mirror.flags, 'zzzzz'])).stderr).error.code, 'not-found');
  t.same(root.stored(), []);
});

t.test('one full name with two digests is refused', async (t) => {
  const root = new TestRoot();
  const ours = await addPackage(root, { name: 'lib', tag: lib.tag });
  fails(t, await root.try(['install', ...mirror.flags, 'app']), /lib-\S+ exists with two different digests/);
  t.equal(readFileSync(root.image(ours.fullName)).length, ours.size);
});

t.test('a full disk is named, and the space is given back', async (t) => {
  const disk = scratch();
  const root = new TestRoot(disk);
  root.prefix = await mountNamespace(t, 'mount -t tmpfs -o size=2m none "$1"', disk);
  // Both download at once, so either may be the one that finds the disk full.
  fails(
    t,
    await root.try(['install', ...mirror.flags, 'app']),
    /cannot install (lib|app)-\S+: no space left on device/,
  );
  t.same(await root.listed(), []);
  t.match(await root.ok('install', ...mirror.flags, 'other'), /generation 1/);
});

t.test('processes that install into one store at once lose nothing', async (t) => {
  const root = new TestRoot();
  await Promise.all(
    ['app', 'lib', 'other', 'app', 'lib', 'other'].map((name) => root.ok('install', ...mirror.flags, name)),
  );
  t.same(
    (await root.json('list', '--asked')).map(({ name }) => name),
    ['app', 'lib', 'other'],
  );
  t.equal(root.stored().length, 6);
});

const replies = {
  redirects: ({ request, response }) =>
    !request.url.includes('?') && response.writeHead(302, { location: `${request.url}?moved` }).end(),
  'chunked replies': ({ response, body }) => response.write(body.subarray(0, 5)) + response.end(body.subarray(5)),
  'gzip encoding': ({ response, body }) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(body)),
  'HTTP/1.0 with no length': ({ request, body }) =>
    request.socket.end(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), body])),
  'a connection closed after each reply': ({ request, body }) =>
    request.socket.end(Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`), body])),
};
for (const [name, fault] of Object.entries(replies)) {
  t.test(`installs through ${name}`, async (t) => {
    t.match(await new TestRoot().ok(...from((await serveFolder(t, mirror.folder, fault)).url), 'app'), /^Installed 2/);
  });
}

t.test('https checks the certificate', async (t) => {
  const tls = makeCertificate();
  const { url } = await serveFolder(t, mirror.folder, undefined, tls);
  const root = new TestRoot();
  fails(t, await root.try([...from(url), 'app']), /self-signed certificate.*NODE_EXTRA_CA_CERTS/s);
  hasFields(t, await root.try([...from(url), 'app'], { env: { NODE_EXTRA_CA_CERTS: tls.certificate } }), {
    status: 0,
    stdout: /^Installed 2/,
  });
});

t.test('proxy variables are honoured', async (t) => {
  const seen = [];
  const proxy = createServer((request, response) => {
    seen.push(request.method);
    httpRequest(request.url, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))).end();
  }).on('connect', (request, socket) => {
    seen.push(request.method);
    const target = connect(Number(request.url.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    for (const [a, b] of [
      [socket, target],
      [target, socket],
    ])
      a.on('error', () => b.destroy()).pipe(b);
  });
  const address = await listen(t, proxy);
  const tls = makeCertificate();
  const plain = await serveFolder(t, mirror.folder);
  const secure = await serveFolder(t, mirror.folder, undefined, tls);
  const rows = [
    [plain, { http_proxy: address }, ['GET']],
    [secure, { HTTPS_PROXY: address, NODE_EXTRA_CA_CERTS: tls.certificate }, ['CONNECT']],
    [plain, { http_proxy: address, no_proxy: 'example.org,127.0.0.1' }, []],
  ];
  for (const [server, env, methods] of rows) {
    hasFields(t, await new TestRoot().try([...from(server.url), 'app'], { env }), { status: 0 });
    t.same([...new Set(seen.splice(0))], methods);
  }
});

t.test('a token goes to the repository, and never follows a redirect to another host', async (t) => {
  const elsewhere = await serveFolder(t, mirror.folder);
  const guarded = await serveFolder(t, mirror.folder, ({ request, response, isImage }) => {
    if (request.headers.authorization !== 'Bearer s3cret') return response.writeHead(401).end();
    return isImage && response.writeHead(307, { location: elsewhere.url + request.url }).end();
  });
  const file = join(scratch(), 'token');
  writeFileSync(file, Buffer.from('\ufeff s3cret \r\n', 'utf16le'));
  fails(t, await new TestRoot().try([...from(guarded.url), 'app']), /the server answered 401/);
  await new TestRoot().ok(...from(guarded.url), '--token-file', file, 'app');
  t.same(
    elsewhere.log.map(({ headers }) => headers.authorization),
    [undefined, undefined],
  );
});

t.test('repo add, list and remove', async (t) => {
  const root = new TestRoot();
  const keyFile = join(scratch(), 'key.pub');
  writeFileSync(keyFile, Buffer.from(`\ufeffuntrusted comment: a key\r\n ${mirror.key} \r\n`, 'utf16le'));
  await root.ok('repo', 'add', 'main', mirror.folder, '--key', keyFile, '--priority', '5');
  fails(t, await root.try(['repo', 'add', 'main', mirror.folder, '--key', mirror.key]), /named main already/);
  fails(
    t,
    await root.try(['repo', 'add', 'ftp', 'ftp://host/', '--key', mirror.key]),
    /is not an http, https or file URL/,
  );
  t.same(await root.json('repo', 'list'), [
    { name: 'main', priority: 5, key: mirror.key, urls: [`${mirror.folder}/`] },
  ]);
  hasFields(t, await root.json('info', 'app'), { status: 'available', closureSize: app.size + lib.size });
  await root.ok('install', 'app');
  fails(t, await root.try(['repo', 'remove', 'mian']), /did you mean main\?/);
  await root.ok('repo', 'remove', 'main');
  t.same(await root.json('repo', 'list'), []);
  t.match(readFileSync(root.systemFile, 'utf8'), /packages = \[\n {2}"app",\n\]\n$/);
});
