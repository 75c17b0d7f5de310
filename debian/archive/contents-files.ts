/**
 * Lists and fetches the sources' Contents files, in the same way with either client. They are checked against the
 * Release files that the last update verified. `apt-get update` could fetch them too, but it unpacks each one to hash
 * it again, which takes longer than all the rest of a first `provides`.
 */
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, uniqueSuffix } from '../../base/fs/files';
import type { Codec } from '../../squashfs/decoder';
import { type ArchiveClient, FileGoneError, type IndexFile } from './client';
import { fetchIndex } from './index-files';
import { type ListedFile, Release, withoutSignature } from './release';

/** gzip unpacks several times as fast as xz. */
const CODECS: Codec[] = ['.gz', '.zst', '.xz', '.bz2', '.lzma', ''];

export interface ContentsFile {
  /** The address of the suite's folder. */
  suite: string;
  /** Its path below that, without the ending of a compression. */
  name: string;
  release: Release;
}

/** Debian has them in each component, Ubuntu in the suite, and a flat repository beside Packages. */
function namesFor({ component }: IndexFile, release: Release, arch: string): string[] {
  const placesFor = (each: string): string[] =>
    component ? [`${component}/Contents-${each}`, `Contents-${each}`] : [`Contents-${each}`, 'Contents'];
  // A trusted source need not have a Release file. Then only trying shows what it has.
  if (release.files.size === 0) return placesFor(arch);
  const isListed = (name: string): boolean => CODECS.some((codec) => release.files.has(name + codec));
  return [arch, 'all'].flatMap((each) => placesFor(each).find(isListed) ?? []);
}

export async function listContentsFiles(client: ArchiveClient): Promise<ContentsFile[]> {
  const files = new Map<string, ContentsFile>();
  for (const index of await client.indexFiles()) {
    const text = index.release ? (readIfPresent(index.release) ?? '') : '';
    const release = new Release(withoutSignature(text));
    for (const name of namesFor(index, release, client.arch))
      files.set(index.suite + name, { suite: index.suite, name, release });
  }
  return [...files.values()];
}

/** The size and checksums of the form that is tried first. Undefined if the Release file lists nothing. */
export function publishedForm({ release, name }: ContentsFile): ListedFile | undefined {
  return CODECS.map((codec) => release.files.get(name + codec)).find(Boolean);
}

/** Gives the path of the download, whose ending names its compression. Undefined if a guessed name was wrong. */
export async function fetchContentsFile(
  client: ArchiveClient,
  file: ContentsFile,
  folder: string,
): Promise<string | undefined> {
  const { suite, name, release } = file;
  const isGuess = release.files.size === 0;
  const path = join(folder, uniqueSuffix());
  try {
    const codec = await fetchIndex({ release, name, codecs: isGuess ? ['.gz', '.xz', ''] : CODECS }, (place, listed) =>
      client.fetch([{ uri: suite + place, path, ...listed }], { impatient: true }),
    );
    renameSync(path, path + codec);
    return path + codec;
  } catch (error) {
    if (isGuess && error instanceof FileGoneError) return undefined;
    throw error;
  }
}
