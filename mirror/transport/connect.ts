/** Connects to a host that has several addresses, as RFC 8305 says. Node would abandon each attempt for the next. */
import type { Socket } from 'node:net';
import { lazy } from '../../base/lazy';

const loadDns = lazy<typeof import('node:dns')>(() => require('node:dns'));

/** An attempt has this long to itself. */
const HEAD_START_MS = 250;

export interface Endpoint {
  host: string;
  port: number;
  noDelay: true;
}

export function isAddress(host: string): boolean {
  return /^[\d.]+$|:/.test(host);
}

/** The families take turns, so that a broken one costs only one head start. */
async function addressesOf(host: string): Promise<string[]> {
  if (isAddress(host)) return [host];
  const dns = loadDns();
  const all = await dns.promises.lookup(host, { all: true });
  const first = all.filter(({ family }) => family === all[0]?.family);
  const second = all.filter((each) => !first.includes(each));
  return all.flatMap((_, index) => [first[index]?.address ?? [], second[index]?.address ?? []].flat());
}

/** The first socket that connects. If none does, the first error. The caller must listen for later errors at once. */
export function firstToConnect(
  addresses: string[],
  open: (address: string) => Socket,
  signal: AbortSignal,
): Promise<Socket> {
  const waiting = [...addresses];
  const attempts = new Set<Socket>();
  const errors: unknown[] = [];
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    const end = (winner?: Socket): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
      for (const socket of attempts) if (socket !== winner) socket.destroy();
      if (winner) resolve(winner);
      else reject(signal.reason ?? errors[0]);
    };
    const giveUp = (): void => end();
    const tryNext = (): void => {
      clearTimeout(timer);
      const address = waiting.shift();
      if (address === undefined) return attempts.size === 0 ? end() : undefined;
      const socket = open(address);
      const fail = (error: unknown): void => {
        errors.push(error);
        attempts.delete(socket);
        tryNext();
      };
      attempts.add(socket);
      socket.once('error', fail).once('connect', () => end(socket.off('error', fail)));
      if (waiting.length > 0) timer = setTimeout(tryNext, HEAD_START_MS);
    };
    if (signal.aborted) return end();
    signal.addEventListener('abort', giveUp);
    tryNext();
  });
}

/** `open` is given each address of the URL's host that is tried. */
export async function connectTo(
  url: Pick<URL, 'hostname' | 'port' | 'protocol'>,
  open: (target: Endpoint) => Socket,
  signal: AbortSignal,
): Promise<Socket> {
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
  const addresses = await addressesOf(url.hostname.replace(/^\[|\]$/g, ''));
  return firstToConnect(addresses, (host) => open({ host, port, noDelay: true }), signal);
}
