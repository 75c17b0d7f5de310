/** Works out which packages a set of requests comes to. Nothing here writes. */

import { compareText } from '../../base/text/text';
import type { Request, Selection } from '../../store/generations';
import { type CondaTool, type PackageSummary, summarize, type UpstreamFile } from '../../store/manifest';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Requirement } from '../config/config';

/** A package that may not be in the store yet, as in a dry run. */
export type Candidate = PackageSummary & { closure: string[]; depends?: string[] };

/** Packages that were found for some requests, and fetched or made. */
export interface Obtained {
  requests: Request[];
  /** Their closures. */
  packages: Candidate[];
  /** Those that the store lacked. */
  added: Candidate[];
}

export function mergeObtained(all: Obtained[]): Obtained {
  const once = (packages: Candidate[]): Candidate[] => [
    ...new Map(packages.map((each) => [each.fullName, each])).values(),
  ];
  return {
    requests: all.flatMap((each) => each.requests),
    packages: once(all.flatMap((each) => each.packages)),
    added: once(all.flatMap((each) => each.added)),
  };
}

/** The closure of the requests. If none of `base`'s has gone, its packages are taken over without reading a manifest. */
export function select(root: Root, base: Selection, requests: Request[], known: Candidate[]): Selection {
  const candidates = new Map(known.map((each) => [each.fullName, each]));
  const summaries = new Map(base.packages.map((each) => [each.fullName, each]));
  const read = (fullName: string): Candidate => candidates.get(fullName) ?? readManifest(root, fullName);
  const asked = new Set(requests.map((request) => request.fullName));
  const names = new Set(base.requests.every((request) => asked.has(request.fullName)) ? summaries.keys() : []);
  for (const fullName of asked) if (!names.has(fullName)) for (const each of read(fullName).closure) names.add(each);
  const packages = [...names].sort().map((fullName) => summaries.get(fullName) ?? summarize(read(fullName)));
  const sorted = requests.toSorted((a, b) => compareText(a.fullName, b.fullName) || compareText(a.query, b.query));
  return { requests: sorted, alternatives: base.alternatives, settings: base.settings, files: base.files, packages };
}

/** New requests take the place of earlier ones for the same name and architecture. */
export function selectAlso(root: Root, base: Selection, { requests, packages }: Obtained): Selection {
  const identities = new Map(
    [...base.packages, ...packages].map((each) => [each.fullName, `${each.name}:${each.arch}`]),
  );
  const fresh = new Map(requests.map((request) => [request.fullName, request]));
  const taken = new Set([...fresh.keys()].map((fullName) => identities.get(fullName)));
  return select(
    root,
    base,
    [...base.requests.filter((old) => !taken.has(identities.get(old.fullName))), ...fresh.values()],
    packages,
  );
}

function isSameRequests(a: Request[], b: Request[]): boolean {
  const same = (x: Request, y: Request | undefined): boolean =>
    x === y ||
    (x.fullName === y?.fullName && x.query === y.query && JSON.stringify(x.source) === JSON.stringify(y.source));
  return a.length === b.length && a.every((request, index) => same(request, b[index]));
}

export function isSameTables(a: Selection, b: Selection): boolean {
  const choices = ({ alternatives }: Selection): string => JSON.stringify(Object.entries(alternatives).sort());
  return choices(a) === choices(b) && a.settings === b.settings;
}

export function isSameSelection(a: Selection, b: Selection): boolean {
  return isSameRequests(a.requests, b.requests) && isSameTables(a, b) && a.files === b.files;
}

/** The files that a requirement was met with before. It keeps them, unless an update says otherwise. */
export interface Earlier {
  /** Its package's. */
  name: string;
  upstream: UpstreamFile[];
  /** The packages that an update names. */
  named: string[];
  /** An update names none, and so means all. */
  movesAll: boolean;
}

export interface SourceRequirement extends Pick<Requirement, 'query' | 'source'> {
  /** The query's version is a whole one, and no prefix. */
  exact?: boolean;
  /** The full name that a lock has for it. */
  lockedAs?: string | undefined;
  /** The version that it has on another architecture. */
  preferredVersion?: string | undefined;
  earlier?: Earlier | undefined;
  /** For a recipe: conda-forge's packages in its sandbox that keep their files. */
  conda?: CondaTool[] | undefined;
}
