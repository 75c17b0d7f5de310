/** `ropkg export --debian`: a server that converts a package of Debian's when it is first asked for. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';
import { explain, messageOf, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import type { Made } from '../../builder/queue/protocol';
import { coordinateWishes, type QueueOptions, type WishCoordinator } from '../../builder/queue/wish-coordinator';
import type { Extension } from '../../mirror/export';
import { type DebianOffer, MAKE_PATH, type Wish } from '../../mirror/format/debian-offer';
import { FollowedStore } from '../../mirror/serve/followed';
import type { Suite } from '../../store/generations';
import { withPins } from '../../store/locking';
import { showQuery } from '../../store/names';
import type { Root } from '../../store/root';
import { recordUse } from './eviction';
import { MirrorMetrics } from './metrics';
import { ProcessPool } from './processes';
import { answerWishRequest } from './route';
import { SuiteNames } from './suite-names';
import type { Tidied, TidyOrder } from './tasks';
import { makeThroughQueue, shared } from './through-queue';
import { Upkeep } from './upkeep';
import { Wishes } from './wishes';

export interface MirrorOptions {
  suite: Suite;
  /** Processes that convert. */
  jobs: number;
  /** Imports that may wait or be under way. */
  maxQueue: number;
  /** In bytes. */
  maxSize?: number | undefined;
  /** Milliseconds between two looks at Debian's archive. */
  refresh: number;
  compact?: boolean | undefined;
  workers?: QueueOptions | undefined;
  report: Report;
}

export class OnDemandMirror implements Extension {
  readonly store: FollowedStore;
  readonly #root: Root;
  readonly #options: MirrorOptions;
  readonly #converters: ProcessPool;
  /** Apart from the converters, so that a long queue holds up no update. */
  readonly #keeper: ProcessPool;
  readonly #names: SuiteNames;
  readonly #wishes: Wishes;
  readonly #upkeep: Upkeep;
  readonly #metrics: MirrorMetrics;
  #workers: WishCoordinator | undefined;
  #lastOffer: DebianOffer | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  readonly #refresh = shared(async (): Promise<void> => {
    const before = this.#offer().state;
    await this.#keeper.run('refresh', null);
    await this.store.follow();
    if (this.#offer().state !== before) this.#note(`${this.#names.name} has been updated`);
  });

  static async start(root: Root, options: MirrorOptions): Promise<OnDemandMirror> {
    const mirror = new OnDemandMirror(root, options);
    try {
      await mirror.#start();
      return mirror;
    } catch (error) {
      await mirror.close();
      throw error;
    }
  }

  private constructor(root: Root, options: MirrorOptions) {
    const { suite, compact, maxSize, report } = options;
    const setup = { root: root.path, suite, compact, maxSize };
    const state = (): string => this.#offer().state;
    this.#root = root;
    this.#options = options;
    this.store = new FollowedStore(root, {
      report,
      isCompact: compact ?? false,
      reconcile: async (): Promise<void> => {
        await this.#keeper.run('reconcile', { leaving: this.#upkeep.leaving });
        this.#upkeep.request();
      },
    });
    this.#names = new SuiteNames(root, suite, state);
    this.store.suite = this.#names;
    this.#converters = new ProcessPool(setup, { size: options.jobs, keepsProcesses: true, report });
    this.#keeper = new ProcessPool(setup, { size: 1, keepsProcesses: false, report });
    this.#upkeep = new Upkeep({ tidy: (order): Promise<Tidied> => this.#tidy(order), report });
    this.#wishes = new Wishes({
      limit: options.maxQueue,
      make: (wish): Promise<string> => this.#make(wish),
      isListed: (fullName): boolean => this.store.latest.byName.has(fullName),
      state,
    });
    this.#metrics = new MirrorMetrics({
      openWishes: (): number => this.#wishes.openCount,
      checked: (): number => Date.parse(this.#offer().checked),
    });
  }

  addMetrics(registry: Registry): void {
    this.#metrics.addTo(registry);
  }

  async answer(path: string, request: IncomingMessage, response: ServerResponse): Promise<boolean> {
    if (this.#options.maxSize !== undefined) this.#watch(path, response);
    if (path !== `/${MAKE_PATH}`) return false;
    const status = await answerWishRequest(request, response, this.#names, this.#wishes);
    this.#metrics.wishes.inc({ status });
    return true;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#upkeep.close();
    this.#converters.close();
    this.#keeper.close();
    await this.#workers?.close();
  }

  async #start(): Promise<void> {
    const { suite, workers, refresh, report } = this.#options;
    if (workers) this.#workers = await coordinateWishes(this.#root, suite, workers, report);
    const wasServed = this.store.folder.readIndex() !== undefined;
    await this.store.snapshot();
    const look = (): Promise<void> =>
      this.#refresh().catch((error: unknown) => this.#warn(`cannot look for updates of ${suite.name}`, error));
    // The indexes on disk may be a day old. Clients need not wait for new ones.
    if (wasServed) void look();
    this.#timer = setInterval(look, refresh);
  }

  /** Another program on the same root may take the offer out of the index, until the next change here. */
  #offer(): DebianOffer {
    this.#lastOffer = this.store.latest.index.debian ?? this.#lastOffer;
    if (!this.#lastOffer) throw new RopkgError('conflict', `another server has taken over ${this.store.folder.path}`);
    return this.#lastOffer;
  }

  #watch(path: string, response: ServerResponse): void {
    if (/^\/(index$|meta\/|pkg\/|debian\/)/.test(path)) this.#upkeep.visits.add(response);
    const fullName = /^\/pkg\/(.+)\.\w+$/.exec(path)?.[1];
    if (fullName && this.store.latest.byName.has(fullName)) recordUse(this.store.folder, fullName);
  }

  async #make(wish: Wish): Promise<string> {
    const stopTimer = this.#metrics.seconds.startTimer();
    this.store.expectChanges();
    try {
      const workers = this.#workers;
      const made = await (workers ? this.#makeOn(workers, wish) : this.#converters.run('serve', wish));
      await this.store.follow();
      this.#metrics.converted.inc(made.converted.length);
      for (const fullName of made.converted) this.#note(`converted ${fullName}`);
      stopTimer({ outcome: 'made' });
      return made.fullName;
    } catch (error) {
      stopTimer({ outcome: 'failed' });
      this.#warn(`cannot make ${showQuery({ name: wish.name, version: wish.version, arch: undefined })}`, error);
      throw error;
    } finally {
      this.#upkeep.request();
    }
  }

  #makeOn(workers: WishCoordinator, wish: Wish): Promise<Made> {
    const suite = { offer: (): DebianOffer => this.#offer(), refresh: this.#refresh };
    return withPins(this.#root, async (pins) => {
      for (;;) {
        const made = await makeThroughQueue(this.#root, workers, wish, suite, pins);
        if (await this.#converters.run('list', made)) return made;
        await this.store.follow();
      }
    });
  }

  async #tidy(order: TidyOrder): Promise<Tidied> {
    const { result, isSettled } = await this.store.reconciling(() => this.#keeper.run('tidy', order));
    if (this.#wishes.openCount > 0) this.store.expectChanges();
    if (!isSettled) this.#upkeep.request();
    this.#metrics.evicted.inc(result.evicted.length);
    return result;
  }

  #note(message: string): void {
    this.#options.report({ type: 'note', message });
  }

  #warn(what: string, error: unknown): void {
    const message = [`${what}: ${messageOf(error)}`, ...(explain(error)?.output ?? [])].join('\n');
    if (!this.#isClosed) this.#options.report({ type: 'warning', message });
  }
}
