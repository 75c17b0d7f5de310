/** What ropkg needs of whatever reads apt sources: apt itself, or ropkg's own client. */
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import type { Preferences } from './priorities';

/** Indexes are read again after this long. */
export const MAX_INDEX_AGE: number = 24 * 3600 * 1000;

/** A list of packages that has been fetched. Its addresses have `***` in place of a login. */
export interface IndexFile {
  path: string;
  uri: string;
  /** What the `Filename` fields are relative to. */
  base: string;
  /** The address of the folder that has the suite's Release file. */
  suite: string;
  /** Empty for a flat repository. */
  component: string;
  /** The path of the suite's Release file, as it was verified. A trusted source may have none. */
  release: string | undefined;
  /** From a suite that asks not to be chosen by itself, such as backports. */
  manual: boolean;
  /** A manual suite with ButAutomaticUpgrades, which goes before the other manual ones. */
  upgrades: boolean;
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

export interface FetchOptions {
  /** Is told when a server asks for a wait. */
  report?: Report | undefined;
  /** For a question, which should rather go without an answer than wait long for one. */
  impatient?: boolean | undefined;
}

/** An archive replaces these at each update, so a proxy must check its copy. All else has a name for each version. */
export function canChange(uri: string): boolean {
  return /\/(InRelease|Release(\.gpg)?|(Packages|Sources|Contents(-[\w-]+)?)(\.\w+)?)$/.test(uri);
}

/** The archive does not have a file, so the index that names it may be out of date. */
export class FileGoneError extends RopkgError {}

/** The server has answered 403. */
export class FileForbiddenError extends RopkgError {}

export interface ArchiveClient {
  readonly arch: string;
  /** Its state. The lists and Release files lie in `lists`, under apt's names for them. */
  readonly folder: string;
  /** Changes when the sources do. */
  readonly stamp: string;
  /** What to check if the sources cannot be read. */
  readonly advice: string;
  hasSources(): Promise<boolean>;
  /** Keeps an index only if its signature is good. Returns what went wrong, if anything. */
  update(report: Report, impatient?: boolean): Promise<RopkgError | undefined>;
  indexFiles(): Promise<IndexFile[]>;
  /** The pins that apply to these sources. Call it after an update. */
  readPreferences(): Promise<Preferences>;
  /** Whether the host has itself fetched these sources, and they have the package. False once `deadline` has passed. */
  hostListsHave(name: string, deadline: number): Promise<boolean>;
  /** Each file grows at its path. After a failure, none that is left has its full size and a wrong checksum. */
  fetch(files: WantedFile[], options?: FetchOptions): Promise<void>;
}
