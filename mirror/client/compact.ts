/** Fetches images in their compact form, for as long as the link is slower than the processor. */
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { compactPath } from '../format/schema';
import { get } from '../transport';
import type { Mirrors, Target } from './failover';
import type { LinkMeter } from './link-meter';

const loadCompact = lazy<typeof import('../format/compact')>(() => require('../format/compact'));

/** Bytes that may wait for the processor, over all downloads. */
const MAX_BACKLOG = 32 * 2 ** 20;

/** Whether the next image should come in its compact form. */
export function favoursCompact(meter: LinkMeter): boolean {
  return !meter.isFast && meter.backlog < MAX_BACKLOG / 2;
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
  const download = meter
    .request(() => mirrors.try(compactPath(fullName), attempt, { signal: stopped, progress: () => received }))
    .catch((error: unknown) => failures.push(error))
    .finally(() => backlog.end());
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
