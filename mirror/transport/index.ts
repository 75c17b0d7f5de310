import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { errnoOf, messageOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { getDirectly } from './direct';
import { proxyFor } from './proxy';
import { type Download, StatusError, startRequestLog, tooLarge } from './request';

const loadGeneral = lazy<typeof import('./general')>(() => require('./general'));

/** Origins that have sent a reply which the direct client declined. */
const needUndici = new Set<string>();

/** A repository's address, from an http, https or file URL or a path. It ends in a slash. */
export function parseLocation(location: string, relativeTo = '.'): URL {
  const text = location.trim();
  const isUrl = /^[a-z][a-z0-9+.-]*:\/\//i.test(text);
  const url = !isUrl ? pathToFileURL(resolve(relativeTo, text)) : URL.canParse(text) ? new URL(text) : undefined;
  if (!text || !url || !/^(https?|file):$/.test(url.protocol) || (url.protocol === 'file:' && url.host)) {
    const shown = location.replace(/:\/\/.*@/s, '://***@');
    throw new RopkgError('invalid', `${JSON.stringify(shown)} is not an http, https or file URL, or a path`, {
      hint: shown === location ? undefined : 'in a password, write / as %2F, ? as %3F and # as %23.',
    });
  }
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
}

/** A URL for messages and records: with no password in it. */
export function showUrl(url: URL): string {
  return url.protocol === 'file:' ? decodeURIComponent(url.pathname) : url.origin + url.pathname;
}

async function readFile(download: Download): Promise<void> {
  const unreadable = (error: unknown): never => {
    throw ['ENOENT', 'ENOTDIR'].includes(errnoOf(error) ?? '')
      ? new StatusError(404, { cause: error })
      : new RopkgError('not-found', messageOf(error), { cause: error });
  };
  const file = await process.getBuiltinModule('node:fs/promises').open(download.url).catch(unreadable);
  try {
    const end = download.end ?? download.limit + 1;
    const buffer = Buffer.allocUnsafe(Math.min(end - download.start, 1024 * 1024));
    for (let at = download.start; at < end && !download.signal?.aborted; ) {
      const { bytesRead } = await file.read(buffer, 0, Math.min(buffer.length, end - at), at).catch(unreadable);
      if (bytesRead === 0) return;
      at += bytesRead;
      if (at > download.limit) throw tooLarge(download.limit);
      download.write(buffer.subarray(0, bytesRead));
    }
  } finally {
    await file.close();
  }
}

async function getFile(download: Download): Promise<void> {
  const log = startRequestLog(download, download.url);
  try {
    await readFile(download);
    log({ status: 'read' });
  } catch (failure) {
    log({ failure });
    throw failure;
  }
}

/** Fetches a file or a part of one, once. A short reply is the caller's to notice. */
export async function get(download: Download): Promise<void> {
  const { url } = download;
  if (download.signal?.aborted) throw new RopkgError('network', 'the download was cancelled');
  if (url.protocol === 'file:') return getFile(download);
  if (!needUndici.has(url.origin) && !proxyFor(url) && (await getDirectly(download))) return;
  needUndici.add(url.origin);
  const { getWithUndici } = loadGeneral();
  return getWithUndici(download);
}

export async function getBytes(download: Omit<Download, 'write'>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await get({ ...download, write: (chunk) => chunks.push(Buffer.from(chunk)) });
  return Buffer.concat(chunks);
}

export interface Reply {
  status: number;
  retryAfter: string | undefined;
  body: Buffer;
}

/** For a question whose refusal has something to say too. */
export async function getReply(download: Omit<Download, 'write' | 'start' | 'takeStatus'>): Promise<Reply> {
  let head: Omit<Reply, 'body'> = { status: 200, retryAfter: undefined };
  const takeStatus = (status: number, retryAfter: string | undefined): void => {
    head = { status, retryAfter };
  };
  const body = await getBytes({ ...download, start: 0, takeStatus });
  return { ...head, body };
}
