/** An HTTP or HTTPS server with limits, and a graceful stop. docs/export.md lists the limits. */
import { once } from 'node:events';
import { createServer, type RequestListener, type Server, type ServerOptions } from 'node:http';
import type { Server as SecureServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { errnoOf, messageOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';

const loadHttps = lazy<typeof import('node:https')>(() => require('node:https'));

const LIMITS: ServerOptions = {
  maxHeaderSize: 16 * 1024,
  headersTimeout: 10_000,
  // Only a coordinator takes bodies, and an image may be long on its way. The idle time-out still holds.
  requestTimeout: 0,
  connectionsCheckingInterval: 1000,
  keepAliveTimeout: 30_000,
  noDelay: true,
};
/** For a connection on which nothing moves in either direction. */
const IDLE_MS = 60_000;
const MAX_CONNECTIONS = 4096;
/** How long replies under way may take after a stop. Clients resume what is then cut. */
const STOP_MS = 10_000;

/** In PEM. */
export interface Certificate {
  cert: string;
  key: string;
}

export interface ListenOptions {
  host: string;
  port: number;
  certificate?: Certificate | undefined;
}

export interface Listener {
  url: string;
  renew(certificate: Certificate): void;
  /** Takes no new request, and lets those under way finish. */
  close(): Promise<void>;
}

function create(certificate: Certificate | undefined, answer: RequestListener): Server {
  if (!certificate) return createServer(LIMITS, answer);
  const https = loadHttps();
  return https.createServer({ ...LIMITS, ...certificate, handshakeTimeout: LIMITS.headersTimeout }, answer);
}

export async function listen({ host, port, certificate }: ListenOptions, answer: RequestListener): Promise<Listener> {
  const server = create(certificate, answer).setTimeout(IDLE_MS);
  server.maxConnections = MAX_CONNECTIONS;
  // Node would invite every body, also one that is then refused. Whoever takes one calls `writeContinue`.
  server.on('checkContinue', answer);
  // Node counts a connection that has not sent a byte as busy, and browsers open such ones ahead of need.
  const sockets = new Set<Socket>();
  server.on(certificate ? 'secureConnection' : 'connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  await once(server.listen({ host, port, backlog: MAX_CONNECTIONS }), 'listening').catch((error: unknown) => {
    const cause = errnoOf(error) === 'EADDRINUSE' ? 'the address is in use' : messageOf(error);
    throw new RopkgError('system', `cannot listen on ${host}:${port}: ${cause}`, {
      hint: 'choose another with --listen; port 0 takes a free one.',
      cause: error,
    });
  });
  const bound = server.address() as AddressInfo;
  const close = async (): Promise<void> => {
    for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
    const timers = [
      setInterval(() => server.closeIdleConnections(), 50),
      setTimeout(() => server.closeAllConnections(), STOP_MS),
    ];
    await once(server.close(), 'close');
    timers.forEach(clearTimeout);
  };
  return {
    url: `${certificate ? 'https' : 'http'}://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`,
    renew: (next): void => (server as SecureServer).setSecureContext(next),
    close,
  };
}
