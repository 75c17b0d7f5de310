import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { join } from 'node:path';
import { scratch, tool } from './cli';

export async function listen(t, server, scheme = 'http') {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections();
  });
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

export function makeCertificate() {
  const [certificate, key] = ['certificate.pem', 'key.pem'].map((name) => join(scratch(), name));
  const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1'];
  tool([
    'openssl',
    'req',
    '-x509',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    ...subject,
    '-keyout',
    key,
    '-out',
    certificate,
  ]);
  return { certificate, key };
}

/**
 * A static server with faults. `state.fault` sees each request first, and returns true if it has dealt with it.
 * `state.folder` can be changed, and `state.log` lists what was asked for and sent.
 */
export async function serveFolder(t, folder, fault = undefined, tls = undefined) {
  const state = { folder, fault, log: [], url: '' };
  const handle = (request, response) => {
    const path = decodeURIComponent(new URL(request.url, 'http://any').pathname);
    const file = join(state.folder, path);
    const body = statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file) : undefined;
    const entry = { path, range: request.headers.range, headers: request.headers, bytes: 0 };
    state.log.push(entry);
    const send = () => {
      if (!body) return response.writeHead(404, { 'content-length': 0 }).end();
      const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
      const part = body.subarray(Number(first ?? 0), last ? Number(last) + 1 : undefined);
      const range = first && { 'content-range': `bytes ${first}-${Number(first) + part.length - 1}/${body.length}` };
      entry.bytes = part.length;
      return response.writeHead(first ? 206 : 200, { 'content-length': part.length, ...range }).end(part);
    };
    const count = state.log.filter((each) => each.path === path).length;
    if (!state.fault?.({ request, response, path, body, count, send, isImage: path.endsWith('.squashfs') })) send();
  };
  const server = tls
    ? createTlsServer({ cert: readFileSync(tls.certificate), key: readFileSync(tls.key) }, handle)
    : createServer(handle);
  state.url = await listen(t, server, tls ? 'https' : 'http');
  return state;
}

/** An address that refuses connections. */
export async function deadAddress() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return `http://127.0.0.1:${port}`;
}

/** Sends up to 1 GiB, which stands for a reply that never ends. */
export function flood(response, headers = {}) {
  const chunk = Buffer.alloc(65536, 'x');
  let left = 16384;
  const more = () => {
    while (left-- > 0 && !response.destroyed) if (!response.write(chunk)) return;
  };
  response.writeHead(200, headers).on('drain', more);
  more();
  return true;
}

/** Bytes of images that a `serveFolder` has sent. */
export function imageBytes({ log }) {
  return log.filter(({ path }) => path.endsWith('.squashfs')).reduce((sum, { bytes }) => sum + bytes, 0);
}

/** Sends a body at about 4 MB/s at most. */
export function slowly(response, body) {
  const send = (at) => {
    if (at >= body.length || response.destroyed) return response.end();
    return response.write(body.subarray(at, at + 40_000), () => setTimeout(send, 10, at + 40_000));
  };
  response.writeHead(200, { 'content-length': body.length });
  send(0);
  return true;
}
