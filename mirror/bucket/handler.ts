/** Sends the SDK's requests as ropkg sends its own: with the same proxies, authorities, time-out and debug log. */
import { request } from 'undici';
import { debugTimer } from '../../base/debug';
import { messageOf } from '../../base/errors';
import { agentFor } from '../transport/general';
import { usualStallSeconds } from '../transport/request';
import { buildQueryString, type HttpRequest, HttpResponse } from './aws-sdk';

/** A server may take a while to answer once it has a large part, so it gets longer than for a download. */
const PATIENCE = 3;

/** The SDK tries a request again only for the failures that Node's own client reports. */
const NODE_CODES: Record<string, string> = {
  UND_ERR_SOCKET: 'ECONNRESET',
  UND_ERR_HEADERS_TIMEOUT: 'ETIMEDOUT',
  UND_ERR_CONNECT_TIMEOUT: 'ETIMEDOUT',
};

function urlOf({ protocol, hostname, port, path, query }: HttpRequest): URL {
  const search = buildQueryString(query);
  return new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}${path}${search && `?${search}`}`);
}

async function handle(
  sent: HttpRequest,
  { abortSignal }: { abortSignal?: unknown } = {},
): Promise<{ response: HttpResponse }> {
  const url = urlOf(sent);
  const log = debugTimer('request', () => `${sent.method} ${url.origin}${url.pathname}`);
  const timeout = PATIENCE * usualStallSeconds() * 1000;
  try {
    const { statusCode, headers, body } = await request(url, {
      method: sent.method,
      headers: sent.headers,
      body: sent.body,
      dispatcher: agentFor(url),
      headersTimeout: timeout,
      bodyTimeout: timeout,
      signal: abortSignal instanceof AbortSignal ? abortSignal : null,
    });
    log(statusCode);
    const texts = Object.entries(headers).map(([name, value]) => [name, String(value)]);
    return { response: new HttpResponse({ statusCode, headers: Object.fromEntries(texts), body }) };
  } catch (error) {
    log(`failed: ${messageOf(error)}`);
    const code = error instanceof Error && 'code' in error ? NODE_CODES[String(error.code)] : undefined;
    throw code ? Object.assign(new Error(messageOf(error), { cause: error }), { code }) : error;
  }
}

export const requestHandler = {
  handle,
  updateHttpClientConfig: (): void => {},
  httpHandlerConfigs: (): Record<string, never> => ({}),
};
