/** How a repository offers a suite of Debian's, and how a client asks it to convert. docs/caches.md specifies both. */
import { RopkgError } from '../../base/errors';
import { sha256 } from '../../base/hash';
import * as z from '../../base/zod';
import { digestSchema, fullNameSchema, type LockedDeb } from '../../store/manifest';
import { ARCH, NAME, VERSION } from '../../store/names';

/** The index's key `debian`. */
export const offerSchema = z.looseObject({
  /** The suite's code name, and then the other names that it has now, such as stable. */
  names: z.array(z.string()),
  /** The endings of the suites that are read with it, such as `-updates`. Its own is the empty one. */
  endings: z.array(z.string()),
  components: z.array(z.string()),
  arch: z.string(),
  /** A digest of all that decides an image, besides the packages. */
  conversion: digestSchema,
  /** A digest of the Packages indexes that the server has read, and of `conversion`. */
  state: digestSchema,
  /** When Debian's archive last confirmed that state, in ISO 8601. */
  checked: z.string(),
  /** Whether a server answers wishes. A static folder does not. */
  onDemand: z.boolean(),
});

/** In a list entry's `marks`: "at this state of the archive, this package is what that wish comes to". */
export const markSchema = z.object({
  state: digestSchema,
  /** See `keyOfWish`. */
  wish: z.string(),
  /** The releases that were passed over for a better version. A client that holds one must say so. */
  older: z.optional(z.array(z.string())),
  /** For each virtual name that had several providers: their releases, the best first. A held one would go first. */
  rivals: z.optional(z.array(z.array(z.string()))),
  /** What apt would refuse in the closure, in words. */
  clash: z.optional(z.string()),
});

export type DebianOffer = z.infer<typeof offerSchema>;
export type Mark = z.infer<typeof markSchema>;

/** What a client asks for: one import of one name. */
export interface Wish {
  name: string;
  version?: string | undefined;
  /** `version` may be only the start of one. */
  isPrefix?: boolean | undefined;
  recommends?: boolean | undefined;
  /** The package must be the suite's own, and not one of the release that the suite adds to. */
  isOwn?: boolean | undefined;
  /** Releases that go before other versions of their names, and before other providers of a virtual name. */
  held?: string[] | undefined;
  /** With `held`: the names that take their newest version, along with the held packages that must follow them. */
  moving?: string[] | undefined;
  /** With `held`: one that has left the archive is not replaced, but taken from earlier downloads. */
  isStrict?: boolean | undefined;
  /** The only releases that may be taken. */
  locked?: string[] | undefined;
}

/**
 * `GET debian/make?...` is answered with:
 * - 200 and `madeSchema`, once the index that is served has the package with the wish's mark;
 * - 202 while it is being made, and 429 if the queue is full, both with Retry-After;
 * - 404 for an unknown name or version, and 422 for a package that cannot be converted, both with `refusalSchema`;
 * - any other status if the fault is the server's, such as a full disk. The client then converts for itself.
 */
export const MAKE_PATH = 'debian/make';
export const STATUS = { made: 200, making: 202, unknown: 404, unconvertible: 422, full: 429 } as const;
/** How long a server holds a wish before it answers 202. A client takes under two seconds of silence for a hang. */
export const HOLD_MS = 700;
/** Common proxies refuse a request line of more than 8 KiB. */
export const MAX_WISH_LENGTH = 7500;

/** Not signed. It only says where in the index to look. */
export const madeSchema = z.object({ fullName: fullNameSchema });

/** Not signed either. */
export const refusalSchema = z.object({
  error: z.object({ code: z.string(), message: z.string(), hint: z.optional(z.string()) }),
});

/** A _release_ is `NAME=VERSION`. */
export function showRelease({ name, version }: LockedDeb): string {
  return `${name}=${version}`;
}

export function parseRelease(release: string): LockedDeb {
  const [name = '', version = '', ...rest] = release.split('=');
  if (NAME.test(name) && VERSION.test(version) && rest.length === 0) return { name, version };
  throw new RopkgError('invalid', `${JSON.stringify(release.slice(0, 100))} is not NAME=VERSION`);
}

/** The same text for the same wish, whatever the order of its lists. */
function queryOf({ name, version, isPrefix, recommends, isOwn, held, moving, isStrict, locked }: Wish): string {
  const list = (releases: string[] | undefined): string => [...new Set(releases)].sort().join(',');
  const fields = {
    name,
    version,
    prefix: version && isPrefix && '1',
    recommends: recommends && '1',
    own: isOwn && '1',
    held: list(held),
    moving: list(moving),
    strict: isStrict && '1',
    locked: list(locked),
  };
  // Of the characters in names and versions, only the plus means something else in a query.
  return Object.entries(fields)
    .flatMap(([key, value]) => (value ? `${key}=${value.replaceAll('+', '%2B')}` : []))
    .join('&');
}

export function pathOfWish(wish: Wish, arch: string): string {
  return `${MAKE_PATH}?arch=${arch}&${queryOf(wish)}`;
}

export function keyOfWish(wish: Wish): string {
  return sha256(queryOf(wish)).slice(0, 32);
}

/** For a server. Throws `invalid`, which is a 400. */
export function parseWish(query: URLSearchParams): { wish: Wish; arch: string } {
  const word = (key: string, pattern: RegExp, value = query.get(key) ?? ''): string => {
    if (value.length > 200 || !pattern.test(value)) throw new RopkgError('invalid', `${key} is missing or malformed`);
    return value;
  };
  const flag = (key: string): boolean => query.has(key) && word(key, /^1$/) === '1';
  const releases = (key: string): string[] | undefined => query.get(key)?.split(',').map(parseRelease).map(showRelease);
  const wish = {
    name: word('name', NAME),
    version: query.has('version') ? word('version', VERSION) : undefined,
    isPrefix: flag('prefix'),
    recommends: flag('recommends'),
    isOwn: flag('own'),
    held: releases('held'),
    moving: query
      .get('moving')
      ?.split(',')
      .map((name) => word('moving', NAME, name)),
    isStrict: flag('strict'),
    locked: releases('locked'),
  };
  return { wish, arch: word('arch', ARCH) };
}

/** An entry's marks with one more. Those of other states have stopped counting, and go. */
export function withMark(marks: Mark[] | undefined, mark: Mark): Mark[] {
  return [...(marks ?? []).filter(({ state, wish }) => state === mark.state && wish !== mark.wish), mark];
}
