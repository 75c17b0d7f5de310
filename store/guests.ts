/**
 * A guest is a package that was asked for as NAME/SUITE. It runs with its own closure wherever it is, so that closure
 * must not take paths such as that of the C library from the other packages, though its versions are mostly higher.
 */
import type { Request, Selection } from './generations';
import type { PackageSummary } from './manifest';
import { tryParseQuery } from './names';

/** Programs are linked against the C library that belongs to these headers. */
const LIBC_HEADERS = 'libc6-dev';

/** The packages that only guests need, by full name. */
export interface GuestClosures {
  /** They have a guest's very version, as python3-minimal has python3's, and so count as a part of it. */
  parts: ReadonlySet<string>;
  /** They give way to all other packages. */
  yielding: ReadonlySet<string>;
}

export function guestsOf(requests: Pick<Request, 'query' | 'fullName'>[]): string[] {
  return requests
    .filter(({ query }) => query.includes('/') && tryParseQuery(query)?.suite)
    .map(({ fullName }) => fullName);
}

/** What a view of a generation or a project is made from. */
export function viewOf({ requests, alternatives }: Pick<Selection, 'requests' | 'alternatives'>): {
  packages: string[];
  guests: string[];
  alternatives: Record<string, string>;
} {
  return { packages: requests.map(({ fullName }) => fullName), guests: guestsOf(requests), alternatives };
}

/** `tops` are all packages whose closures make up the set, the guests among them. */
export function findGuestClosures(
  packages: PackageSummary[],
  tops: string[],
  guests: string[],
  closureOf: (fullName: string) => string[],
): GuestClosures | undefined {
  if (guests.length === 0) return undefined;
  const headers = new Set(packages.filter(({ name }) => name === LIBC_HEADERS).map(({ fullName }) => fullName));
  const hasHeaders = (top: string): boolean => closureOf(top).some((fullName) => headers.has(fullName));
  const others = tops.filter((top) => !guests.includes(top));
  // If only guests bring the headers, their C library is the one that programs are built for.
  const hosts = others.some(hasHeaders) ? others : [...others, ...guests.filter(hasHeaders)];
  if (hosts.length === 0) return undefined;
  const shared = new Set(hosts.flatMap(closureOf));
  const versions = new Map(packages.map(({ fullName, version }) => [fullName, version]));
  const parts = new Set(
    guests.flatMap((guest) => closureOf(guest).filter((each) => versions.get(each) === versions.get(guest))),
  );
  const yielding = new Set(guests.flatMap(closureOf).filter((each) => !shared.has(each) && !parts.has(each)));
  return { parts, yielding };
}

/** The packages, with no rule left by which one that gives way could take a path from one that does not. */
export function withoutClaims(packages: PackageSummary[], { yielding }: GuestClosures): PackageSummary[] {
  const protectedNames = new Set(packages.filter(({ fullName }) => !yielding.has(fullName)).map(({ name }) => name));
  return packages.map((each) => {
    if (!each.rules || !yielding.has(each.fullName)) return each;
    const { replaces, alternatives, joins } = each.rules;
    const rules = {
      joins,
      replaces: replaces?.filter((name) => !protectedNames.has(name)),
      // An alternative that nobody else offers is still needed.
      alternatives: alternatives?.map((offer) => ({ ...offer, priority: offer.priority - 2 ** 32 })),
    };
    return { ...each, rules };
  });
}
