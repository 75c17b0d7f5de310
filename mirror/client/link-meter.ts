/** Tells whether a link keeps up a rate at which the plain images would come sooner than compact forms can be rebuilt. */
import { availableParallelism } from 'node:os';

/** Bytes of an image that one core rebuilds in a millisecond. Node's pool has four threads. */
const REBUILT_PER_CORE = 10_000;
const MAX_CORES = 4;
/** A shaped link, or a server that limits each connection, lets about a megabyte through at once. That shows nothing. */
const BURST = 1.25 * 2 ** 20;
/** How long a fast link may fall behind before it counts as slow again. */
const PATIENCE_MS = 250;
/** How long the first download may have the link to itself, from its first byte on. */
const PROBE_MS = 100;

export interface MeterOptions {
  /** In bytes for each millisecond. */
  threshold?: number;
  now?: () => number;
}

/**
 * It is a leaky bucket. Bytes fill it, and it drains at the processor's rate for as long as a request is open. The link
 * counts as fast from when it holds more than the downloads' bursts, until it is empty.
 */
export class LinkMeter {
  /** Bytes that have arrived and wait for the processor, over all downloads. */
  backlog = 0;
  readonly #threshold: number;
  readonly #now: () => number;
  #isFast = false;
  #level = 0;
  #drainedAt = 0;
  #downloads = 0;
  #requests = 0;
  #probe: { ended: Promise<void>; end(): void; timer?: NodeJS.Timeout } | undefined;

  constructor({ threshold, now }: MeterOptions = {}) {
    this.#threshold = threshold ?? REBUILT_PER_CORE * Math.min(availableParallelism(), MAX_CORES);
    this.#now = now ?? ((): number => performance.now());
  }

  get isFast(): boolean {
    this.#drain();
    return this.#isFast;
  }

  /** Resolves once the first download has shown what the link is like. */
  get measured(): Promise<void> | undefined {
    return this.#probe?.ended;
  }

  /** The first to ask goes on at once, and is the probe. On a fast link, it alone starts on a compact form in vain. */
  async awaitProbe(): Promise<void> {
    if (this.#probe) return this.#probe.ended;
    let end = (): void => {};
    const ended = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.#probe = { ended, end };
  }

  count(bytes: number): void {
    this.#drain();
    const bursts = BURST * Math.max(1, this.#downloads);
    this.#level = Math.min(this.#level + bytes, bursts + this.#threshold * PATIENCE_MS);
    this.#isFast ||= this.#level > bursts;
    if (!this.#probe) return;
    this.#probe.timer ??= setTimeout(this.#probe.end, PROBE_MS).unref();
    if (this.#isFast) this.#probe.end();
  }

  /** For the whole of one image's download, which may take several requests and wait for the processor. */
  async download<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#downloads++;
    try {
      return await work();
    } finally {
      this.#downloads--;
    }
  }

  /** For the time in which bytes are expected. */
  async request<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#drain();
    this.#requests++;
    try {
      return await work();
    } finally {
      this.#drain();
      this.#requests--;
      this.#probe?.end();
    }
  }

  #drain(): void {
    const now = this.#now();
    if (this.#requests > 0) this.#level = Math.max(0, this.#level - this.#threshold * (now - this.#drainedAt));
    this.#drainedAt = now;
    this.#isFast &&= this.#level > 0;
  }
}
