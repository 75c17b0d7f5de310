import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { errnoOf, messageOf, RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import type { Root } from '../store/root';
import { ExportedStore } from './exported';
import { sendFile, sendHead, sendText } from './files-route';
import { INDEX_FILE } from './format';
import { hasToken } from './tokens';

export interface ServerOptions {
  host: string;
  port: number;
  report: Report;
  /** If there are any, every request must bear one. */
  tokens?: string[] | undefined;
  /** Sees each request first, and resolves to true if it has answered. */
  routes?: (path: string, request: IncomingMessage, response: ServerResponse) => Promise<boolean>;
}

export interface RunningServer {
  url: string;
  close(): Promise<void>;
}

function pathOf(request: IncomingMessage): string {
  try {
    return decodeURIComponent((request.url ?? '').split('?')[0] as string);
  } catch {
    return '';
  }
}

async function answer(
  store: ExportedStore,
  { tokens, routes }: ServerOptions,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const path = pathOf(request);
  if (tokens && !hasToken(request, tokens))
    return sendText(response, 401, 'this needs a bearer token', { 'www-authenticate': 'Bearer' });
  if (await routes?.(path, request, response)) return;
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return sendText(response, 405, 'only GET and HEAD', { allow: 'GET, HEAD' });
  if (path === `/${INDEX_FILE}`) {
    const { bytes, etag } = await store.snapshot();
    const part = sendHead(request, response, bytes.length, etag, 'no-cache');
    if (part) response.end(bytes.subarray(part.start, part.end + 1));
    return;
  }
  const file = store.locate(path);
  return file ? sendFile(request, response, file) : sendText(response, 404, 'not found');
}

/** Serves the store as a repository. */
export async function exportStore(root: Root, options: ServerOptions): Promise<RunningServer> {
  const { host, port, report } = options;
  const store = new ExportedStore(root, report);
  await store.snapshot();
  const server = createServer({ keepAliveTimeout: 30_000, noDelay: true }, (request, response) => {
    answer(store, options, request, response).catch((error: unknown) => {
      report({ type: 'warning', message: `cannot answer ${request.url}: ${messageOf(error)}` });
      if (response.headersSent) response.destroy();
      else sendText(response, 500, 'internal error');
    });
  });
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(port, host, resolve)).catch(
    (error: unknown) => {
      const cause = errnoOf(error) === 'EADDRINUSE' ? 'the address is in use' : messageOf(error);
      throw new RopkgError('system', `cannot listen on ${host}:${port}: ${cause}`, {
        hint: 'choose another with --listen; port 0 takes a free one.',
      });
    },
  );
  const bound = server.address() as AddressInfo;
  return {
    url: `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`,
    close: (): Promise<void> =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
