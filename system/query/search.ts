/** Looks for software in the repositories and in the store. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { compareText } from '../../base/text';
import type { Repository, RepositorySpec } from '../../mirror/client/repository';
import { baseNameOf, findProviders, listFiles, type Provider, parsePart } from '../../mirror/format/file-index';
import { formatNames, type Listed } from '../../mirror/format/name-index';
import { likelyLines, NameList, wordsOf } from '../../mirror/format/name-search';
import { storedPackages } from '../../store/catalog';
import { currentGeneration } from '../../store/generations';
import { newestFirst } from '../../store/manifest';
import { type Identity, readingsOf } from '../../store/names';
import { listStore } from '../../store/packages';
import type { Context } from '../context';
import { openRepositories } from '../resolve/repositories';

export interface Place {
  /** Null for what only the store has. */
  repository: string | null;
  installed: boolean;
}

/** What each repository answers, the highest priority first, and last the store, unless one repository was named. */
async function askAll<Row>(
  context: Context,
  only: RepositorySpec | undefined,
  ask: (repository: Repository) => Promise<Row[]>,
  askStore: () => Row[],
): Promise<(Row & { repository: string | null })[]> {
  const all = await openRepositories(context, only).open();
  const answers = await Promise.all(
    all.map(async (each) => (await ask(each)).map((row) => ({ ...row, repository: each.label }))),
  );
  return [...answers.flat(), ...(only ? [] : askStore().map((row) => ({ ...row, repository: null })))];
}

function firstOfEach<Row>(rows: Row[], keyOf: (row: Row) => string): Row[] {
  const seen = new Set<string>();
  return rows.filter((row) => !seen.has(keyOf(row)) && seen.add(keyOf(row)));
}

/** Packages whose name or summary has every word of `text`, in any case; the best first. */
export async function search(context: Context, text: string, only?: RepositorySpec): Promise<(Listed & Place)[]> {
  const words = wordsOf(text);
  if (words.length === 0) throw new RopkgError('usage', 'there is nothing to search for');
  const matchesIn = (names: string): (Listed & { rank: number })[] => {
    const list = new NameList(names);
    return list.search(words).map((match) => ({ ...list.at(match), rank: match.rank }));
  };
  const rows = await askAll(
    context,
    only,
    async (repository) => matchesIn(likelyLines(await repository.extra('names'), words)),
    () => matchesIn(formatNames(storedPackages(context.root).sort(newestFirst))),
  );
  const keyOf = ({ name, arch }: Pick<Listed, 'name' | 'arch'>): string => `${name} ${arch}`;
  const installed = new Set(currentGeneration(context.root).packages.map(keyOf));
  return firstOfEach(rows, keyOf)
    .sort((a, b) => a.rank - b.rank || compareText(a.name, b.name))
    .map(({ name, arch, version, summary, repository }) => ({
      name,
      arch,
      version,
      summary,
      repository,
      installed: installed.has(keyOf({ name, arch })),
    }));
}

/** Packages that have a file or a command; each release once. */
export async function provides(
  context: Context,
  wanted: string,
  only?: RepositorySpec,
): Promise<(Provider & Identity & Place)[]> {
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
      .map((identity) => ({ ...identity, ...row, installed: installed.has(row.fullName) })),
  );
  found.sort((a, b) => compareText(a.name, b.name) || newestFirst(a, b) || Number(b.installed) - Number(a.installed));
  return firstOfEach(found, ({ name, arch, version, revision, path }) => [name, arch, version, revision, path].join());
}
