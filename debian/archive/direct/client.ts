/** Reads apt sources without apt. */

import { dirname, join } from 'node:path';
import pLimit from 'p-limit';
import { mapParallel } from '../../../base/async/parallel';
import { cannot, explain, RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder, removeTree } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import type { ArchiveClient, FetchOptions, IndexFile, WantedFile } from '../client';
import { downloadOrExplain } from '../download';
import { maskedUri, withLoginOf } from '../logins';
import { noPreferences, type Preferences } from '../priorities';
import type { Release } from '../release';
import { type AptSource, suiteUri } from '../source-list';
import { SuiteReader, type Trust, type Visit } from './suite-reader';

const CONNECTIONS = 8;

export interface DirectOptions extends Trust {
  sources: AptSource[];
  advice: string;
  /** If set, the others are of no use without the first source. */
  needsFirst?: boolean;
  /** Why there are no sources. */
  lack?: RopkgError | undefined;
}

/** Several lines may name components of one suite. They share its Release file, so they must agree on its trust. */
function mergeSources(sources: AptSource[]): AptSource[] {
  const merged = new Map<string, AptSource>();
  for (const source of sources) {
    const key = maskedUri(suiteUri(source));
    const first = merged.get(key) ?? source;
    if (first.trusted !== source.trusted || (source.signedBy && first.signedBy && first.signedBy !== source.signedBy))
      throw new RopkgError('invalid', `the apt sources name ${key} twice, and differ in Signed-By or Trusted`);
    const both = (field: 'components' | 'arches'): string[] => [...new Set([...first[field], ...source[field]])];
    const signedBy = first.signedBy ?? source.signedBy;
    merged.set(key, { ...first, signedBy, components: both('components'), arches: both('arches') });
  }
  return [...merged.values()];
}

/** Updates one source. The list has its failure, if it had one that concerns that source alone. */
async function failuresOf(reader: SuiteReader, visit: Visit): Promise<RopkgError[]> {
  try {
    await reader.update(visit);
    return [];
  } catch (error) {
    const cause = explain(error);
    if (!cause || cause.code === 'missing-tool' || cause.code === 'no-space') throw error;
    // The hints of other failures speak of ropkg's own repositories and roots.
    const hint = cause.code === 'expired' || /CERTS/.test(cause.hint ?? '') ? cause.hint : undefined;
    return [cause.reworded(`cannot read ${reader.label}: ${cause.message}`, { hint })];
  }
}

export class DirectClient implements ArchiveClient {
  readonly arch: string;
  readonly folder: string;
  readonly stamp: string;
  readonly advice: string;
  readonly #options: DirectOptions;
  readonly #readers: SuiteReader[];
  readonly #limit = pLimit(CONNECTIONS);

  constructor(cache: string, arch: string, options: DirectOptions) {
    const sources = mergeSources(options.sources);
    const masked = sources.map((source) => ({ ...source, uri: maskedUri(source.uri) }));
    this.arch = arch;
    this.stamp = JSON.stringify([options.insistsOnName, masked]);
    this.folder = join(cache, `apt-${arch}-direct-${sha256(this.stamp).slice(0, 16)}`);
    this.advice = options.advice;
    this.#options = options;
    this.#readers = sources.map((source) => new SuiteReader(source, options, join(this.folder, 'lists')));
  }

  async hasSources(): Promise<boolean> {
    return this.#readers.length > 0;
  }

  /** One source's failure does not stop the others. The caller has the lock for updates. */
  async update(report: Report, impatient = false): Promise<RopkgError | undefined> {
    if (this.#options.lack) throw this.#options.lack;
    const work = join(this.folder, 'partial');
    removeTree(work);
    makeFolder(work);
    try {
      const visit = { cache: dirname(this.folder), work, report, impatient };
      const failures = (await mapParallel(this.#readers, CONNECTIONS, (reader) => failuresOf(reader, visit))).flat();
      return failures[0]?.reworded(failures.map(({ message }) => message).join('; '));
    } finally {
      removeTree(work);
    }
  }

  /** The sources' Release files as they are now. It reads no index, and keeps nothing. `work` is for temporary files. */
  async fetchReleases(work: string, report: Report): Promise<Release[]> {
    if (this.#options.lack) throw this.#options.lack;
    const visit = { cache: dirname(this.folder), work, report, impatient: true };
    const releases = await mapParallel(this.#readers, CONNECTIONS, (reader) =>
      reader.currentRelease(visit).catch((error: unknown) => {
        // An update goes on without a suite of updates that the archive does not have.
        if (reader !== this.#readers[0] && explain(error)?.code === 'not-found') return [];
        throw cannot(`read ${reader.label}`, error);
      }),
    );
    return releases.flat();
  }

  async indexFiles(): Promise<IndexFile[]> {
    const lists = this.#readers.map((reader) => reader.indexFiles());
    return this.#options.needsFirst && lists[0]?.length === 0 ? [] : lists.flat();
  }

  async readPreferences(): Promise<Preferences> {
    return noPreferences();
  }

  /** These sources are never the host's. */
  async hostListsHave(): Promise<boolean> {
    return false;
  }

  async fetch(files: WantedFile[], options?: FetchOptions): Promise<void> {
    const bases = this.#options.sources.map(({ uri }) => uri);
    await mapParallel(files, CONNECTIONS, (file) =>
      this.#limit(() => downloadOrExplain({ ...file, uri: withLoginOf(bases, file.uri) }, file.uri, options)),
    );
  }
}
