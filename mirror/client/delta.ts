/** Puts an image together from the chunks that are here already, and fetches only the rest. */
import { closeSync, openSync, statSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { ifPresent, readAt } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import type { Identity } from '../../store/names';
import type { ImageSink } from '../../store/staging';
import { bytesIn, type Chunk, hashChunks, mergeSpans, type Span } from '../format/chunks';
import type { PartialImage } from './sparse-image';

const loadRenamedBlocks = lazy<typeof import('./renamed-blocks')>(() => require('./renamed-blocks'));

/** A smaller image costs less than the round trip for its chunk table. */
export const MIN_DELTA_IMAGE: number = 32 * 1024;
/** Fetching so many bytes again is cheaper than another request. */
const GAP = 8 * 1024;
/** For one image. Past it, wider gaps are fetched too. */
const MAX_RANGES = 128;
const RANGES_AT_ONCE = 4;
const MAX_DONORS = 2;

export interface DeltaOptions {
  /** Images of other builds of the package. */
  donors: string[];
  /** The full names in the new image's closure. */
  closure: string[];
  /** If more than this share of the image would have to be fetched, nothing is. */
  share: number;
}

/** Of the images in a folder, the latest of other builds of this package. */
export function findDonors(folder: string, files: string[], { name, arch }: Identity): string[] {
  return files
    .filter((file) => file.startsWith(`${name}-${arch}-`) && file.endsWith('.squashfs'))
    .map((file) => ({
      path: `${folder}/${file}`,
      time: statSync(`${folder}/${file}`, { throwIfNoEntry: false })?.mtimeMs,
    }))
    .sort((a, b) => (b.time ?? 0) - (a.time ?? 0))
    .slice(0, MAX_DONORS)
    .map(({ path }) => path);
}

function planRanges(missing: Span[]): Span[] {
  for (let gap = GAP; ; gap *= 2) {
    const ranges = mergeSpans(missing, gap);
    if (ranges.length <= MAX_RANGES) return ranges;
  }
}

/** Fills the sink, but does not finish it. Resolves to false, with nothing fetched, if too little is here. */
export async function assemble(
  partial: PartialImage,
  { donors, closure, share }: DeltaOptions,
  sink: ImageSink,
  signal: AbortSignal,
): Promise<boolean> {
  const fds: number[] = [];
  try {
    const spare = new Map<string, { fd: number; start: number }>();
    let firstChunks: Chunk[] = [];
    for (const donor of donors) {
      // gc may delete a donor at any moment; the descriptor keeps it.
      const fd = ifPresent(() => openSync(donor, 'r'));
      if (fd === undefined) continue;
      fds.push(fd);
      const held = `/proc/self/fd/${fd}`;
      const { chunks } = await hashChunks(held, statSync(held).size);
      for (const { start, sha256 } of chunks) spare.set(sha256, { fd, start });
      if (fds.length === 1) firstChunks = chunks;
    }
    const wanted = partial.chunks.filter(({ end }) => end > sink.written);
    const lacking = (): Chunk[] => wanted.filter((chunk) => !spare.has(chunk.sha256) && !partial.has(chunk));
    if (fds[0] !== undefined && lacking().length > 0) {
      const { renamedBlocks } = loadRenamedBlocks();
      const needed = groupBy(lacking(), ({ sha256 }) => sha256);
      const inUse = new Set(partial.chunks.map(({ sha256 }) => sha256));
      const unused = new Set(firstChunks.filter(({ sha256 }) => !inUse.has(sha256)).map(({ start }) => start));
      for await (const bytes of renamedBlocks(`/proc/self/fd/${fds[0]}`, unused, closure))
        for (const chunk of needed.get(sha256(bytes)) ?? []) partial.put(chunk, bytes);
    }
    const ranges = planRanges(lacking());
    if (bytesIn(ranges) > share * (partial.size - sink.written)) return false;
    await mapParallel(ranges, RANGES_AT_ONCE, (range) => partial.fetch(range, { signal }));
    for (const [index, chunk] of wanted.entries()) {
      const { fd, start } = spare.get(chunk.sha256) ?? { fd: partial.fd, start: chunk.start };
      sink.write(readAt(fd, start, chunk.end - chunk.start).subarray(sink.written - chunk.start));
      if (index % 256 === 255) await new Promise((resolve) => setImmediate(resolve));
    }
    return true;
  } finally {
    fds.forEach(closeSync);
  }
}
