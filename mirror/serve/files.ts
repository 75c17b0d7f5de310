/** Serves one file over HTTP, with Range and ETag. */

import { closeSync, fstatSync, openSync } from 'node:fs';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { ifPresent } from '../../base/fs/files';
import { sendBody } from './body';

export interface ServedFile {
  path: string;
  /** A digest of the content. */
  etag: string;
}

export function sendText(
  response: ServerResponse,
  status: number,
  text: string,
  headers: OutgoingHttpHeaders = {},
): void {
  const body = `${text}\n`;
  response
    .writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'content-length': Buffer.byteLength(body),
      ...headers,
    })
    .end(body);
}

/** The bytes asked for, the end included. A header that is not one plain range is ignored, as RFC 9110 allows. */
function parseRange(header: string | undefined, size: number): { start: number; end: number } | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (!first && !last) return undefined;
  if (!first) return { start: Math.max(0, size - Number(last)), end: size - 1 };
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: Math.min(last ? Number(last) : size, size - 1) };
}

/** Sends the head of a reply for content of this size, and returns the bytes that must follow, if any. */
export function sendHead(
  request: IncomingMessage,
  response: ServerResponse,
  size: number,
  digest: string,
  cacheControl: string,
): { start: number; end: number } | undefined {
  const etag = `"${digest}"`;
  const headers = { etag, 'accept-ranges': 'bytes', 'cache-control': cacheControl };
  const { 'if-none-match': known, 'if-range': condition = etag } = request.headers;
  const range = condition === etag ? parseRange(request.headers.range, size) : undefined;
  if (known === '*' || known?.includes(etag)) {
    response.writeHead(304, headers).end();
  } else if (range && range.start >= size) {
    sendText(response, 416, 'the range is outside the file', { 'content-range': `bytes */${size}` });
  } else {
    const { start, end } = range ?? { start: 0, end: size - 1 };
    const part = range && { 'content-range': `bytes ${start}-${end}/${size}` };
    response.writeHead(range ? 206 : 200, {
      ...headers,
      ...part,
      'content-type': 'application/octet-stream',
      'content-length': end + 1 - start,
    });
    if (request.method !== 'HEAD' && size > 0) return { start, end };
    response.end();
  }
  return undefined;
}

export async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  { path, etag }: ServedFile,
): Promise<void> {
  const fd = ifPresent(() => openSync(path, 'r'));
  if (fd === undefined) return sendText(response, 404, 'not found');
  try {
    const part = sendHead(request, response, fstatSync(fd).size, etag, 'max-age=31536000, immutable');
    if (part) await sendBody(response, fd, part.start, part.end + 1);
  } finally {
    closeSync(fd);
  }
}
