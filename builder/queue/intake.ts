/** The coordinator's routes for workers: sources out, results in. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { hostname } from 'node:os';
import { explain, RopkgError } from '../../base/errors';
import { sendFile, sendText } from '../../mirror/serve/files';
import type { Listener } from '../../mirror/serve/listener';
import { hasToken } from '../../mirror/transport/tokens';
import { exclusively, type Pins, writerLocks } from '../../store/locking';
import { type Manifest, parseManifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { isSealed } from '../../store/seal';
import { admit, CheckedFile, discard, stage, stagingPath } from '../../store/staging';
import { Blobs } from '../recipe/blobs';

const MAX_MANIFEST = 4 * 1024 * 1024;

export function urlForWorkers({ url }: Listener): string {
  return url.replace(/0\.0\.0\.0|\[::\]/, hostname());
}

export function isStored(root: Root, fullName: string): boolean {
  return findWholeManifest(root, fullName)?.closure.every((each) => findWholeManifest(root, each)) ?? false;
}

export class Intake {
  /** The full names that jobs may send. An import's closure is added as its manifest shows it. */
  readonly expected = new Set<string>();
  readonly #root: Root;
  readonly #token: string;
  readonly #pins: Pins;

  constructor(root: Root, token: string, pins: Pins) {
    this.#root = root;
    this.#token = token;
    this.#pins = pins;
  }

  /** Resolves to false if the path is not one of these routes. */
  async answer(path: string, request: IncomingMessage, response: ServerResponse): Promise<boolean> {
    const [, kind, name = ''] = /^\/work\/(blobs|packages)\/([\w+.~-]+)$/.exec(path) ?? [];
    if (!kind) return false;
    if (!hasToken(request, [this.#token])) sendText(response, 401, 'this needs the token of the batch');
    else if (kind === 'blobs' && /^[0-9a-f]{64}$/.test(name))
      await sendFile(request, response, { path: new Blobs(this.#root).path(name), etag: name });
    else if (!this.expected.has(name)) sendText(response, 403, `no job of this batch makes ${name}`);
    else if (request.method === 'PUT') await this.#take(name, request, response);
    else {
      const manifest = findWholeManifest(this.#root, name);
      const has = manifest && isSealed(this.#root.image(name), manifest);
      sendText(response, has ? 200 : 404, has ? manifest.sha256 : 'not yet');
    }
    return true;
  }

  async #take(fullName: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const locks = writerLocks(this.#root);
    this.#pins.add([fullName]);
    const path = stagingPath(this.#root, locks, fullName);
    try {
      discard(path);
      if (request.headers.expect) response.writeContinue();
      const staged = stage(await this.#receive(fullName, request, path), path);
      exclusively(this.#root, () => admit(this.#root, [staged]));
      sendText(response, 201, 'stored');
    } catch (error) {
      discard(path);
      if (!explain(error) && !request.destroyed) throw error;
      sendText(response, 409, explain(error)?.message ?? 'cut off');
    } finally {
      locks.close();
    }
  }

  async #receive(fullName: string, request: IncomingMessage, path: string): Promise<Manifest> {
    let head = Buffer.alloc(0);
    let manifest: Manifest | undefined;
    let file: CheckedFile | undefined;
    try {
      for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
        if (file) {
          file.write(chunk);
          continue;
        }
        head = Buffer.concat([head, chunk]);
        const end = head.indexOf('\n');
        if (end < 0 && head.length < MAX_MANIFEST) continue;
        manifest = parseManifest(`the manifest of ${fullName}`, head.toString('utf8', 0, Math.max(end, 0)));
        if (manifest.fullName !== fullName)
          throw new RopkgError('invalid', `the manifest is that of ${manifest.fullName}`);
        file = new CheckedFile(path, manifest, () => {});
        file.write(head.subarray(end + 1));
      }
      if (!manifest || !file) throw new RopkgError('invalid', 'the body has no manifest');
      await file.finish();
      for (const each of manifest.closure) this.expected.add(each);
      return manifest;
    } finally {
      await file?.close();
    }
  }
}
