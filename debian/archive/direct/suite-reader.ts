/** Fetches the Release file of one source, and the indexes that it vouches for. */

import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { mapParallel } from '../../../base/async/parallel';
import { RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder, readIfPresent, removeFile, uniqueSuffix, writeAtomically } from '../../../base/fs/files';
import type { Codec } from '../../../squashfs/decoder';
import { FileGoneError, type IndexFile } from '../client';
import { decompress } from '../compression';
import { download } from '../download';
import { aboutIndex, fetchIndex, mayBeAbsent } from '../index-files';
import { maskedUri } from '../logins';
import { Release, withoutSignature } from '../release';
import { type AptSource, componentOf, listName, suiteUri } from '../source-list';
import { findVerifier } from '../verifier';
import { readKeys } from './keys';
import { verify } from './signature';
import { linkTwinList } from './twin-lists';

const MAX_RELEASE = 10 * 2 ** 20;
const INDEXES_AT_ONCE = 4;
/** The most wanted first. */
const PACKAGES_CODECS: Codec[] = ['.xz', '.zst', '.gz', '.bz2', '.lzma', ''];

export interface Trust {
  /** For a source with no Signed-By. */
  keyrings(): string[];
  /** One key signs all of Debian's suites, so there only the name shows that a server has swapped them. */
  insistsOnName: boolean;
  /** How to turn off the check of dates. */
  datesAdvice: string;
}

export interface Visit {
  /** It has the lists of all sets of sources. */
  cache: string;
  /** For temporary files. */
  work: string;
  impatient: boolean;
  report: Report;
}

export class SuiteReader {
  /** For messages. */
  readonly label: string;
  readonly #source: AptSource;
  readonly #trust: Trust;
  readonly #lists: string;
  readonly #uri: string;

  constructor(source: AptSource, trust: Trust, lists: string) {
    this.#source = source;
    this.#trust = trust;
    this.#lists = lists;
    this.#uri = suiteUri(source);
    this.label = `${maskedUri(source.uri)} ${source.suite}`;
  }

  /** Those that have been fetched. */
  indexFiles(): IndexFile[] {
    const release = this.#stored();
    if (!release) return [];
    const shared = {
      base: maskedUri(this.#source.uri),
      suite: maskedUri(this.#uri),
      release: this.#pathOf('Release'),
      ...release.preference(),
    };
    return this.#packageIndexes(release)
      .map((name) => ({ ...shared, path: this.#pathOf(name), uri: shared.suite + name, component: componentOf(name) }))
      .filter(({ path }) => existsSync(path));
  }

  /** Nothing is kept unless all of it is good. */
  async update(visit: Visit): Promise<void> {
    const old = this.#stored();
    const release = await this.currentRelease(visit);
    const isUnchanged = (name: string): boolean => {
      const sums = (each: Release | undefined): string =>
        JSON.stringify(PACKAGES_CODECS.map((codec) => each?.files.get(name + codec)));
      return isListed(release, name) && sums(old) === sums(release) && existsSync(this.#pathOf(name));
    };
    const names = this.#packageIndexes(release).filter((name) => !isUnchanged(name));
    const texts = await mapParallel(names, INDEXES_AT_ONCE, (name) => this.#fetchPackages(release, name, visit));
    makeFolder(this.#lists);
    for (const [at, name] of names.entries()) {
      const text = texts[at];
      if (text) renameSync(text, this.#pathOf(name));
      else removeFile(this.#pathOf(name));
    }
    writeAtomically(this.#pathOf('Release'), release.text);
  }

  #pathOf(name: string): string {
    return join(this.#lists, listName(this.#uri + name));
  }

  #stored(): Release | undefined {
    const text = readIfPresent(this.#pathOf('Release'));
    return text === undefined ? undefined : new Release(text);
  }

  #packageIndexes(release: Release): string[] {
    const { components } = this.#source;
    if (components.length === 0) return ['Packages'];
    const arches = release.arches(this.#source);
    return components.flatMap((component) =>
      arches
        .map((arch) => `${component}/binary-${arch}/Packages`)
        .filter((name) => !name.endsWith('/binary-all/Packages') || isListed(release, name)),
    );
  }

  /** Undefined if the server does not have it. With `isOptional`, a refusal counts as that too. */
  async #tryRead(name: string, isOptional: boolean, { work, impatient, report }: Visit): Promise<Buffer | undefined> {
    const path = join(work, uniqueSuffix());
    try {
      await download({ uri: this.#uri + name, path }, { limit: MAX_RELEASE, impatient, report });
      return readFileSync(path);
    } catch (error) {
      if (isOptional ? mayBeAbsent(error) : error instanceof FileGoneError) return undefined;
      throw error;
    }
  }

  /** Empty for a trusted source that has none. */
  async #releaseText(visit: Visit): Promise<string> {
    const { trusted, signedBy } = this.#source;
    // Before any request, so that a host with no verifier hears of that first.
    if (!trusted) findVerifier();
    const inline = await this.#tryRead('InRelease', true, visit);
    const signed = inline ?? (await this.#tryRead('Release', trusted === true, visit));
    if (trusted) return withoutSignature(signed?.toString() ?? '');
    if (!signed) throw new RopkgError('not-found', 'it has no Release file');
    const detached = inline ? undefined : await this.#tryRead('Release.gpg', true, visit);
    if (!inline && !detached) throw new RopkgError('signature', 'it is not signed');
    return verify(signed, detached, readKeys(signedBy, this.#trust.keyrings), visit.work);
  }

  /** The server's, unless the one at hand is newer. */
  async currentRelease(visit: Visit): Promise<Release> {
    const old = this.#stored();
    const release = new Release(await this.#releaseText(visit));
    const warn = (what: string): void => visit.report({ type: 'warning', message: `${this.label} ${what}` });
    if (!this.#source.trusted && release.files.size === 0)
      throw new RopkgError('signature', 'its Release file has no SHA-256 or SHA-512 sums');
    release.checkDates(this.#source, `check this machine's clock. For a snapshot, ${this.#trust.datesAdvice}.`);
    const other = release.otherName(this.#source);
    if (other && this.#trust.insistsOnName) throw new RopkgError('signature', `its Release file is that of ${other}`);
    if (other) warn(`has the Release file of ${other}`);
    if (!old || !(release.time('date') < old.time('date'))) return release;
    warn(`has gone back to ${release.field('date')}; keeping its indexes of ${old.field('date')}`);
    return old;
  }

  /** Gives the path of its text. Undefined if the source has no such index. */
  async #fetchPackages(release: Release, name: string, visit: Visit): Promise<string | undefined> {
    if (release.files.size > 0 && !isListed(release, name)) {
      visit.report({ type: 'warning', message: `${this.label} has no ${name}; is the component misspelt?` });
      return undefined;
    }
    const { cache, work, impatient, report } = visit;
    const path = join(work, uniqueSuffix());
    if (await linkTwinList(cache, release.files.get(name), path)) return path;
    const wanted = { release, name, codecs: PACKAGES_CODECS, byHash: this.#source.byHash };
    const codec = await fetchIndex(wanted, (place, listed) =>
      download({ uri: this.#uri + place, path, ...listed }, { impatient, report }),
    );
    if (codec === '') return path;
    await decompress(path, codec, `${path}.text`, release.files.get(name)?.size).catch((error: unknown) => {
      throw aboutIndex(name + codec, error);
    });
    return `${path}.text`;
  }
}

function isListed({ files }: Release, name: string): boolean {
  return PACKAGES_CODECS.some((codec) => files.has(name + codec));
}
