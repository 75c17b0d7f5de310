/** HTTP in full, through undici: proxies, redirects, chunked and encoded replies. */
import { spawn } from 'node:child_process';
import { connect } from 'node:net';
import { Duplex, pipeline, type Readable } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Agent, buildConnector, type Dispatcher, Pool, ProxyAgent, request } from 'undici';
import { toolPath } from '../../base/process/tools';
import { secureContext } from './certificates';
import { connectTo } from './connect';
import { proxyFor } from './proxy';
import {
  acceptReply,
  acceptStatus,
  type Download,
  networkError,
  type RequestLog,
  requestHeaders,
  StatusError,
  startRequestLog,
  transientError,
  Watchdog,
} from './request';

const MAX_REDIRECTS = 10;

/** Node has zstd from version 22.15. A program's failure is not seen here, but what it leaves is no whole image. */
function throughZstd(): Duplex {
  const { createZstdDecompress } = process.getBuiltinModule('node:zlib') as { createZstdDecompress?: () => Duplex };
  if (createZstdDecompress) return createZstdDecompress();
  const child = spawn(toolPath('zstd'), ['--decompress', '--stdout'], { stdio: ['pipe', 'pipe', 'ignore'] });
  return Duplex.from({ writable: child.stdin, readable: child.stdout });
}

const DECODERS: Record<string, () => Duplex> = {
  gzip: createUnzip,
  'x-gzip': createUnzip,
  deflate: createUnzip,
  br: createBrotliDecompress,
  zstd: throughZstd,
};

const agents = new Map<string, Dispatcher>();

/** For a connection, with all its attempts. A download's watchdog may give up sooner. */
const CONNECT_MS = 30_000;

function connector(tls: buildConnector.BuildOptions): buildConnector.connector {
  const secure = buildConnector(tls);
  return (options: buildConnector.Options, callback: buildConnector.Callback): void => {
    connectTo(options, (target) => connect(target), AbortSignal.timeout(CONNECT_MS)).then(
      (httpSocket) =>
        options.protocol === 'https:' ? secure({ ...options, httpSocket }, callback) : callback(null, httpSocket),
      (error: Error) => callback(error, null),
    );
  };
}

/** One agent for each scheme and proxy, so that plain HTTP does not pay for reading certificates. */
export function agentFor(url: URL): Dispatcher {
  const proxy = proxyFor(url);
  const key = `${url.protocol} ${proxy}`;
  const create = (): Dispatcher => {
    const tls = [url.protocol, proxy?.protocol].includes('https:') ? { secureContext: secureContext() } : {};
    if (!proxy) return new Agent({ connect: connector(tls) });
    const toProxy = (origin: string | URL, options: object): Pool =>
      new Pool(origin, { ...options, connect: connector(tls) });
    const isForwarded = url.protocol === 'http:' && proxy.protocol === 'http:';
    return new ProxyAgent({
      uri: proxy.href,
      requestTls: tls,
      proxyTunnel: false,
      clientFactory: toProxy,
      ...(isForwarded && { factory: toProxy }),
    });
  };
  const agent = agents.get(key) ?? create();
  agents.set(key, agent);
  return agent;
}

/** Destroying a body makes it emit an abort error, which says nothing new. */
function drop(body: Readable): void {
  body.on('error', () => {}).destroy();
}

interface Exchange {
  reply: Dispatcher.ResponseData;
  /** To be called when the body has been read. */
  log: RequestLog;
}

async function follow(download: Download, signal: AbortSignal): Promise<Exchange> {
  let { url } = download;
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const log = startRequestLog(download, url);
    const reply = await request(url, {
      dispatcher: agentFor(url),
      headers: requestHeaders(download, url),
      signal,
      highWaterMark: 1024 * 1024,
    }).catch((error: Error) => {
      log({ failure: networkError(signal.reason ?? error) });
      throw error;
    });
    const { location } = reply.headers;
    if (![301, 302, 303, 307, 308].includes(reply.statusCode) || typeof location !== 'string') return { reply, log };
    log({ status: reply.statusCode });
    await reply.body.dump();
    url = new URL(location, url);
    if (!/^https?:$/.test(url.protocol)) throw transientError(`the server redirects to a ${url.protocol} address`);
  }
  throw transientError(`the server redirects more than ${MAX_REDIRECTS} times`);
}

function decoded({ headers, body, statusCode }: Dispatcher.ResponseData): Readable {
  const encoding = String(headers['content-encoding'] ?? 'identity').toLowerCase();
  if (encoding === 'identity') return body;
  // A range of an encoded file is a range of its encoding, which is of no use.
  if (statusCode === 206) throw new StatusError(416);
  const decoder = Object.hasOwn(DECODERS, encoding) ? DECODERS[encoding] : undefined;
  if (!decoder) throw transientError(`the server uses the unknown encoding ${encoding}`);
  // Whoever reads the decoder gets the error of either stream.
  return pipeline(body, decoder(), () => {});
}

export async function getWithUndici(download: Download): Promise<void> {
  const stop = new AbortController();
  const watchdog = new Watchdog(download, (error) => stop.abort(error));
  let exchange: Exchange | undefined;
  let writing = false;
  try {
    exchange = await follow(download, stop.signal);
    const { reply, log } = exchange;
    const status = acceptStatus(download, reply.statusCode, reply.headers['retry-after']?.toString());
    const take = acceptReply(download, status, reply.headers['content-range']?.toString());
    for await (const chunk of (download.raw ? reply.body : decoded(reply)) as AsyncIterable<Buffer>) {
      watchdog.received(chunk.length);
      writing = true;
      take(chunk);
      writing = false;
    }
    log({ status: reply.statusCode });
  } catch (error) {
    const failure = writing ? error : networkError(stop.signal.reason ?? error);
    if (exchange) drop(exchange.reply.body);
    exchange?.log({ status: exchange.reply.statusCode, failure });
    throw failure;
  } finally {
    watchdog.end();
  }
}
