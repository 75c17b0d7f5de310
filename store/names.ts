import { RopkgError } from '../base/errors';
import { sha256 } from '../base/hash';

/** The fields of a full name. */
export interface Identity {
  name: string;
  arch: string;
  version: string;
  revision: number;
  tag?: string | undefined;
}

export const NAME: RegExp = /^[A-Za-z0-9][A-Za-z0-9+._-]*$/;
export const ARCH: RegExp = /^[a-z][a-z0-9]*$/;
export const VERSION: RegExp = /^[A-Za-z0-9][A-Za-z0-9+.~:_-]*$/;
export const TAG: RegExp = /^[a-z0-9]{8}$/;
/** 255 bytes for a file name, less `.squashfs` and the suffix of a partial download. */
export const MAX_FULL_NAME = 220;
export const FULL_NAME: RegExp = /^[A-Za-z0-9][A-Za-z0-9+.~_-]*-\d+(\.[a-z0-9]{8})?$/;

/** Debian's architectures, and distri's i686. */
const ARCHES = new Set('amd64 arm64 armel armhf i386 i686 loong64 mips64el mipsel ppc64el riscv64 s390x'.split(' '));
const NODE_ARCHES: Record<string, string> = { x64: 'amd64', ia32: 'i386', arm: 'armhf', ppc64: 'ppc64el' };

export const HOST_ARCH: string = NODE_ARCHES[process.arch] ?? process.arch;

export function isArch(word: string): boolean {
  return ARCHES.has(word);
}

/** An epoch's colon would split PATH. It becomes `_`, which no Debian version holds. */
export function fullNameOf({ name, arch, version, revision, tag }: Identity): string {
  return `${name}-${arch}-${version.replaceAll(':', '_')}-${revision}${tag ? `.${tag}` : ''}`;
}

/**
 * Reads a full name that has no manifest at hand. Names and versions may both hold an architecture's name, so there
 * can be several readings; the one that splits at the last such word comes first.
 */
export function readingsOf(fullName: string): Identity[] {
  const match = FULL_NAME.test(fullName) ? /^(.*)-(0|[1-9]\d{0,8})(?:\.([a-z0-9]{8}))?$/.exec(fullName) : null;
  const words = match?.[1]?.split('-') ?? [];
  const readings: Identity[] = [];
  for (let at = words.length - 2; match && at > 0; at--) {
    if (!ARCHES.has(words[at] as string)) continue;
    const version = words
      .slice(at + 1)
      .join('-')
      .replace(/^(\d+)_/, '$1:');
    readings.push({
      name: words.slice(0, at).join('-'),
      arch: words[at] as string,
      version,
      revision: Number(match[2]),
      tag: match[3],
    });
  }
  return readings;
}

/** 40 bits of the SHA-256 of a package's inputs, in base 32. */
export function tagOf(inputs: unknown): string {
  return Number.parseInt(sha256(JSON.stringify(inputs)).slice(0, 10), 16)
    .toString(32)
    .padStart(8, '0');
}

/** What a user asks for: a full name, or NAME with any of :ARCH, /SUITE and =VERSION, in that order. `conda:` may come first. */
export interface Query {
  text: string;
  name: string;
  arch: string | undefined;
  /** The suite of Debian's archive that the package is to come from. */
  suite?: string | undefined;
  /** The package is to come from conda-forge. */
  isConda?: boolean | undefined;
  version: string | undefined;
  /** `version` may also be the start of a version. See `exactThenPrefix`. */
  isPrefix?: boolean;
}

const QUERY =
  /^([A-Za-z0-9][A-Za-z0-9+.~_-]*)(?::([a-z][a-z0-9]*))?(?:\/([a-z0-9][a-z0-9.-]{0,63}))?(?:\s*=\s*(\S+))?$/;

export const CONDA_PREFIX = 'conda:';

/** The usual spelling of a query. */
export function showQuery({ name, arch, suite, version, isConda }: Omit<Query, 'text'>): string {
  return `${isConda ? CONDA_PREFIX : ''}${name}${arch ? `:${arch}` : ''}${suite ? `/${suite}` : ''}${version ? `=${version}` : ''}`;
}

/** Whether the text starts with `conda:`, and is not the package conda for an architecture, as `conda:arm64` is. */
export function hasCondaPrefix(text: string): boolean {
  const word = /^\s*conda:([^\s/=]*)/.exec(text)?.[1];
  return word !== undefined && !isArch(word);
}

/** conda-forge has no suites, and its names are in small letters. */
function tryParseConda(text: string): Query | undefined {
  const plain = tryParsePlain(text.trim().slice(CONDA_PREFIX.length));
  if (!plain || plain.suite || !NAME.test(plain.name) || (plain.arch && !isArch(plain.arch))) return undefined;
  const parts = { ...plain, name: plain.name.toLowerCase(), isConda: true };
  return isArch(parts.name) ? undefined : { ...parts, text: showQuery(parts) };
}

export function tryParseQuery(text: string): Query | undefined {
  return hasCondaPrefix(text) ? tryParseConda(text) : tryParsePlain(text);
}

function tryParsePlain(text: string): Query | undefined {
  if (NAME.test(text) && text.length <= MAX_FULL_NAME) return { text, name: text, arch: undefined, version: undefined };
  const match = QUERY.exec(text.trim());
  if (!match || text.length > 2 * MAX_FULL_NAME) return undefined;
  const [, name = '', arch, suite, version] = match;
  if (version !== undefined && !VERSION.test(version)) return undefined;
  const parts = { name, arch, ...(suite && { suite }), version };
  return { text: showQuery(parts), ...parts };
}

export function parseQuery(text: string): Query {
  const query = tryParseQuery(text);
  if (query) return query;
  throw new RopkgError('usage', `${JSON.stringify(text.slice(0, 80))} is not a package name`, {
    hint: hasCondaPrefix(text)
      ? 'write conda:NAME or conda:NAME=VERSION, where 22 means any version that starts with 22.'
      : 'write NAME, NAME=VERSION, NAME:ARCH, NAME/SUITE or a full name.',
  });
}

/** The package names that a query can mean: its own, and those it holds if it is a full name. */
export function namesIn(query: Query): string[] {
  return [query.name, ...readingsOf(query.name).map((reading) => reading.name)];
}

/** 3.11 starts 3.11.2-1, 3.11a and 1:3.11.2, but not 3.110. */
export function startsVersion(prefix: string, version: string): boolean {
  const whole = prefix.includes(':') ? version : version.replace(/^\d+:/, '');
  if (!whole.startsWith(prefix)) return false;
  return !/^(\d\d|[A-Za-z]{2})$/.test(whole.slice(prefix.length - 1, prefix.length + 1));
}

/** The ways to read a query, in the order in which to try them. */
export function exactThenPrefix(query: Query): Query[] {
  return query.version === undefined ? [query] : [query, { ...query, isPrefix: true }];
}

/** What `find` gives for the exact version, or if that is nothing, for the versions that start with it. */
export function findExactFirst<Found>(query: Query, find: (query: Query) => Found[]): Found[] {
  const exact = find(query);
  return exact.length > 0 || query.version === undefined ? exact : find({ ...query, isPrefix: true });
}

/** Whether a request names the whole version that it came to. An update then keeps to that version. */
export function isExactPin({ query, fullName }: { query: string; fullName: string }): boolean {
  const version = tryParseQuery(query)?.version;
  return version !== undefined && readingsOf(fullName).some((reading) => reading.version === version);
}

type MadeFrom = { upstream?: { file: string }[] | undefined };

/** Only conda-forge's files are named with their folder. */
function isFromConda({ upstream }: MadeFrom): boolean {
  return upstream?.[0]?.file.includes('/') ?? false;
}

/**
 * A query without an architecture means `defaultArch`, or any if that is not given. One with a suite matches nothing,
 * since only a request records where its package came from; see `narrowToSuite`.
 */
export function matches(query: Query, identity: Identity & MadeFrom, defaultArch?: string): boolean {
  if (query.suite || (query.isConda && !isFromConda(identity))) return false;
  if (query.name !== identity.name) {
    if (query.arch || query.version || !query.name.startsWith(identity.name)) return false;
    return query.name === fullNameOf(identity) || query.name === fullNameOf({ ...identity, tag: undefined });
  }
  if ((query.arch ?? defaultArch ?? identity.arch) !== identity.arch) return false;
  if (query.version === undefined || query.version === identity.version) return true;
  return query.isPrefix === true && startsVersion(query.version, identity.version);
}

export function showRelease({ version, revision }: Pick<Identity, 'version' | 'revision'>): string {
  return revision === 1 ? version : `${version} r${revision}`;
}

export function showName({ name, arch }: Pick<Identity, 'name' | 'arch'>): string {
  return arch === HOST_ARCH ? name : `${name}:${arch}`;
}
