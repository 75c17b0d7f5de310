import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, ROPKG, scratch, TestRoot } from '../support/cli';
import { fetchRaw, sampleServer } from '../support/exported';
import { addPackage, noise } from '../support/packages';
import { makeCertificate, serveFolder } from '../support/server';

/** Sends these bytes, and resolves to all that comes back before the server closes. */
async function converse(url, text) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  let reply = '';
  socket.on('data', (data) => (reply += data.toString('latin1'))).on('error', () => {});
  socket.write(text);
  await new Promise((resolve) => socket.on('close', resolve));
  return reply;
}

t.test('health, metrics and the log', async (t) => {
  const { root, server } = await sampleServer(t);
  await new TestRoot().ok('install', '--repo', server.at, '--key', await root.key(), 'json++');
  t.equal(await (await fetch(`${server.at}/healthz`)).text(), 'ok\n');
  await fetchRaw(server.at, '/%1b[31m%0a{"forged":1}');
  const metrics = await (await fetch(`${server.at}/metrics`)).text();
  t.match(metrics, /^ropkg_http_requests_total\{route="image",status="200"\} 3$/m);
  t.match(metrics, /^ropkg_http_requests_total\{route="page",status="404"\} 1$/m);
  t.match(metrics, /^ropkg_repository_packages 6$/m);
  t.ok(Number(/^ropkg_http_sent_bytes_total\{route="image"\} (\d+)$/m.exec(metrics)[1]) > 3 * 4096);
  const { stderr } = await server.stop();
  t.notMatch(stderr, '\x1b');
  const log = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  hasFields(t, log[0], { level: 'info', message: 'serving serial 1, with 6 packages', time: /^\d{4}-/ });
  hasFields(t, log[1], { message: 'request', method: 'GET', path: '/index', status: 200, client: '127.0.0.1' });
});

t.test('oversized and slow requests are refused', async (t) => {
  const { server } = await sampleServer(t);
  const cases = [
    [`GET /${'a'.repeat(17_000)} HTTP/1.1\r\nhost: a\r\n\r\n`, 431],
    [`GET / HTTP/1.1\r\nhost: a\r\nx: ${'a'.repeat(17_000)}\r\n\r\n`, 431],
    ['POST /index HTTP/1.1\r\nhost: a\r\ncontent-length: 9999999999\r\n\r\nx', 405],
    ['GET /index HTTP/1.1\r\nhost: a\r\ncontent-length: 9999999999\r\n\r\nx', 413],
    ['GET /index HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n', 413],
    ['GET / HTTP/1.1\r\nhost: a b\r\nconnection: close\r\n\r\n', 400],
    ['GET / HTTP/1.1\r\nhost: a\r\n', 408],
    ['', 408],
  ];
  const replies = await Promise.all(cases.map(([text]) => converse(server.at, text)));
  t.same(
    replies.map((reply) => Number(reply.split(' ')[1])),
    cases.map(([, status]) => status),
  );
  t.equal((await fetch(`${server.at}/healthz`)).status, 200);
});

t.test('a stop lets a download finish, and replies in a pipeline keep their order', async (t) => {
  const root = new TestRoot();
  const big = await addPackage(root, { name: 'big', files: { 'out/a': noise(40_000_000) } });
  const server = await root.serve(t, ['export', '--listen', '127.0.0.1:0']);
  const path = `/pkg/${big.fullName}.squashfs`;
  const image = readFileSync(root.image(big.fullName));
  const ask = (range, more = '') => `GET ${path} HTTP/1.1\r\nhost: a\r\nrange: bytes=${range}\r\n${more}\r\n`;
  const both = await converse(server.at, ask('0-8999999') + ask('9000000-17999999', 'connection: close\r\n'));
  t.equal(sha256(both.replace(/HTTP\/1\.1 206.*?\r\n\r\n/gs, '')), sha256(image.toString('latin1', 0, 18_000_000)));

  const [left] = await once(get(server.at + path), 'response');
  left.destroy();
  const [reply] = await once(get(server.at + path), 'response');
  const stopped = server.stop();
  await eventually(() => server.seen.stderr.includes('stopping'), 'the stop');
  await t.rejects(fetchRaw(server.at, '/index', {}, false), { code: 'ECONNREFUSED' });
  t.equal(sha256(Buffer.concat(await reply.toArray())), big.sha256);
  hasFields(t, await stopped, { status: 0, stderr: /"status":499/ });
});

t.test('TLS and tokens, both renewed without a restart', async (t) => {
  const first = makeCertificate();
  const second = makeCertificate();
  const tokens = join(scratch(), 'all');
  const mine = join(scratch(), 'mine');
  writeFileSync(tokens, '\ufeff# the team\r\n one \r\ntwo\r\n');
  writeFileSync(mine, 'two');
  const { root, server } = await sampleServer(
    t,
    '--tls-cert',
    first.certificate,
    '--tls-key',
    first.key,
    '--token-file',
    tokens,
  );
  const install = async (...flags) =>
    new TestRoot().try(['install', '--repo', server.at, '--key', await root.key(), ...flags, 'json'], {
      env: { NODE_EXTRA_CA_CERTS: first.certificate },
    });
  const status = async (path, ...flags) =>
    (
      await execute([
        'curl',
        '-s',
        '-o',
        '/dev/null',
        '-w',
        '%{http_code}',
        '--cacert',
        first.certificate,
        ...flags,
        server.at + path,
      ])
    ).stdout;
  fails(t, await install(), /the server answered 401.*may need a token/s);
  hasFields(t, await install('--token-file', mine), { status: 0, stdout: /^Installed 1/ });
  for (const path of ['/', '/index', '/metrics', '/api/v1/search', '/openapi.json'])
    t.same(
      [await status(path), await status(path, '-u', 'any:wrong'), await status(path, '-u', 'any:one')],
      ['401', '401', '200'],
      path,
    );
  t.equal(await status('/healthz'), '200');

  writeFileSync(tokens, 'three\n');
  for (const file of ['certificate', 'key']) copyFileSync(second[file], first[file]);
  await eventually(async () => (await status('/', '--oauth2-bearer', 'three')) === '200', 'the renewal');
  t.equal(await status('/', '--oauth2-bearer', 'one'), '401');
  t.notMatch((await server.stop()).stderr, /three|Bearer/);

  const start = (...flags) => root.try(['export', '--listen', '127.0.0.1:0', ...flags]);
  fails(t, await start('--tls-cert', first.certificate), /go together/, 2);
  fails(
    t,
    await start('--tls-cert', first.certificate, '--tls-key', makeCertificate().key),
    /not that of the certificate/,
  );
  fails(t, await start('--tls-cert', tokens, '--tls-key', first.key), /holds no certificate in PEM/);
  fails(t, await start('--token-file', '/dev/null'), /holds no token/);
});

t.test('a token does not follow a redirect to another host', async (t) => {
  const source = new TestRoot();
  const token = join(scratch(), 'token');
  writeFileSync(token, 'secret\n');
  await addPackage(source, { name: 'one' });
  const { folder, key } = await source.mirror();
  const other = await serveFolder(t, folder);
  const front = await serveFolder(t, folder, ({ response, path }) =>
    response.writeHead(302, { location: other.url + path }).end(),
  );
  await new TestRoot().ok('install', '--repo', front.url, '--key', key, '--token-file', token, 'one');
  const seen = ({ log }) => [...new Set(log.map(({ headers }) => headers.authorization))];
  t.same([seen(front), seen(other)], [['Bearer secret'], [undefined]]);
});

t.test('systemd accepts the units, and their commands work', async (t) => {
  const units = ['export', 'mount'].map((name) => ownFile(`units/ropkg-${name}.service`));
  hasFields(t, await execute(['systemd-analyze', 'verify', '--man=no', ...units]), { status: 0, stderr: /^$/ });
  for (const unit of units) {
    const words = /^ExecStart=\S+ ropkg (.*)/m.exec(readFileSync(unit, 'utf8'))[1].replace(' $OPTIONS', '').split(' ');
    hasFields(t, await execute([ROPKG, ...words, '--help']), { status: 0, stdout: /^Usage: ropkg (export|mount)/ });
  }
});
