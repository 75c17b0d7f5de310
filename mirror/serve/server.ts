/** Answers for the files of a repository. Nothing but Node's HTTP parser stands between a request and an image. */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { messageOf } from '../../base/errors';
import type { Report } from '../../base/events';
import { INDEX_FILE } from '../format/schema';
import { hasToken } from '../transport/tokens';
import { bytesSent } from './body';
import type { ExportedStore } from './exported';
import { sendFile, sendHead, sendText } from './files';
import { type Listener, type ListenOptions, listen } from './listener';

/** A request that is over. */
export interface Served {
  method: string;
  path: string;
  /** 499 if the client left before the end. */
  status: number;
  bytes: number;
  seconds: number;
  client: string | undefined;
}

export interface ServerOptions extends ListenOptions {
  report: Report;
  /** If given, every request but that for /healthz must bear one of them. */
  tokens?: (() => string[]) | undefined;
  /** Sees each request first, and resolves to true if it has answered. Only it may take a body. */
  intake?: (path: string, request: IncomingMessage, response: ServerResponse) => Promise<boolean>;
  /** As `intake`, for the requests that are a GET or a HEAD with no body. */
  routes?: ServerOptions['intake'] | undefined;
  /** Answers for the paths that are not the repository's. */
  site?: (request: IncomingMessage, response: ServerResponse) => Promise<void>;
  onServed?: (served: Served) => void;
}

/** Each gets a line of its own. Chromium asks for no password if they share one. */
const CHALLENGES = ['Basic realm="ropkg: any user name, and a token as the password"', 'Bearer'];

/** A target may be a whole URL, as clients send it to a proxy. */
function toOriginForm(target: string): string {
  return target.replace(/^https?:\/\/[^/?]*\/?/i, '/');
}

function pathOf(request: IncomingMessage): string {
  const [path = ''] = (request.url ?? '').split('?');
  try {
    return decodeURIComponent(path);
  } catch (error) {
    if (!(error instanceof URIError)) throw error;
    return path;
  }
}

async function answer(
  store: ExportedStore,
  { tokens, intake, routes, site }: ServerOptions,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const path = pathOf(request);
  const hasBody = Number(request.headers['content-length'] ?? 0) > 0 || 'transfer-encoding' in request.headers;
  // Node would otherwise read all of a refused body.
  const refuse = (status: number, text: string, headers: OutgoingHttpHeaders = {}): void =>
    sendText(response, status, text, { ...headers, ...(hasBody && { connection: 'close' }) });
  if (tokens && path !== '/healthz' && !hasToken(request, tokens()))
    return refuse(401, 'this needs a bearer token', { 'www-authenticate': CHALLENGES });
  if (await intake?.(path, request, response)) return;
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return refuse(405, 'only GET and HEAD', { allow: 'GET, HEAD' });
  if (hasBody) return refuse(413, 'a request may have no body');
  if (await routes?.(path, request, response)) return;
  if (path === '/healthz') {
    const problem = store.problem();
    return sendText(response, problem ? 503 : 200, problem ?? 'ok', { 'cache-control': 'no-store' });
  }
  if (path === `/${INDEX_FILE}`) {
    const { bytes, etag } = await store.snapshot();
    const part = sendHead(request, response, bytes.length, etag, 'no-cache');
    if (part) response.end(bytes.subarray(part.start, part.end + 1));
    return;
  }
  const file = store.locate(path);
  if (file) return sendFile(request, response, file);
  return site && !/^\/(pkg|meta)\//.test(path) ? site(request, response) : refuse(404, 'not found');
}

function watch(request: IncomingMessage, response: ServerResponse, onServed: (served: Served) => void): void {
  const { socket, method = '' } = request;
  const start = performance.now();
  const before = bytesSent(socket);
  const client = socket.remoteAddress;
  response.once('close', () =>
    onServed({
      method,
      path: pathOf(request),
      status: response.writableEnded ? response.statusCode : 499,
      bytes: Math.max(0, bytesSent(socket) - before),
      seconds: (performance.now() - start) / 1000,
      client,
    }),
  );
}

export async function serveStore(store: ExportedStore, options: ServerOptions): Promise<Listener> {
  await store.snapshot();
  return listen(options, (request, response) => {
    request.url = toOriginForm(request.url ?? '');
    if (options.onServed) watch(request, response, options.onServed);
    answer(store, options, request, response).catch((error: unknown) => {
      options.report({ type: 'warning', message: `cannot answer ${pathOf(request)}: ${messageOf(error)}` });
      if (response.headersSent) response.destroy();
      else sendText(response, 500, 'internal error');
    });
  });
}
