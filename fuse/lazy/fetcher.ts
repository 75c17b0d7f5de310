/** Decides which chunks of one lazy image to fetch, and when. A round trip costs as much as hundreds of kilobytes. */
import pLimit from 'p-limit';
import { cannot } from '../../base/errors';
import type { PartialImage } from '../../mirror/client/sparse-image';
import { type Chunk, chunksWithin, mergeSpans, type Span } from '../../mirror/format/chunks';
import { RangeIgnored } from '../../mirror/transport/request';
import { NotReady } from '../waiting';

/** What is fetched around a miss. It doubles with each miss in the image. */
const WINDOW = { first: 128 * 1024, most: 2 * 1024 * 1024 };
/** What is fetched ahead goes in pieces, so that a reader never waits far back in one reply. */
const PIECE = 256 * 1024;
/** Only what no reader waits for yet stands in this queue. */
const ahead = pLimit(16);

interface Arrival {
  done: Promise<void>;
  settle(error?: unknown): void;
}

function expectArrival(): Arrival {
  const arrival = {} as Arrival;
  arrival.done = new Promise((resolve, reject) => {
    arrival.settle = (error): void => (error ? reject(error) : resolve());
  });
  // A chunk that was fetched ahead may have no reader. One that has gets the failed download's error from `done`.
  arrival.done.catch(() => {});
  return arrival;
}

export class Fetcher {
  readonly partial: PartialImage;
  readonly #name: string;
  readonly #underWay = new Map<Chunk, Arrival>();
  #window = WINDOW.first;
  #wholeFile: Promise<void> | undefined;
  #closed = false;

  constructor(name: string, partial: PartialImage) {
    this.#name = name;
    this.partial = partial;
  }

  has({ start, end }: Span): boolean {
    return chunksWithin(this.partial.chunks, start, end).every((chunk) => this.partial.has(chunk));
  }

  /** Throws NotReady unless these spans are here and checked. A fragment's neighbours lie on both sides of it. */
  require(spans: Span[], isFragment: boolean): void {
    const missing = spans.filter((span) => !this.has(span));
    if (missing.length === 0) return;
    const last = missing.findLast((span) => this.#unclaimed(span).length > 0);
    for (const span of mergeSpans(
      missing.toSorted((a, b) => a.start - b.start),
      0,
    ))
      this.#fetch(span);
    if (last) {
      const before = isFragment ? this.#window / 2 : 0;
      this.prefetch({ start: last.end, end: last.end + this.#window - before });
      this.prefetch({ start: last.start - before, end: last.start });
      this.#window = Math.min(2 * this.#window, WINDOW.most);
    }
    const chunks = missing.flatMap(({ start, end }) => chunksWithin(this.partial.chunks, start, end));
    throw new NotReady(Promise.all(chunks.map((chunk) => this.#underWay.get(chunk)?.done)));
  }

  /** Keeps the line busy for a reader that has come `distance` bytes in order, up to `position`. */
  follow(position: number, distance: number, limit: number): void {
    const lead = Math.min(distance, 2 * WINDOW.most);
    const middle = Math.min(position + Math.floor(lead / 2), limit - 1);
    if (this.#unclaimed({ start: middle, end: middle + 1 }).length > 0)
      this.prefetch({ start: position, end: Math.min(position + lead, limit) });
  }

  /** The last piece goes second: that is where an ELF file names its libraries. */
  prefetch({ start, end }: Span): void {
    const pieces: Span[] = [];
    for (let at = start; at < end; at += PIECE) pieces.push({ start: at, end: Math.min(at + PIECE, end) });
    pieces.splice(1, 0, ...pieces.splice(-1));
    for (const piece of pieces) if (this.#unclaimed(piece).length > 0) void ahead(() => this.#fetch(piece));
  }

  close(): void {
    this.#closed = true;
    this.partial.close();
  }

  #unclaimed({ start, end }: Span): Chunk[] {
    const chunks = this.#closed ? [] : chunksWithin(this.partial.chunks, start, end);
    return chunks.filter((chunk) => !this.#underWay.has(chunk) && !this.partial.has(chunk));
  }

  /** Never rejects: a failure goes to those who wait for a chunk, and the next read tries again. */
  async #fetch(span: Span): Promise<void> {
    const claimed = this.#unclaimed(span);
    for (const chunk of claimed) this.#underWay.set(chunk, expectArrival());
    const fetchRange = async (range: Span): Promise<void> => {
      try {
        await (this.#wholeFile ?? this.partial.fetch(range, { onChunk: this.#settle }).catch(this.#fetchWhole));
      } catch (error) {
        const failure = cannot(`fetch a part of ${this.#name}`, error);
        for (const chunk of chunksWithin(claimed, range.start, range.end)) this.#settle(chunk, failure);
      }
    };
    await Promise.all(mergeSpans(claimed, 0).map(fetchRange));
  }

  readonly #settle = (chunk: Chunk, error?: unknown): void => {
    this.#underWay.get(chunk)?.settle(error);
    this.#underWay.delete(chunk);
  };

  readonly #fetchWhole = (error: unknown): Promise<void> => {
    if (!(error instanceof RangeIgnored) || this.#closed) throw error;
    this.#wholeFile ??= this.partial
      .fetch({ start: 0, end: this.partial.size }, { whole: true, onChunk: this.#settle })
      .finally(() => {
        this.#wholeFile = undefined;
      });
    return this.#wholeFile;
  };
}
