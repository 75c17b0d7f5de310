/** Hands a mirror's conversions to workers, and takes their images into its store. */
import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { validate } from '../../base/formats';
import { type DebianOffer, pathOfWish, type Wish } from '../../mirror/format/debian-offer';
import { ownKey } from '../../mirror/publish/keys';
import { sendFile, sendText } from '../../mirror/serve/files';
import { listen } from '../../mirror/serve/listener';
import { hasToken } from '../../mirror/transport/tokens';
import type { Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { isFullName, type LockedDeb, serializeManifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { Intake, isStored, urlForWorkers } from './intake';
import { Jobs } from './jobs';
import { type Claim, connectTo, fromFailure, LOCK_MS, type Made, madeSchema } from './protocol';

export interface QueueOptions {
  queue: string;
  /** Where workers reach this machine. */
  listen: { host: string; port: number };
}

export interface WishCoordinator {
  /** The closure is in the store then, and pinned. Undefined if the worker sees another state of the suite. */
  make(wish: Wish, offer: DebianOffer, knownDebs: LockedDeb[], pins: Pins): Promise<Made | undefined>;
  close(): Promise<void>;
}

/** Each job has a token of its own, which ends with it. */
interface OpenJob {
  token: string;
  pins: Pins;
  intake: Intake;
}

class WorkerRoutes {
  readonly jobs = new Set<OpenJob>();
  readonly #root: Root;
  readonly #claims = new Map<string, { job: OpenJob; until: number }>();

  constructor(root: Root) {
    this.#root = root;
  }

  end(job: OpenJob): void {
    this.jobs.delete(job);
    for (const [fullName, claim] of this.#claims) if (claim.job === job) this.#claims.delete(fullName);
  }

  async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const path = request.url ?? '';
    const job = [...this.jobs].find(({ token }) => hasToken(request, [token]));
    if (!job) return sendText(response, 401, 'this needs the token of a job', { connection: 'close' });
    const [, kind, fullName = ''] = /^\/work\/(packages|claims|manifests|images)\/(.+)$/.exec(decodeURI(path)) ?? [];
    if (!isFullName(fullName)) return sendText(response, 404, 'not found', { connection: 'close' });
    job.pins.add([fullName]);
    if (kind === 'claims') return sendText(response, 200, this.#claim(job, fullName));
    if (kind === 'packages') {
      // Only the worker learns which packages a wish comes to.
      job.intake.expected.add(fullName);
      await job.intake.answer(path, request, response);
      return;
    }
    const manifest = findWholeManifest(this.#root, fullName);
    if (!manifest) return sendText(response, 404, `it does not have ${fullName}`);
    if (kind === 'manifests') return sendText(response, 200, serializeManifest(manifest));
    await sendFile(request, response, { path: this.#root.image(fullName), etag: manifest.sha256 });
  }

  #claim(job: OpenJob, fullName: string): Claim {
    if (isStored(this.#root, fullName)) return 'stored';
    const other = this.#claims.get(fullName);
    if (other && other.job !== job && other.until > Date.now()) return 'taken';
    this.#claims.set(fullName, { job, until: Date.now() + LOCK_MS });
    return 'granted';
  }
}

export async function coordinateWishes(
  root: Root,
  suite: Suite,
  options: QueueOptions,
  report: Report,
): Promise<WishCoordinator> {
  const connection = await connectTo(options.queue);
  const routes = new WorkerRoutes(root);
  const listener = await listen(options.listen, (request, response) => {
    routes.answer(request, response).catch((error: unknown) => {
      report({ type: 'warning', message: `cannot answer a worker: ${messageOf(error)}` });
      response.destroy();
    });
  });
  const jobs = await Jobs.open(connection, report);
  const contact = { format: 1, url: urlForWorkers(listener), key: ownKey(root).line };
  return {
    async make(wish, offer, knownDebs, pins): Promise<Made | undefined> {
      const token = randomBytes(24).toString('base64url');
      const job = { token, pins, intake: new Intake(root, token, pins) };
      const [, query] = pathOfWish(wish, offer.arch).split('?');
      routes.jobs.add(job);
      try {
        const result = await jobs.run(wish.name, {
          ...contact,
          token,
          kind: 'wish',
          suite,
          offer,
          wish: query,
          knownDebs,
        });
        // A worker that is too old for such a job does not say whether its failure may pass.
        if (result.error) throw fromFailure({ retryable: true, ...result.error }, result.worker);
        const made = result.made && validate(`the result of ${result.worker}`, madeSchema, result.made);
        if (made && !isStored(root, made.fullName))
          throw new RopkgError('damaged', `${result.worker} did not send all of ${made.fullName}`);
        return made;
      } finally {
        routes.end(job);
      }
    },
    async close(): Promise<void> {
      await Promise.all([jobs.close(), listener.close()]);
    },
  };
}
