/** What ropkg needs of whatever reads apt sources: apt itself, or ropkg's own client. */
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';

/** Indexes are read again after this long. */
export const MAX_INDEX_AGE: number = 24 * 3600 * 1000;

/** Its addresses have `***` in place of a login. */
export interface IndexFile {
  path: string;
  uri: string;
  /** What the `Filename` fields are relative to. */
  base: string;
  /** From a suite that asks not to be chosen by itself, such as backports. */
  manual: boolean;
}

export interface WantedFile {
  /** With `***`, it gets the login of the source that it lies in. */
  uri: string;
  path: string;
  size?: number | undefined;
  /** Either all files of a call have one, or there is only one file. */
  sha256?: string | undefined;
  /** Is checked in place of `sha256`. */
  sha512?: string | undefined;
}

/** The archive does not have a file, so the index that names it may be out of date. */
export class FileGoneError extends RopkgError {}

export interface ArchiveClient {
  /** Its state. The Release files lie in `lists`, under apt's names for them. */
  readonly folder: string;
  /** Changes when the sources do. */
  readonly stamp: string;
  /** What to check if the sources cannot be read. */
  readonly advice: string;
  hasSources(): Promise<boolean>;
  /** Keeps an index only if its signature is good. Returns what went wrong, if anything. */
  update(report: Report, impatient?: boolean): Promise<RopkgError | undefined>;
  /** Like `update`, but fetches only the Contents files, and into `folder`. */
  fetchContents(folder: string, report: Report): Promise<RopkgError | undefined>;
  indexFiles(): Promise<IndexFile[]>;
  /** The text of a fetched index, however it is compressed. */
  readList(path: string): AsyncIterable<Buffer>;
  /** Each file grows at its path. After a failure, none that is left has its full size and a wrong checksum. */
  fetch(files: WantedFile[]): Promise<void>;
}
