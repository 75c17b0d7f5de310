/** Finds an index on a server: under its hash or its name, and in whichever compression the server has. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Codec } from '../../squashfs/decoder';
import { FileForbiddenError, FileGoneError } from './client';
import type { ListedFile, Release } from './release';

export interface WantedIndex {
  release: Release;
  /** Its path below the suite's folder, without the ending of a compression. */
  name: string;
  /** The most wanted first. */
  codecs: Codec[];
  /** Undefined leaves it to the Release file. */
  byHash?: boolean | undefined;
}

/** A bucket that may not be listed answers 403 for what it lacks. */
export function mayBeAbsent(error: unknown): error is RopkgError {
  return error instanceof FileGoneError || error instanceof FileForbiddenError;
}

/** The same failure, after the name of the index. */
export function aboutIndex(name: string, error: unknown): unknown {
  return error instanceof RopkgError ? error.reworded(`${name}: ${error.message}`) : error;
}

function placesOf({ release, name, byHash }: WantedIndex, codec: Codec, listed: ListedFile | undefined): string[] {
  const usesHash = byHash ?? release.field('acquire-by-hash') === 'yes';
  if (!listed || !usesHash) return [name + codec];
  const digest = listed.sha512 ? `SHA512/${listed.sha512}` : `SHA256/${listed.sha256}`;
  return [posix.join(name, '../by-hash', digest), name + codec];
}

/**
 * Calls `fetch` with each place below the suite's folder until one has the index, and gives that one's compression. A
 * Release file may list forms that the server does not have. One that lists nothing belongs to a trusted source.
 */
export async function fetchIndex(
  wanted: WantedIndex,
  fetch: (place: string, listed: ListedFile | undefined) => Promise<void>,
): Promise<Codec> {
  const { release, name, codecs } = wanted;
  let refusal: unknown;
  for (const codec of codecs) {
    const listed = release.files.get(name + codec);
    if (!listed && release.files.size > 0) continue;
    for (const place of placesOf(wanted, codec, listed)) {
      try {
        await fetch(place, listed);
        return codec;
      } catch (error) {
        if (!mayBeAbsent(error)) throw aboutIndex(name + codec, error);
        if (error instanceof FileForbiddenError) refusal ??= aboutIndex(name + codec, error);
      }
    }
  }
  throw refusal ?? new FileGoneError('not-found', `the server does not have ${name}`);
}
