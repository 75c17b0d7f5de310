/** Converts for a mirror. The workers share out a closure, so that no package is converted twice. */
import { setTimeout as sleep } from 'node:timers/promises';
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { type Report, silent } from '../../base/events';
import { pruneDownloads } from '../../debian/downloads';
import { answerWish, readOffer } from '../../debian/offer';
import type { Turns } from '../../debian/tasks';
import { parseWish } from '../../mirror/format/debian-offer';
import { get } from '../../mirror/transport';
import { DOWNLOADS, installImages, type Offer } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { type Manifest, parseManifest } from '../../store/manifest';
import { findWholeManifest, readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { claimRoute, imageRoute, LOCK_MS, type Made, manifestRoute, toMade, type WishJob } from './protocol';
import { ask, send } from './requests';

const POLL_MS = 250;
/** Pruning measures the whole store, which can take longer than a job. */
const PRUNING_MS = 60_000;

let lastPruning = 0;

/** One job's dealings with the coordinator. */
class Exchange {
  readonly #root: Root;
  readonly #job: WishJob;
  readonly #pins: Pins;
  /** The packages that both have, or will have when the promise resolves. */
  readonly #shared = new Map<string, Promise<void>>();

  constructor(root: Root, job: WishJob, pins: Pins) {
    this.#root = root;
    this.#job = job;
    this.#pins = pins;
  }

  /** `convert` does nothing if the store has the package by then. */
  async inTurn<Result>(fullName: string, convert: () => Promise<Result>): Promise<Result> {
    const claim = (): Promise<string> => this.#read('POST', claimRoute(fullName));
    let answer = await claim();
    while (answer === 'taken') answer = await sleep(POLL_MS).then(claim);
    if (answer === 'stored') return this.#fetch(fullName).then(convert);
    // If a renewal is lost, the worst that follows is a second conversion.
    const renewing = setInterval(() => claim().catch(() => {}), LOCK_MS / 3);
    try {
      const result = await convert();
      await this.sendClosure(fullName);
      return result;
    } finally {
      clearInterval(renewing);
    }
  }

  async sendClosure(fullName: string): Promise<void> {
    await mapParallel(readManifest(this.#root, fullName).closure, DOWNLOADS, (member) => {
      const sending = this.#shared.get(member) ?? send(this.#root, this.#job, member);
      this.#shared.set(member, sending);
      return sending;
    });
  }

  async #read(method: 'GET' | 'POST', route: string): Promise<string> {
    const { status, text } = await ask(this.#job, method, route);
    if (status !== 200) throw new RopkgError('network', `the coordinator answered ${status}: ${text}`);
    return text;
  }

  async #manifest(fullName: string): Promise<Manifest> {
    return parseManifest(`the manifest of ${fullName}`, await this.#read('GET', manifestRoute(fullName)));
  }

  /** The import has provided the rest of the closure, so this is the package and those in a cycle with it. */
  async #fetch(fullName: string): Promise<void> {
    const { closure } = await this.#manifest(fullName);
    const offers: Offer[] = [];
    for (const member of closure)
      if (!(await hasUndamaged(this.#root, member))) offers.push(this.#offer(await this.#manifest(member)));
    await installImages(this.#root, offers, this.#pins, silent);
  }

  #offer(manifest: Manifest): Offer {
    const { url, token } = this.#job;
    return {
      manifest,
      fetch: async (sink, signal): Promise<void> => {
        await sink.restart();
        await get({
          url: new URL(url + imageRoute(manifest.fullName)),
          authorization: `Bearer ${token}`,
          start: 0,
          limit: manifest.size,
          write: (chunk) => sink.write(chunk),
          signal,
        });
        await sink.finish();
      },
    };
  }
}

async function hasUndamaged(root: Root, fullName: string): Promise<boolean> {
  const manifest = findWholeManifest(root, fullName);
  return manifest !== undefined && !(await findDamageQuickly(root.image(fullName), manifest));
}

/** Undefined if this worker sees another state of the suite than the coordinator does. */
export async function workOnWish(root: Root, job: WishJob, pins: Pins, report: Report): Promise<Made | undefined> {
  const { suite, offer } = job;
  let own = await readOffer(root, suite, { refresh: false, onDemand: false, report });
  if (own.conversion !== offer.conversion || own.arch !== offer.arch)
    throw new RopkgError('conflict', "this worker's conversions differ from the coordinator's", {
      hint: 'give all machines the same ropkg and architecture.',
    });
  if (own.state !== offer.state) own = await readOffer(root, suite, { refresh: true, onDemand: false, report });
  if (own.state !== offer.state) return undefined;
  const exchange = new Exchange(root, job, pins);
  const turns: Turns = (kind, key, step) => (kind === 'convert' ? exchange.inTurn(key, step) : step());
  const { wish } = parseWish(new URLSearchParams(job.wish));
  const made = toMade(
    await answerWish(root, suite, wish, { knownDebs: job.knownDebs, pins, report, turns, keepsDownloads: true }),
  );
  if (Date.now() - lastPruning > PRUNING_MS) {
    lastPruning = Date.now();
    pruneDownloads(root);
  }
  await exchange.sendClosure(made.fullName);
  return made;
}
