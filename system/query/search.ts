/** Looks for software in the repositories, the store and Debian's archive. */
import { posix } from 'node:path';
import { groupBy } from '../../base/collections';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { compareText } from '../../base/text/text';
import type { Candidate } from '../../debian/index/commands';
import type { Repository, RepositorySpec } from '../../mirror/client/repository';
import { baseNameOf, findProviders, listFiles, type Provider, parsePart } from '../../mirror/format/file-index';
import { formatNames, type Listed } from '../../mirror/format/name-index';
import { likelyLines, NameList, wordsOf } from '../../mirror/format/name-search';
import { storedPackages } from '../../store/catalog';
import { currentGeneration } from '../../store/generations';
import { newestFirst } from '../../store/manifest';
import { HOST_ARCH, type Identity, readingsOf } from '../../store/names';
import { listStore } from '../../store/packages';
import type { Context } from '../context';
import { openRepositories } from '../resolve/repositories';
import type { Offer } from './debian';

const loadDebian = lazy<typeof import('./debian')>(() => require('./debian'));

export interface Place {
  source: 'repository' | 'store' | 'debian';
  /** Null for what only the store has, and `Debian` for Debian's archive. */
  repository: string | null;
  installed: boolean;
}

export interface Scope {
  /** Ask this repository and nothing else. */
  only: RepositorySpec | undefined;
  debian: boolean;
  /** Fetch the indexes of Debian's other suites, and list the names that only they have. */
  allSuites?: boolean | undefined;
}

export interface Found extends Listed, Place {
  /** For a name that only another suite of Debian has. */
  suite?: string;
  /** The other versions that Debian has, if there are any. `suite` is null for the sources in use. */
  otherVersions?: Offer[];
}

/** A package of Debian's has no full name, revision or tag until it is imported. */
export type DebianProvider = Omit<Listed, 'summary'> & Omit<Candidate, 'deb'> & Place & { source: 'debian' };
export type OwnProvider = Provider & Identity & Place & { source: 'repository' | 'store'; match: 'exact' };

const IN_DEBIAN = { source: 'debian', repository: 'Debian' } as const;

/** What each repository answers, the highest priority first, and last the store, unless one repository was named. */
async function askAll<Row>(
  context: Context,
  only: RepositorySpec | undefined,
  ask: (repository: Repository) => Promise<Row[]>,
  askStore: () => Row[],
): Promise<(Row & Pick<OwnProvider, 'source' | 'repository'>)[]> {
  const all = await openRepositories(context, only).open();
  const answers = await Promise.all(
    all.map(async (each) =>
      (await ask(each)).map((row) => ({ ...row, source: 'repository' as const, repository: each.label })),
    ),
  );
  return [
    ...answers.flat(),
    ...(only ? [] : askStore().map((row) => ({ ...row, source: 'store' as const, repository: null }))),
  ];
}

function firstOfEach<Row>(rows: Row[], keyOf: (row: Row) => string): Row[] {
  const seen = new Set<string>();
  return rows.filter((row) => !seen.has(keyOf(row)) && seen.add(keyOf(row)));
}

/** Packages whose name or summary has every word of `text`, in any case; the best first. */
export async function search(context: Context, text: string, scope: Scope): Promise<Found[]> {
  const words = wordsOf(text);
  if (words.length === 0) throw new RopkgError('usage', 'there is nothing to search for');
  const matchesIn = (names: Buffer): (Listed & { rank: number })[] => {
    const list = new NameList(names);
    return list
      .search(words)
      .slice()
      .map((match) => ({ ...list.at(match), rank: match.rank }));
  };
  const rows = await askAll(
    context,
    scope.only,
    async (repository) => matchesIn(likelyLines(await repository.extra('names'), words)),
    () => matchesIn(formatNames(storedPackages(context.root).sort(newestFirst))),
  );
  const asksDebian = scope.debian && !scope.only;
  const inDebian = (names: Buffer, suite: string | null): (Listed & Offer & typeof IN_DEBIAN & { rank: number })[] =>
    matchesIn(likelyLines(names, words)).map((row) => ({ ...row, ...IN_DEBIAN, suite }));
  const inUse = asksDebian ? inDebian(await loadDebian().debianNames(context), null) : [];
  const lists = asksDebian ? await loadDebian().namesInOtherSuites(context, scope.allSuites ? 'all' : 'cached') : [];
  const elsewhere = lists.flatMap(({ names, suite }) => inDebian(names, suite));
  const keyOf = ({ name, arch }: Pick<Listed, 'name' | 'arch'>): string => `${name} ${arch}`;
  const offers = groupBy([...inUse, ...elsewhere], keyOf);
  const installed = new Set(currentGeneration(context.root).packages.map(keyOf));
  // Suites that happen to be in the cache must not bury the packages that can be added by name.
  const isListed = ({ name }: Listed): boolean => scope.allSuites === true || name === text.trim();
  return firstOfEach([...rows.map((row) => ({ ...row, suite: null })), ...inUse, ...elsewhere.filter(isListed)], keyOf)
    .sort((a, b) => a.rank - b.rank || compareText(a.name, b.name))
    .map(({ name, arch, version, summary, source, repository, suite }): Found => {
      const key = keyOf({ name, arch });
      const otherVersions = (offers.get(key) ?? [])
        .filter((offer) => offer.version !== version)
        .map((offer) => ({ version: offer.version, suite: offer.suite }));
      return {
        name,
        arch,
        version,
        summary,
        source,
        repository,
        installed: installed.has(key),
        ...(suite !== null && { suite }),
        ...(otherVersions.length > 0 && { otherVersions }),
      };
    });
}

/** Packages that have a file or a command; each release once. Debian's come last, and its guesses only if no other has it. */
export async function provides(
  context: Context,
  wanted: string,
  scope: Scope,
): Promise<(OwnProvider | DebianProvider)[]> {
  const own = await ownProviders(context, wanted, scope.only);
  if (scope.only || !scope.debian) return own;
  const inDebian = (await loadDebian().providersInDebian(context, wanted))
    .filter(({ match }) => match === 'exact' || own.length === 0)
    .map(({ deb: { name, version }, path, match }) => ({
      name,
      arch: HOST_ARCH,
      version,
      path,
      match,
      ...IN_DEBIAN,
      installed: false,
    }));
  const keyOf = ({ name, arch, version, path }: OwnProvider | DebianProvider): string =>
    [name, arch, version, path].join();
  const known = new Set(own.map(keyOf));
  return [...own, ...firstOfEach(inDebian, keyOf).filter((row) => !known.has(keyOf(row)))];
}

async function ownProviders(
  context: Context,
  wanted: string,
  only: RepositorySpec | undefined,
): Promise<OwnProvider[]> {
  const { root } = context;
  const name = baseNameOf(wanted);
  const namesakes = (fullName: string): [string, string[]] => [
    fullName,
    listFiles(root.image(fullName)).filter((path) => posix.basename(path) === name),
  ];
  const rows = await askAll(
    context,
    only,
    async (repository) => {
      const part = await repository.groupPart('files', name);
      return part ? findProviders(parsePart(part), wanted) : [];
    },
    () => findProviders(Object.fromEntries(listStore(root).map(namesakes)), wanted),
  );
  const installed = new Set(currentGeneration(root).packages.map((each) => each.fullName));
  const found = rows.flatMap((row) =>
    readingsOf(row.fullName)
      .slice(0, 1)
      .map((identity) => ({ ...identity, ...row, match: 'exact' as const, installed: installed.has(row.fullName) })),
  );
  found.sort((a, b) => compareText(a.name, b.name) || newestFirst(a, b) || Number(b.installed) - Number(a.installed));
  return firstOfEach(found, ({ name, arch, version, revision, path }) => [name, arch, version, revision, path].join());
}
