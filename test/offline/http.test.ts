// How ropkg speaks HTTP to real servers, proxies and clients.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect, createServer as createTcpServer, Socket } from 'node:net';
import t from 'tap';
import { firstToConnect } from '../../mirror/transport/connect';
import { proxyFor } from '../../mirror/transport/proxy';
import { execute, fails, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';
import { listen, makeCertificate, serveFolder } from '../support/server';

let source, mirror;
t.before(async () => {
  source = new TestRoot();
  await addPackage(source, { name: 'g++', version: '1.0+deb12u1' });
  mirror = await source.mirror(undefined, '--compact');
});

const install = (url, env = {}) => new TestRoot().try(['install', '--repo', url, '--key', mirror.key, 'g++'], { env });
const portOf = (url) => Number(new URL(url).port);

t.test('a bucket that reads a plus as a space serves every file', async (t) => {
  const server = await serveFolder(
    t,
    mirror.folder,
    ({ request, response }) => request.url.includes('+') && response.writeHead(403).end(),
  );
  t.match(await install(server.url), { status: 0, stdout: /\+ g\+\+ 1\.0\+deb12u1/ });
  t.equal(server.log.length, 4);
  t.same(
    server.log.filter(({ headers }) => headers['cache-control'] === 'no-cache').map(({ path }) => path),
    ['/index'],
    'only the index is revalidated',
  );
});

for (const [status, form, retryAfter] of [
  [429, 'seconds', () => '2'],
  [503, 'a date', () => new Date(Date.now() + 3000).toUTCString()],
]) {
  t.test(`after ${status} with Retry-After as ${form}, the next request waits`, async (t) => {
    const times = [];
    const server = await serveFolder(
      t,
      mirror.folder,
      ({ response }) =>
        times.push(Date.now()) === 1 && response.writeHead(status, { 'retry-after': retryAfter() }).end(),
    );
    t.match(await install(server.url), { status: 0, stderr: /is busy; asking again in [23] s/ });
    t.ok(times[1] - times[0] >= 1900);
  });
}

t.test('a wait that a server asks for is no try, and a long one is refused', async (t) => {
  const busy =
    (seconds, times) =>
    ({ response, path, count }) =>
      path === '/index' && count <= times && response.writeHead(429, { 'retry-after': seconds }).end();
  t.equal((await install((await serveFolder(t, mirror.folder, busy(0, 4))).url)).status, 0);
  const server = await serveFolder(t, mirror.folder, busy(3600, 9));
  fails(t, await install(server.url), /the server answered 429, and asks to wait another 3600 s/);
  t.equal(server.log.length, 1);
});

t.test('the proxy is the one that curl takes', async (t) => {
  const named = (name) =>
    listen(
      t,
      createServer((_, response) => response.end(name)).on('connect', (_, socket) =>
        socket.end(`HTTP/1.1 ${name === 'one' ? 501 : 502} No\r\n\r\n`),
      ),
    );
  const one = await named('one');
  const two = await named('two');
  const direct = await named('direct');
  const rows = [
    ['http://a.test', { http_proxy: one.replace('http://', '') }],
    ['http://a.test', { http_proxy: `${one.toUpperCase()}/` }],
    ['http://a.test', { HTTP_PROXY: one }],
    ['http://a.test', { http_proxy: '', all_proxy: two }],
    ['http://a.test', { http_proxy: one, ALL_PROXY: two }],
    ['http://a.test', { https_proxy: one, ALL_PROXY: two }],
    ['https://a.test', { http_proxy: one }],
    ['https://a.test', { HTTPS_PROXY: one, all_proxy: two }],
    ['https://a.test', { HTTPS_PROXY: one, https_proxy: two }],
    ['http://a.test', { http_proxy: one, no_proxy: '', NO_PROXY: 'a.test' }],
    ['http://a.test', { http_proxy: one, no_proxy: 'b.test', NO_PROXY: 'a.test' }],
    ...[
      '*',
      'x,*',
      'test',
      '.test',
      'A.TEST',
      'a.test.',
      'x, a.test ,y',
      'x a.test',
      '*.test',
      'est',
      'b.a.test',
      'a.test:80',
      ',',
    ].map((no_proxy) => ['http://a.test', { http_proxy: one, no_proxy }]),
    ...['127.0.0.1', '127.0.0.0/8', '127.0.1.0/24', '0.0.1', '127.0.0.1/33', 'localhost', '::1'].map((no_proxy) => [
      'http://127.0.0.1',
      { http_proxy: one, no_proxy },
    ]),
    ...['::1', '1::/16', '127.0.0.1'].map((no_proxy) => ['http://[::1]', { http_proxy: one, no_proxy }]),
  ];
  for (const [url, env] of rows) {
    // With no proxy, curl is led to a server of this test.
    const words = [
      'curl',
      '-q',
      '-s',
      '--connect-to',
      `::127.0.0.1:${portOf(direct)}`,
      '-o',
      '/dev/null',
      '-w',
      '%{remote_port}',
      url,
    ];
    const { stdout } = await execute([
      'env',
      '-i',
      `PATH=${process.env.PATH}`,
      ...Object.entries(env).map((pair) => pair.join('=')),
      ...words,
    ]);
    t.equal(portOf(proxyFor(new URL(url), env) ?? direct), Number(stdout), `${url} ${JSON.stringify(env)}`);
  }
  t.equal(proxyFor(new URL(direct), { http_proxy: 'me:word@proxy.test' }).href, 'http://me:word@proxy.test:1080/');
  t.equal(proxyFor(new URL('http://[::1]'), { http_proxy: one, no_proxy: '::/64' }), undefined, 'as in later curls');
  t.equal(proxyFor(new URL(direct), { http_proxy: 'proxy.test:80' }).href, 'http://proxy.test/');
  fails(
    t,
    await install(direct, { http_proxy: 'ftp://me:word@127.0.0.1', no_proxy: '', NO_PROXY: '' }),
    /http_proxy is not the address of an http, https or socks5 proxy/,
  );
});

/** A SOCKS5 proxy that leads every request to one port. Returns its address, and counts its connections. */
async function socksTo(t, port) {
  const state = { count: 0, url: '' };
  const server = createTcpServer(async (client) => {
    state.count++;
    for (const reply of [
      [5, 0],
      [5, 0, 0, 1, 0, 0, 0, 0, 0, 0],
    ]) {
      await once(client, 'data');
      client.write(Buffer.from(reply));
    }
    const target = connect(port, '127.0.0.1').on('error', () => client.destroy());
    client
      .on('error', () => target.destroy())
      .pipe(target)
      .pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return Object.assign(state, { url: `socks5h://127.0.0.1:${server.address().port}` });
}

t.test('an install goes through each kind of proxy', async (t) => {
  const certificate = makeCertificate();
  const plain = await serveFolder(t, mirror.folder);
  const secure = await serveFolder(t, mirror.folder, undefined, certificate);
  const env = {
    no_proxy: '',
    NO_PROXY: '',
    http_proxy: '',
    https_proxy: '',
    HTTPS_PROXY: '',
    SSL_CERT_FILE: certificate.certificate,
  };
  t.equal((await install('http://a.test', { ...env, http_proxy: `me:word@${new URL(plain.url).host}` })).status, 0);
  t.equal(plain.log[0].headers['proxy-authorization'], `Basic ${btoa('me:word')}`);
  const tunnels = [];
  const tunnel = createServer().on('connect', ({ url }, client) => {
    tunnels.push(url);
    const target = connect(portOf(secure.url), '127.0.0.1').on('error', () => client.destroy());
    client.on('error', () => target.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(target).pipe(client);
  });
  t.equal((await install(secure.url, { ...env, https_proxy: await listen(t, tunnel) })).status, 0);
  t.equal(tunnels[0], new URL(secure.url).host);
  const socks = await socksTo(t, portOf(plain.url));
  t.equal((await install('http://a.test', { ...env, all_proxy: socks.url })).status, 0);
  t.ok(socks.count > 0);
});

t.test('attempts to connect overlap, and a slow one may win', async (t) => {
  const race = async (events, signal = new AbortController().signal) => {
    const sockets = {};
    const open = (address) => {
      const [event, delay] = events[address];
      const socket = Object.assign(new Socket(), { name: address });
      if (event) setTimeout(() => socket.emit(event, new Error(address)), delay);
      sockets[address] = socket;
      return socket;
    };
    const outcome = await firstToConnect(Object.keys(events), open, signal).then(
      ({ name }) => name,
      ({ message }) => `failed: ${message}`,
    );
    return [
      outcome,
      ...Object.values(sockets)
        .filter(({ destroyed }) => destroyed)
        .map(({ name }) => name),
    ];
  };
  t.same(await race({ far: ['connect', 700], silent: [], refused: ['error', 0] }), ['far', 'silent']);
  t.same(await race({ silent: [], near: ['connect', 0] }), ['near', 'silent']);
  t.same(await race({ near: ['connect', 0], unused: [] }), ['near']);
  t.same(await race({ first: ['error', 0], second: ['error', 0] }), ['failed: first']);
  const stop = new AbortController();
  setTimeout(() => stop.abort(new Error('cancelled')), 10);
  t.same(await race({ silent: [] }, stop.signal), ['failed: cancelled', 'silent']);
});

t.test('export takes a target in absolute form, and answers Expect before a body is sent', async (t) => {
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  const ask = async (head) => {
    const socket = connect(portOf(at), '127.0.0.1');
    socket.write(`${head}\r\nHost: a.test\r\nConnection: close\r\n\r\n`);
    return (await socket.toArray()).join('');
  };
  t.match(await ask('GET http://a.test/index HTTP/1.1'), /^HTTP\/1\.1 200 .*untrusted comment/s);
  t.match(await ask('GET http://a.test/api/v1/search?q=g HTTP/1.1'), /^HTTP\/1\.1 200 .*"total":1/s);
  t.match(await ask('GET HTTP://a.test HTTP/1.1'), /^HTTP\/1\.1 200 .*<html/s);
  t.match(await ask('PUT /index HTTP/1.1\r\nContent-Length: 9\r\nExpect: 100-continue'), /^HTTP\/1\.1 405 /);
  t.match(await ask('GET /healthz HTTP/1.1\r\nExpect: 100-continue'), /^HTTP\/1\.1 200 /);
});
