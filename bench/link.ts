/**
 * A program that stands for a network: `link.ts MBITS MS PORT...` prints, for each port on loopback, another that leads
 * to it with that round trip and that rate shared by all, and last a port that tells the bytes sent down so far.
 */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';

const [megabits = 0, roundTrip = 0, ...targets] = process.argv.slice(2).map(Number);
const ONE_WAY_MS = roundTrip / 2;
const BYTES_PER_MS = (megabits * 1e6) / 8 / 1000;
/** Connections take turns in pieces of this size, as TCP flows share a line. */
const PIECE = (megabits < 1000 ? 16 : 64) * 1024;
/** What a connection may have waiting; more than the line holds in one round trip. */
const WINDOW = 32 * PIECE;

interface Flow {
  client: Socket;
  server: Socket;
  waiting: Buffer[];
  ended: boolean;
}

const turns = new Set<Flow>();
let sent = 0;
let freeAt = 0;
let isPumping = false;

function sendPiece(flow: Flow): void {
  const piece = flow.waiting.shift() as Buffer;
  const isLast = flow.ended && flow.waiting.length === 0;
  sent = sent + piece.length;
  freeAt = freeAt + piece.length / BYTES_PER_MS;
  setTimeout(() => (isLast ? flow.client.end(piece) : flow.client.write(piece)), ONE_WAY_MS);
  if (flow.waiting.length * PIECE < WINDOW) flow.server.resume();
  if (flow.waiting.length > 0) turns.add(flow);
}

function pump(): void {
  for (const flow of turns) {
    if (freeAt > performance.now()) break;
    turns.delete(flow);
    if (!flow.client.destroyed) sendPiece(flow);
  }
  isPumping = turns.size > 0;
  if (isPumping) setTimeout(pump, 1);
}

function enqueue(flow: Flow, data: Buffer): void {
  for (let at = 0; at < data.length || at === 0; at += PIECE) flow.waiting.push(data.subarray(at, at + PIECE));
  if (flow.waiting.length * PIECE >= WINDOW) flow.server.pause();
  turns.add(flow);
  if (isPumping) return;
  freeAt = Math.max(freeAt, performance.now());
  pump();
}

function relay(client: Socket, port: number): void {
  const server = connect({ host: '127.0.0.1', port, noDelay: true });
  const flow: Flow = { client, server, waiting: [], ended: false };
  // Loopback accepts at once, so TCP's handshake is charged to the first bytes.
  let upward: Promise<unknown> = Promise.resolve();
  const openAt = performance.now() + 2 * ONE_WAY_MS;
  const later = (action: () => void): void => {
    const arrival = new Promise((resolve) => setTimeout(resolve, Math.max(0, openAt - performance.now()) + ONE_WAY_MS));
    upward = Promise.all([upward, arrival]).then(action);
  };
  client.on('data', (data) => later(() => server.write(data)));
  client.on('close', () => later(() => server.destroy()));
  server.on('data', (data) => enqueue(flow, data));
  server.on('end', () => {
    flow.ended = true;
    enqueue(flow, Buffer.alloc(0));
  });
  for (const socket of [client, server]) socket.on('error', () => client.destroy());
}

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

const servers = [
  ...targets.map((port) => createServer({ noDelay: true }, (client) => relay(client, port))),
  createServer((socket) => socket.end(String(sent))),
];
Promise.all(servers.map(portOf)).then((ports) => console.log(ports.join(' ')));
