/** Fetches images in their compact form, for as long as the link is slower than the processor. */
import { availableParallelism } from 'node:os';
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { compactPath } from '../format/schema';
import { get } from '../transport';
import type { Mirrors, Target } from './failover';

const loadCompact = lazy<typeof import('../format/compact')>(() => require('../format/compact'));

/** Bytes of an image that one core rebuilds in a millisecond. Node's pool has four threads. */
const REBUILT_PER_CORE = 10_000;
const MAX_CORES = 4;
/** Less than this says nothing about the link. */
const MIN_SAMPLE = 512 * 1024;
/** How long the first download has the link to itself, from its first byte on. */
const PROBE_MS = 25;
/** Bytes that have arrived and wait for the processor, over all downloads. */
const MAX_BACKLOG = 8 * 2 ** 20;

/** Watches the downloads from one repository. */
export class LinkMeter {
  backlog = 0;
  #downloads = 0;
  #since = 0;
  #bytes = 0;
  #probe: { ended: Promise<void>; end(): void; timer?: NodeJS.Timeout } | undefined;

  /** The time includes round trips, so a link is never taken for faster than it is. */
  get isFast(): boolean {
    const rebuilt = REBUILT_PER_CORE * Math.min(availableParallelism(), MAX_CORES);
    return this.#bytes >= MIN_SAMPLE && this.#bytes > rebuilt * (performance.now() - this.#since);
  }

  /** Resolves once the first download has shown what the link is like. */
  get measured(): Promise<void> | undefined {
    return this.#probe?.ended;
  }

  /** The first to ask gets its answer at once, and is the probe. On a fast link, it alone starts on a compact form in vain. */
  async favoursCompact(): Promise<boolean> {
    if (this.#probe) await this.#probe.ended;
    else {
      let end = (): void => {};
      this.#probe = {
        ended: new Promise((resolve) => {
          end = resolve;
        }),
        end,
      };
    }
    return !this.isFast && this.backlog < MAX_BACKLOG / 2;
  }

  count(bytes: number): void {
    this.#bytes += bytes;
    if (!this.#probe) return;
    this.#probe.timer ??= setTimeout(this.#probe.end, PROBE_MS);
    if (this.isFast) this.#probe.end();
  }

  endProbe(): void {
    this.#probe?.end();
  }

  /** The measurement starts afresh after a time with no download. */
  async during(download: () => Promise<void>): Promise<void> {
    if (this.#downloads++ === 0) {
      this.#since = performance.now();
      this.#bytes = 0;
    }
    await download().finally(() => {
      this.#downloads--;
      this.endProbe();
    });
  }
}

/** The parts of one download that have not been decoded yet. */
class Backlog {
  /** The plain image would come sooner, so the download ends early. */
  isOutrun = false;
  readonly #meter: LinkMeter;
  readonly #parts: Buffer[] = [];
  #isOver = false;
  #wake: (() => void) | undefined;

  constructor(meter: LinkMeter) {
    this.#meter = meter;
  }

  add(part: Buffer): void {
    this.#parts.push(part);
    this.#meter.backlog += part.length;
    this.#wake?.();
  }

  end(): void {
    this.#isOver = true;
    this.#wake?.();
  }

  drop(): void {
    for (const part of this.#parts.splice(0)) this.#meter.backlog -= part.length;
  }

  /** On a fast link, what has arrived is not worth decoding. */
  async *parts(): AsyncGenerator<Buffer> {
    await this.#meter.measured;
    while (this.#parts.length > 0 || !this.#isOver) {
      const { isFast } = this.#meter;
      this.isOutrun ||= isFast;
      if (isFast) return;
      const part = this.#parts.shift();
      this.#meter.backlog -= part?.length ?? 0;
      if (part) yield part;
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }
}

export interface CompactFetch {
  fullName: string;
  /** Of the image. */
  size: number;
  mirrors: Mirrors;
  meter: LinkMeter;
  signal: AbortSignal;
  /** Gets the image's bytes in order, and must check their digest. */
  write(bytes: Buffer): void;
}

/** Resolves to false if it has stopped part of the way, because the plain image would come sooner. */
export async function fetchCompact({ fullName, size, mirrors, meter, signal, write }: CompactFetch): Promise<boolean> {
  const { maxCompactSize, rebuildImage } = loadCompact();
  const backlog = new Backlog(meter);
  const stop = new AbortController();
  const stopped = AbortSignal.any([signal, stop.signal]);
  let received = 0;
  /** In the order that they came. The first is the cause of any other. */
  const failures: unknown[] = [];
  const take = (chunk: Buffer): void => {
    received += chunk.length;
    meter.count(chunk.length);
    if (!stopped.aborted) backlog.add(Buffer.from(chunk));
    backlog.isOutrun ||= meter.isFast || meter.backlog > MAX_BACKLOG;
    // The transport is in the middle of a chunk, and must not be stopped from within.
    if (backlog.isOutrun) queueMicrotask(() => stop.abort());
  };
  const attempt = (target: Target): Promise<void> =>
    get({ ...target, start: received, limit: maxCompactSize(size), signal: stopped, write: take });
  const download = mirrors
    .try(compactPath(fullName), attempt, { signal: stopped, progress: () => received })
    .catch((error: unknown) => failures.push(error))
    .finally(() => {
      backlog.end();
      meter.endProbe();
    });
  const rebuild = rebuildImage(backlog.parts(), size, (bytes) => {
    write(bytes);
    if (signal.aborted) throw new RopkgError('network', 'the download was cancelled');
  }).catch((error: unknown) => {
    failures.push(error);
    stop.abort();
  });
  await Promise.all([download, rebuild]);
  backlog.drop();
  if (failures.length === 0) return true;
  const ours = failures.find((error) => !(error instanceof RopkgError));
  if (ours || !backlog.isOutrun) throw ours ?? failures[0];
  debug('request', () => `${fullName}: the link is faster than the processor; changing to the plain image`);
  return false;
}
