/**
 * HTTP/1.1 for the plain case: no proxy, and a reply that is the file itself with its length. Every socket reads into
 * one shared buffer, so a chunk allocates nothing. Any other reply is declined, and undici fetches it.
 */
import type { Socket } from 'node:net';
import { lazy } from '../../base/lazy';
import { connectTo, type Endpoint, isAddress } from './connect';
import {
  acceptReply,
  acceptStatus,
  type Download,
  networkError,
  requestHeaders,
  startRequestLog,
  transientError,
  Watchdog,
} from './request';

const loadNet = lazy<typeof import('node:net')>(() => require('node:net'));
const loadTls = lazy<typeof import('node:tls')>(() => require('node:tls'));
const loadCertificates = lazy<typeof import('./certificates')>(() => require('./certificates'));

/** Loaded at its first use: most commands that read a configuration never need it. */

const MAX_HEAD = 16 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})(?: [^\r\n]*)?$/;
/** A folded line, a stray control character or a space before the colon could hide a header that changes the body. */
const PLAIN_HEADER = /^[\w!#$%&'*+.^`|~-]+:[\t -~]*$/;

type Outcome = 'done' | 'declined' | 'stale';

const LOG_NOTES: Record<Outcome, string> = {
  done: '',
  declined: 'not a plain reply; asking again with undici',
  stale: 'the idle connection was closed; asking again',
};

let shared: Buffer | undefined;
const idle = new Map<string, Connection[]>();

interface Head {
  status: number;
  headers: Map<string, string>;
  isWellFormed: boolean;
}

function parseHead(text: string): Head {
  const [first = '', ...lines] = text.split('\r\n');
  const headers = new Map<string, string>();
  for (const line of lines) {
    const name = line.slice(0, line.indexOf(':')).toLowerCase();
    const value = line.slice(name.length + 1).trim();
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  if (first.startsWith('HTTP/1.0')) headers.set('connection', 'close');
  const isWellFormed = lines.every((line) => PLAIN_HEADER.test(line));
  return { status: Number(STATUS_LINE.exec(first)?.[1]), headers, isWellFormed };
}

function isPlain({ status, headers, isWellFormed }: Head): boolean {
  const encoded = headers.has('transfer-encoding') || headers.has('content-encoding');
  const hasLength = /^\d{1,15}$/.test(headers.get('content-length') ?? '');
  return isWellFormed && (status === 200 || status === 206) && !encoded && hasLength;
}

class Connection {
  readonly #url: URL;
  readonly #closing = new AbortController();
  #socket: Socket | undefined;
  #onData: ((chunk: Buffer) => void) | undefined;
  #onLoss: ((error: Error) => void) | undefined;
  #used = false;

  constructor(url: URL) {
    this.#url = url;
  }

  get isOpen(): boolean {
    return this.#socket?.readyState === 'open';
  }

  get(download: Download): Promise<Outcome> {
    const { url } = download;
    const headers = Object.entries({ host: url.host, ...requestHeaders(download, url) }).map(
      ([name, value]) => `${name}: ${value}\r\n`,
    );
    const send = (socket: Socket): unknown =>
      socket.ref().write(`GET ${url.pathname}${url.search} HTTP/1.1\r\n${headers.join('')}\r\n`);
    if (this.#socket) send(this.#socket);
    else this.#connect().then(send, (error: Error) => this.#onLoss?.(error));
    return new Promise((resolve, reject) => this.#receive(download, resolve, reject));
  }

  async #connect(): Promise<Socket> {
    shared ??= Buffer.allocUnsafeSlow(1024 * 1024);
    const buffer = shared;
    const callback = (length: number): boolean => {
      if (this.#onData) this.#onData(buffer.subarray(0, length));
      else this.#close();
      return true;
    };
    const { hostname, protocol } = this.#url;
    const open = (target: Endpoint): Socket => {
      const options = { ...target, onread: { buffer, callback } };
      if (protocol !== 'https:') return loadNet().connect(options);
      const tls = loadTls();
      const { secureContext } = loadCertificates();
      return tls.connect({
        ...options,
        secureContext: secureContext(),
        ...(!isAddress(hostname) && { servername: hostname }),
      });
    };
    this.#socket = await connectTo(this.#url, open, this.#closing.signal);
    this.#socket.on('error', (error) => this.#onLoss?.(error));
    return this.#socket.on('close', () => this.#onLoss?.(transientError('the connection was cut')));
  }

  #close(): void {
    if (this.#socket) this.#socket.destroy();
    else this.#closing.abort();
  }

  #receive(download: Download, resolve: (outcome: Outcome) => void, reject: (error: unknown) => void): void {
    const log = startRequestLog(download, download.url);
    let head = '';
    let status: number | undefined;
    let body: { take: (chunk: Buffer) => void; left: number; reusable: boolean } | undefined;

    const end = (outcome: Outcome | Error, reusable = false): void => {
      watchdog.end();
      if (typeof outcome !== 'string') log({ status, failure: outcome });
      else log({ status: [status, LOG_NOTES[outcome]].filter(Boolean).join(', ') });
      this.#onData = undefined;
      this.#onLoss = undefined;
      this.#used = true;
      if (reusable) idle.set(this.#url.origin, [...(idle.get(this.#url.origin) ?? []), this]);
      if (reusable) this.#socket?.unref();
      else this.#close();
      if (typeof outcome === 'string') resolve(outcome);
      else reject(outcome);
    };
    const watchdog = new Watchdog(download, end);

    const takeBody = (chunk: Buffer, state: NonNullable<typeof body>): void => {
      state.take(chunk.length > state.left ? chunk.subarray(0, state.left) : chunk);
      state.left -= chunk.length;
      if (state.left <= 0) end('done', state.reusable && state.left === 0);
    };

    const takeHead = (chunk: Buffer): void => {
      const before = head.length;
      head += chunk.toString('latin1', 0, MAX_HEAD);
      const length = head.indexOf('\r\n\r\n');
      if (length < 0 && head.length < MAX_HEAD && !head.includes('\n\n')) return;
      const parsed = parseHead(head.slice(0, Math.max(length, 0)));
      status = parsed.status;
      const accepted = acceptStatus(download, parsed.status, parsed.headers.get('retry-after'));
      if (!isPlain({ ...parsed, status: accepted })) return end('declined');
      const take = acceptReply(download, accepted, parsed.headers.get('content-range'));
      body = {
        take,
        left: Number(parsed.headers.get('content-length')),
        reusable: !/close/i.test(parsed.headers.get('connection') ?? ''),
      };
      takeBody(chunk.subarray(length + 4 - before), body);
    };

    // A server may close an idle connection just as it is used again.
    this.#onLoss = (error: Error): void => end(this.#used && head === '' ? 'stale' : networkError(error));
    this.#onData = (chunk: Buffer): void => {
      watchdog.received(chunk.length);
      try {
        if (body) takeBody(chunk, body);
        else takeHead(chunk);
      } catch (error) {
        end(error as Error);
      }
    };
  }
}

/** Resolves to false, with nothing written, if the reply is not a plain one. */
export async function getDirectly(download: Download): Promise<boolean> {
  for (;;) {
    const reused = idle.get(download.url.origin)?.pop();
    if (reused && !reused.isOpen) continue;
    const outcome = await (reused ?? new Connection(download.url)).get(download);
    if (outcome !== 'stale') return outcome === 'done';
  }
}
