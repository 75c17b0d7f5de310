/** `ropkg mirror --debian`: converts packages ahead of time, into a static repository that offers their suite. */
import { availableParallelism } from 'node:os';
import { cannot, explain, messageOf, RopkgError } from '../../base/errors';
import type { Made } from '../../builder/queue/protocol';
import { coordinateWishes, type QueueOptions, type WishCoordinator } from '../../builder/queue/wish-coordinator';
import { pruneDownloads } from '../../debian/downloads';
import { readOffer } from '../../debian/offer';
import { type DebianOffer, keyOfWish, type Wish } from '../../mirror/format/debian-offer';
import { parseNames } from '../../mirror/format/name-index';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import type { Suite } from '../../store/generations';
import { withPins } from '../../store/locking';
import type { Root } from '../../store/root';
import { ProcessPool } from './processes';
import { type FolderOptions, StaticIndex } from './static-index';
import { SuiteNames } from './suite-names';
import { makeThroughQueue, shared } from './through-queue';
import { isFaultOfPackage } from './wishes';

/** Jobs in the queue at once, and so the most workers that can be kept busy. */
const QUEUED_JOBS = 64;
/** So many failures in a row that are no package's fault mean that the network or the machine has failed. */
const MAX_FAULTS_IN_A_ROW = 20;
/** A further round is needed if the suite has changed during one. */
const MAX_ROUNDS = 3;

export interface AheadOptions extends FolderOptions {
  suite: Suite;
  /** By default, every package of the suite. */
  packages?: Pick<Wish, 'name' | 'version'>[] | undefined;
  recommends?: boolean | undefined;
  /** Conversions at once. */
  jobs: number | undefined;
  workers?: QueueOptions | undefined;
  dryRun?: boolean | undefined;
}

export interface AheadResult {
  /** Those that were asked for or that the folder offered before, and of those the ones that it lacked. */
  wanted: number;
  lacking: number;
  /** Images that had to be made. */
  converted: number;
  failed: { name: string; error: RopkgError }[];
  /** Not for a dry run. */
  written?: { packages: number; serial: number; expires: string; key: string };
}

class Run {
  offer: DebianOffer;
  converted = 0;
  readonly failed = new Map<string, { name: string; error: RopkgError }>();
  readonly #root: Root;
  readonly #index: StaticIndex;
  readonly #options: AheadOptions;
  readonly #make: (wish: Wish) => Promise<Made>;
  #faultsInARow = 0;

  constructor(root: Root, index: StaticIndex, offer: DebianOffer, options: AheadOptions, maker: Maker) {
    this.offer = offer;
    this.#root = root;
    this.#index = index;
    this.#options = options;
    const suite = { offer: (): DebianOffer => this.offer, refresh: shared(() => this.#readOffer(true)) };
    this.#make = (wish: Wish): Promise<Made> =>
      maker instanceof ProcessPool
        ? maker.run('convert', wish)
        : withPins(root, (pins) => makeThroughQueue(root, maker, wish, suite, pins));
  }

  /** The conversions share one iterator, since a promise for each of 60,000 packages would cost memory. */
  async makeAll(wishes: Wish[], width: number): Promise<void> {
    const { report } = this.#options;
    const waiting = wishes.values();
    const work = async (): Promise<void> => {
      for (const wish of waiting) {
        await this.#makeOne(wish);
        report({ type: 'advance', amount: 1, item: wish.name });
      }
    };
    report({ type: 'phase', label: 'Converting', total: wishes.length, unit: 'items' });
    await Promise.all(Array.from({ length: width }, work)).finally(() => report({ type: 'done' }));
  }

  async #readOffer(refresh: boolean): Promise<void> {
    const { suite, report } = this.#options;
    this.offer = await readOffer(this.#root, suite, { refresh, onDemand: false, report });
  }

  async #makeOne(wish: Wish): Promise<void> {
    const made = await this.#make(wish).catch((error: unknown) => this.#noteFailure(wish, error));
    if (!made) return;
    this.#faultsInARow = 0;
    this.failed.delete(keyOfWish(wish));
    this.converted += made.converted.length;
    if (made.mark.state !== this.offer.state) await this.#readOffer(false);
    await this.#index.add(made, this.offer);
  }

  #noteFailure(wish: Wish, cause: unknown): undefined {
    const error = explain(cause);
    if (!error || error.code === 'no-space') throw cause;
    const name = showWish(wish);
    this.#faultsInARow = isFaultOfPackage(error) ? 0 : this.#faultsInARow + 1;
    if (this.#faultsInARow >= MAX_FAULTS_IN_A_ROW)
      throw cannot(`go on after ${MAX_FAULTS_IN_A_ROW} failures in a row`, error);
    this.failed.set(keyOfWish(wish), { name, error });
    this.#options.report({ type: 'warning', message: `passing over ${name}: ${messageOf(error)}` });
  }
}

type Maker = ProcessPool | WishCoordinator;

function showWish({ name, version }: Wish): string {
  return version === undefined ? name : `${name}=${version}`;
}

/** Each once. What the folder offered at an earlier state of the suite is made again, or it would cease to be offered. */
function wishesFor(names: SuiteNames, index: StaticIndex, { packages, recommends }: AheadOptions): Wish[] {
  const asked = packages ?? parseNames(names.names().toString()).map((name) => ({ name }));
  const wishes = asked.map((each): Wish => ({ ...each, isPrefix: true, recommends }));
  const earlier = index.earlierWishes().filter((wish) => !names.refusalOf(wish));
  return [...new Map([...wishes, ...earlier].map((wish) => [keyOfWish(wish), wish])).values()];
}

function startMaker(root: Root, { suite, workers, jobs, report }: AheadOptions): Promise<Maker> | Maker {
  if (workers) return coordinateWishes(root, suite, workers, report);
  const size = jobs ?? availableParallelism();
  return new ProcessPool({ root: root.path, suite }, { size, keepsProcesses: true, report });
}

export async function convertAhead(root: Root, folder: RepositoryFolder, options: AheadOptions): Promise<AheadResult> {
  const { suite, workers, jobs, report } = options;
  const index = new StaticIndex(root, folder, options);
  await index.checkKey();
  const offer = await readOffer(root, suite, { refresh: true, onDemand: false, report });
  index.checkSuite(offer);
  const wishes = wishesFor(new SuiteNames(root, suite, () => offer.state), index, options);
  let lacking = index.lacking(wishes, offer);
  const counts = { wanted: wishes.length, lacking: lacking.length };
  if (options.dryRun) return { ...counts, converted: 0, failed: [] };

  const maker = await startMaker(root, options);
  const run = new Run(root, index, offer, options, maker);
  try {
    await index.prepare();
    for (let round = 1; lacking.length > 0; round++) {
      if (round > MAX_ROUNDS) throw new RopkgError('busy', `${suite.name} keeps changing`, { hint: 'run this again.' });
      const { state } = run.offer;
      await run.makeAll(lacking, jobs ?? (workers ? QUEUED_JOBS : availableParallelism()));
      await index.flush(run.offer);
      lacking = run.offer.state === state ? [] : index.lacking(wishes, run.offer);
    }
  } finally {
    await maker.close();
  }
  const written = await index.finish(run.offer);
  pruneDownloads(root);
  return { ...counts, converted: run.converted, failed: [...run.failed.values()], written };
}
