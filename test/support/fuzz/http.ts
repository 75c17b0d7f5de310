import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { getDirectly } from '../../../mirror/transport/direct';
import { bytesOf, fuzz, mutateText } from './engine';

const BODY = 'abcdefghijklmnopqrstuvwxyz';
const LIMIT = 100;
const REPLIES = [
  `HTTP/1.1 200 OK\r\nServer: test\r\nContent-Length: 26\r\n\r\n${BODY}`,
  `HTTP/1.0 200 OK\r\ncontent-length:26\r\nConnection: close\r\n\r\n${BODY}`,
  `HTTP/1.1 206 Partial Content\r\nContent-Range: bytes 0-25/26\r\nContent-Length: 26\r\n\r\n${BODY}`,
  `HTTP/1.1 200 OK\r\nContent-Length: 208\r\n\r\n${BODY.repeat(8)}`,
  `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 26\r\n\r\n1a\r\n${BODY}\r\n0\r\n\r\n`,
  'HTTP/1.1 302 Found\r\nLocation: /other\r\nContent-Length: 0\r\n\r\n',
  'HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n',
].map(bytesOf);
const TOKENS = ['\r\n', '\n', '\r', '\r\n\r\n', '\r\n ', ' ', ':', '0', '-', '\0', '\xa0', '\r\nContent-Length: 3'];

/** The body as Node's own parser reads it; undefined if that refuses the reply. */
function readWithNode(reply) {
  const socket = new Duplex({
    read() {},
    write(_chunk, _encoding, done) {
      this.push(reply);
      this.push(null);
      done();
    },
  });
  return new Promise((resolve) => {
    let response;
    let body = '';
    get({ createConnection: () => socket, maxHeaderSize: 2 ** 20 }, (given) => {
      response = given.on('error', () => {}).on('data', (chunk) => (body += chunk.toString('latin1')));
    })
      .on('error', () => {})
      .on('close', () => setImmediate().then(() => resolve(response?.complete ? body : undefined)));
  });
}

/** Gives a function that downloads one reply, which is sent in two parts. It gives undefined for a declined one. */
export async function replyServer(t) {
  const server = createServer({ noDelay: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close());
  const url = new URL(`http://127.0.0.1:${server.address().port}/file`);
  return async (reply, { cut = 0, start = 0 } = {}) => {
    const closed = once(server, 'connection').then(([socket]) => {
      // The client cuts the connection when it has seen enough.
      socket.on('error', () => {});
      socket.once('data', async () => {
        socket.write(reply.subarray(0, cut));
        await setImmediate().then(setImmediate);
        socket.end(reply.subarray(cut));
      });
      return new Promise((resolve) => socket.on('close', resolve));
    });
    let body = '';
    const write = (chunk) => (body += chunk.toString('latin1'));
    return (await getDirectly({ url, start, limit: LIMIT, write }).finally(() => closed)) ? body : undefined;
  };
}

export async function fuzzHttp(t, runs) {
  const download = await replyServer(t);
  await fuzz(t, {
    runs,
    outcomes: ['read', 'declined', 'network', 'not-found', 'too-large'],
    generate: (random) => mutateText(random.pick(REPLIES), random, TOKENS),
    async parse(reply, random) {
      const start = random.pick([0, 0, 5]);
      const body = await download(reply, { cut: random.below(reply.length), start });
      if (body === undefined) return 'declined';
      assert.ok(body.length <= LIMIT);
      const expected = await readWithNode(reply);
      assert.notEqual(expected, undefined, "Node's parser refuses it");
      if (reply.includes(' 206') && start > 0) assert.ok(expected.endsWith(body));
      else assert.equal(body, expected.slice(start));
      return 'read';
    },
  });
}
