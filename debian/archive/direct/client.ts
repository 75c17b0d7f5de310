/** Reads apt sources without apt. */
import { join } from 'node:path';
import pLimit from 'p-limit';
import { mapParallel } from '../../../base/async/parallel';
import { cannot, explain, RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder, removeTree } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import { type ArchiveClient, FileGoneError, type IndexFile, type WantedFile } from '../client';
import { readCompressed } from '../compression';
import { download, isMissing } from '../download';
import { maskedUri, withLoginOf } from '../logins';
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

export class DirectClient implements ArchiveClient {
  readonly folder: string;
  readonly stamp: string;
  readonly advice: string;
  readonly #options: DirectOptions;
  readonly #readers: SuiteReader[];
  readonly #limit = pLimit(CONNECTIONS);

  constructor(cache: string, arch: string, options: DirectOptions) {
    const sources = mergeSources(options.sources);
    const masked = sources.map((source) => ({ ...source, uri: maskedUri(source.uri) }));
    this.stamp = JSON.stringify([options.insistsOnName, masked]);
    this.folder = join(cache, `apt-${arch}-direct-${sha256(this.stamp).slice(0, 16)}`);
    this.advice = options.advice;
    this.#options = options;
    this.#readers = sources.map((source) => new SuiteReader(source, options, join(this.folder, 'lists')));
  }

  async hasSources(): Promise<boolean> {
    return this.#readers.length > 0;
  }

  update(report: Report, impatient = false): Promise<RopkgError | undefined> {
    if (this.#options.lack) throw this.#options.lack;
    return this.#visitAll('partial', { report, impatient }, (reader, visit) => reader.update(visit));
  }

  async fetchContents(folder: string, report: Report): Promise<RopkgError | undefined> {
    makeFolder(folder);
    report({ type: 'phase', label: 'Fetching Contents', total: this.#readers.length, unit: 'items' });
    try {
      return await this.#visitAll('partial-contents', { report, impatient: true }, (reader, visit) =>
        reader.fetchContents(folder, visit).finally(() => report({ type: 'advance', amount: 1 })),
      );
    } finally {
      report({ type: 'done' });
    }
  }

  async indexFiles(): Promise<IndexFile[]> {
    const lists = this.#readers.map((reader) => reader.indexFiles());
    return this.#options.needsFirst && lists[0]?.length === 0 ? [] : lists.flat();
  }

  readList(path: string): AsyncIterable<Buffer> {
    return readCompressed(path);
  }

  async fetch(files: WantedFile[]): Promise<void> {
    const bases = this.#options.sources.map(({ uri }) => uri);
    await mapParallel(files, CONNECTIONS, async (file) => {
      try {
        await this.#limit(() => download({ ...file, uri: withLoginOf(bases, file.uri) }));
      } catch (error) {
        if (!isMissing(error)) throw cannot(`fetch ${file.uri}`, error);
        throw new FileGoneError('not-found', `cannot fetch ${file.uri}: the archive does not have it`, {
          cause: error,
        });
      }
    });
  }

  /** One source's failure does not stop the others. The caller has a lock for the folder `name`. */
  async #visitAll(
    name: string,
    options: Omit<Visit, 'work'>,
    step: (reader: SuiteReader, visit: Visit) => Promise<void>,
  ): Promise<RopkgError | undefined> {
    const work = join(this.folder, name);
    removeTree(work);
    makeFolder(work);
    const attempt = async (reader: SuiteReader): Promise<RopkgError[]> => {
      try {
        await step(reader, { ...options, work });
        return [];
      } catch (error) {
        const cause = explain(error);
        if (!cause || cause.code === 'missing-tool' || cause.code === 'no-space') throw error;
        // The hints of other failures speak of ropkg's own repositories and roots.
        const hint = cause.code === 'expired' || /CERTS/.test(cause.hint ?? '') ? cause.hint : undefined;
        return [cause.reworded(`cannot read ${reader.label}: ${cause.message}`, { hint })];
      }
    };
    try {
      const failures = (await mapParallel(this.#readers, CONNECTIONS, attempt)).flat();
      return failures[0]?.reworded(failures.map(({ message }) => message).join('; '));
    } finally {
      removeTree(work);
    }
  }
}
