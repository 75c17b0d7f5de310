/** A worker's requests to its coordinator. */
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { debugTimer } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { networkError } from '../../mirror/transport/request';
import { serializeManifest } from '../../store/manifest';
import { digestConflict, readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Job, packageRoute } from './protocol';

const loadUndici = lazy<typeof import('undici')>(() => require('undici'));

export async function ask(
  { url, token }: Job,
  method: 'GET' | 'PUT' | 'POST',
  route: string,
  body: Readable | null = null,
): Promise<{ status: number; text: string }> {
  const { request } = loadUndici();
  const ended = debugTimer('request', () => `${method} ${url}${route}`);
  try {
    const reply = await request(url + route, { method, body, headers: { authorization: `Bearer ${token}` } });
    ended(reply.statusCode);
    return { status: reply.statusCode, text: (await reply.body.text()).trim() };
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    ended(error.message);
    throw networkError(error);
  }
}

/** Uploads a package, unless the coordinator has it. */
export async function send(root: Root, job: Job, fullName: string): Promise<void> {
  const manifest = readManifest(root, fullName);
  const { status: known, text: digest } = await ask(job, 'GET', packageRoute(fullName));
  if (known === 200 && digest !== manifest.sha256) throw digestConflict(fullName, digest, manifest.sha256);
  if (known === 200) return;
  const parts = async function* (): AsyncGenerator<Buffer> {
    yield Buffer.from(serializeManifest(manifest));
    yield* createReadStream(root.image(fullName));
  };
  const { status, text } = await ask(job, 'PUT', packageRoute(fullName), Readable.from(parts()));
  if (status !== 201) throw new RopkgError('conflict', `the coordinator refused ${fullName}: ${text}`);
}
