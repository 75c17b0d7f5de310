/** What a client needs of a repository, whatever its format. */
import type { Report } from '../../base/events';
import type { Offer } from '../../store/installer';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import type { Query } from '../../store/names';
import type { Root } from '../../store/root';
import type { Entry, Member } from '../format/schema';
import type { Mirrors } from './failover';

export interface RepositorySpec {
  /** Repositories that are given for one call have none. */
  name?: string | undefined;
  /** Mirrors of one another. */
  urls: string[];
  /** Undefined only if the user has allowed an unsigned repository. */
  key?: string | undefined;
  /** Holds a bearer token. */
  tokenFile?: string | undefined;
  token?: string | undefined;
}

export interface ClientOptions {
  root: Root;
  report: Report;
  /** Leaves no trace in the root. */
  dryRun?: boolean | undefined;
  /** For a repository that serves as a cache: how long it may stall before it is given up. */
  stallSeconds?: number | undefined;
}

export interface Installed {
  packages: Manifest[];
  /** Those that the store lacked. */
  added: Manifest[];
}

/** How a closure gets into the store. */
export interface InstallPlan {
  /** Images whose digests are known beforehand. They download together with those of other repositories. */
  offers: Offer[];
  /** Adds the other images, if there are any. */
  installRest?(pins: Pins): Promise<Installed>;
}

export interface Repository {
  readonly spec: RepositorySpec;
  readonly mirrors: Mirrors;
  /** Its name, or else its address. */
  readonly label: string;
  /** A reason why it might lack a package that the user expects, as a hint. */
  readonly missHint?: string;
  /** The packages that match, the one to install first. */
  find(query: Query, defaultArch?: string): Promise<Entry[]>;
  /** The manifests of a package's closure. A digest that only the image can tell is empty. */
  describe(entry: Entry): Promise<Manifest[]>;
  /** The closure with its chunk tables, which lazy images need. */
  closure(entry: Entry): Promise<Member[]>;
  planInstall(entry: Entry): Promise<InstallPlan>;
  /** Adds to the store the symbols and sources of these packages, where it keeps them apart from its packages. */
  installDebugImages?(served: Manifest[], pins: Pins): Promise<string[]>;
  /** An extra, unpacked; empty if there is none of that name. */
  extra(name: string): Promise<Buffer>;
  /** The part of a group that holds `key`, packed; undefined if there is no such group. */
  groupPart(group: string, key: string): Promise<Buffer | undefined>;
}
