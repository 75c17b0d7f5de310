/** Decides which of a lock's entries are resolved again, and which versions they keep meanwhile. */
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { bundledIn, bundledPackages } from '../../builder/conda/files';
import { isMade, isTree, pathOf, type Source } from '../../store/generations';
import type { LockedDeb } from '../../store/manifest';
import { isExactPin, matches, parseQuery, tryParseQuery } from '../../store/names';
import { narrowToSuite } from '../../store/suites';
import { type Config, itemKey } from '../config/config';
import { isPlaceOf, kindOfWord } from '../config/words';
import type { Earlier, SourceRequirement } from '../resolve/selection';
import { findPackage } from './closures';
import { debsOfEntry, type Entry, upstreamOf } from './entries';
import { archOfRequest, identityOf, identityOfPackage, type Lock } from './lock';
import { slotOf, type Wanted, withoutArch } from './requirements';
import type { Task } from './resolve-entries';

/** Entries by slot. */
type Entries = Map<string, Entry>;

const nameOfEntry = ({ request }: Entry): string =>
  identityOf(request.fullName, tryParseQuery(request.query)?.name).name;

/** conda-forge's packages in a recipe's sandbox. */
function condaToolsOf({ request }: Entry): { name: string }[] {
  return request.conda?.flatMap(({ upstream }) => bundledIn(upstream)) ?? [];
}

/** Versions from one archive say nothing about another. */
function archiveOf(source: Source | undefined): string | undefined {
  if (!isMade(source)) return undefined;
  return JSON.stringify([source.kind === 'debian' ? source.sources : undefined, source.suite]);
}

/** The files that a new requirement should share with those that are locked already. */
export function sharedDebs(source: Source | undefined, arch: string, all: Wanted[], entries: Entries): LockedDeb[] {
  const archive = archiveOf(source);
  if (archive === undefined) return [];
  const neighbours = all.filter(({ requirement, arch: theirs }) => {
    const isComparable = requirement.source?.kind !== 'recipe' || source?.kind === 'recipe';
    return theirs === arch && isComparable && archiveOf(requirement.source) === archive;
  });
  const debs = neighbours.flatMap(({ slot }) => entries.get(slot) ?? []).flatMap(debsOfEntry);
  return [...new Map(debs.map((deb) => [JSON.stringify(deb), deb])).values()];
}

/**
 * A requirement that the lock lacks. It takes the versions that it has on another architecture. Otherwise a package that
 * the file names is the newest, and what it needs is what the lock has.
 */
export function newTask(wanted: Wanted, all: Wanted[], entries: Entries, arches: string[]): Task {
  const { requirement, arch, part } = wanted;
  const shared = sharedDebs(requirement.source, arch, all, entries);
  const [sibling] = arches.flatMap((other) => entries.get(slotOf(requirement, other)) ?? []);
  if (!sibling) {
    const name = part === 'own' ? tryParseQuery(requirement.query)?.name : undefined;
    return { wanted, debs: shared, moving: name ? [name] : [], isStrict: false };
  }
  const versions = debsOfEntry(sibling).map(({ name, version }) => ({ name, version }));
  const debs = [...versions, ...shared.filter(({ name }) => !versions.some((each) => each.name === name))];
  const { version } = identityOf(sibling.request.fullName, nameOfEntry(sibling));
  return { wanted, debs, moving: [], isStrict: false, version };
}

/** An entry in which only `moving` may change. A lock that names no digests cannot get its files back, so it is lenient. */
export function heldTask(wanted: Wanted, entry: Entry, moving: string[]): Task {
  const debs = debsOfEntry(entry);
  const isStrict = debs.every(({ sha256, sha512 }) => sha256 ?? sha512);
  const conda = entry.request.conda?.filter(
    ({ upstream }) => !bundledIn(upstream).some(({ name }) => moving.includes(name)),
  );
  return { wanted, debs, moving, isStrict, conda, exact: isExactPin(entry.request) };
}

/** What the lock has for a tree, even under another suite: a change of suite is no reason to take other files. */
export function findEarlier(
  lock: Lock,
  { requirement, arch }: Wanted,
  update: Pick<Earlier, 'named' | 'movesAll'>,
): Earlier | undefined {
  if (!isTree(requirement.source)) return undefined;
  const keyOf = ({ query, source }: SourceRequirement): string => itemKey({ query: withoutArch(query), source });
  const request = lock.requests.find((each) => keyOf(each) === keyOf(requirement) && archOfRequest(each) === arch);
  const upstream = request && findPackage(lock, request.fullName)?.upstream;
  return upstream && { name: parseQuery(request.query).name, upstream, ...update };
}

/** Whether an update of these names concerns the entry. A repository's package changes only as a whole. */
export function isConcerned(entry: Entry, moving: string[]): boolean {
  // Looking into an entry reads the manifests of its whole closure.
  if (moving.length === 0) return false;
  const inputs = [...debsOfEntry(entry), ...bundledIn(upstreamOf(entry)), ...condaToolsOf(entry)];
  return [nameOfEntry(entry), ...inputs.map(({ name }) => name)].some((name) => moving.includes(name));
}

/** The names of the locked packages that a query matches. */
function lockedNames(word: string, entries: Entries): string[] {
  const all = [...entries.values()].map(({ request, closure }) => ({ source: request.source, closure }));
  const { plain, requests } = narrowToSuite({ ...parseQuery(word), isPrefix: true }, all);
  const rows = requests.flatMap(({ closure }) => closure);
  const packages = rows.map((row) => ({ ...identityOfPackage(row), upstream: row.upstream }));
  return [...packages, ...packages.flatMap(bundledPackages)]
    .filter((each) => matches(plain, each))
    .map(({ name }) => name);
}

/** The names of the packages that the user's words stand for: a name, a full name, a path or a URL. */
export function namesInLock(
  { file }: Config,
  words: string[],
  all: Wanted[],
  entries: Entries,
  action: string,
): string[] {
  if (words.length === 0) return [];
  const identities = [...entries.values()].flatMap(({ closure }) => closure.map(identityOfPackage));
  const tools = [...entries.values()].flatMap((entry) =>
    [...(entry.request.tools ?? []), ...condaToolsOf(entry)].map(({ name }) => name),
  );
  const listed = all.flatMap(({ requirement }) => tryParseQuery(requirement.query)?.name ?? []);
  return words.flatMap((word) => {
    const isListedAs = ({ requirement: { query, source } }: Wanted): boolean =>
      query === word || isPlaceOf(word, source);
    const asked = all.filter(isListedAs).flatMap(({ slot }) => entries.get(slot) ?? []);
    const names = [
      ...asked.map(nameOfEntry),
      ...(kindOfWord(word) === 'name' ? lockedNames(word, entries) : []),
      ...[...tools, ...listed].filter((name) => name === word),
    ];
    if (names.length > 0) return [...new Set(names)];
    throw new RopkgError(
      'not-found',
      `cannot ${action} ${word}: ${file.path} does not list it, and nothing there needs it`,
      {
        hint: didYouMean(word, [...listed, ...identities.map(({ name }) => name)]),
      },
    );
  });
}

export function changedNames(entries: Entry[]): string[] {
  return entries.filter(({ request }) => pathOf(request.source)).map(nameOfEntry);
}
