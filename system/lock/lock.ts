/** What a lock holds. docs/locks.md describes its file. */
import type { Request } from '../../store/generations';
import type { CondaTool, LockedDeb, UpstreamFile } from '../../store/manifest';
import { HOST_ARCH, type Identity, readingsOf, tryParseQuery } from '../../store/names';

/** What a recipe's build was made from. The releases before these keys recorded neither. */
export interface BuildInputs {
  /** The digest of the recipe, of its sources, and of the recipes beside it that it needs. */
  recipe?: string | undefined;
  /** Debian's packages in its sandbox. */
  tools?: LockedDeb[] | undefined;
  /** conda-forge's, if it has any. */
  conda?: CondaTool[] | undefined;
}

export type LockedRequest = Request & BuildInputs;

export interface LockedPackage {
  fullName: string;
  /** Missing if the package was locked for another machine, and so not made. */
  sha256?: string | undefined;
  deb?: LockedDeb | undefined;
  upstream?: UpstreamFile[] | undefined;
  /** The full names of the packages that it needs. Earlier releases, and a root's own lock, leave this out. */
  needs?: string[] | undefined;
  /** Where `needs` is missing: of the packages that are locked in several versions, those in this one's closure. */
  uses?: string[] | undefined;
}

/** The numbers that an image's users and groups have been given. */
export interface LockedAccounts {
  users: Record<string, number>;
  groups: Record<string, number>;
}

export interface Lock {
  /** The machines that it serves, if they are several. */
  architectures?: string[] | undefined;
  requests: LockedRequest[];
  packages: LockedPackage[];
  accounts?: LockedAccounts | undefined;
}

export const EMPTY_LOCK: Lock = { requests: [], packages: [] };

export function lockPathOf(configPath: string): string {
  return `${configPath.replace(/\.toml$/, '')}.lock`;
}

/** A full name can have several readings. The name of its .deb, or of its request, tells the right one. */
export function identityOf(fullName: string, name?: string): Identity {
  const readings = readingsOf(fullName);
  const unknown = { name: fullName, arch: HOST_ARCH, version: '', revision: 1 };
  return readings.find((each) => each.name === name) ?? readings[0] ?? unknown;
}

export function identityOfPackage({ fullName, deb }: LockedPackage): Identity {
  return identityOf(fullName, deb?.name);
}

export function archOfRequest({ query, fullName }: Request): string {
  // Nearly all are this machine's, and a root may have 10,000.
  if (fullName.startsWith(`${query}-${HOST_ARCH}-`)) return HOST_ARCH;
  return identityOf(fullName, tryParseQuery(query)?.name).arch;
}

/** As a generation has it. */
export function plainRequest({ query, fullName, source }: Request): Request {
  return { query, fullName, source };
}
