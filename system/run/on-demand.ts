/** Gets packages for one `run`, which does not select them: whole, or as lazy records whose images reads then fill. */
import { existsSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { findLazyRecord, listLazyRecords, toLazyRecord, writeLazyRecords } from '../../mirror/client/lazy-records';
import type { RepositorySpec } from '../../mirror/client/repository';
import { fuseObstacle } from '../../sandbox/fuse-support';
import { notifyDaemons } from '../../store/daemons';
import { guestsOf } from '../../store/guests';
import { DOWNLOADS } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { type Manifest, newestFirst } from '../../store/manifest';
import { findExactFirst, HOST_ARCH, matches, parseQuery, type Query, readingsOf } from '../../store/names';
import type { Root } from '../../store/root';
import type { Config } from '../config/config';
import { kindOfWord } from '../config/words';
import type { Context } from '../context';
import { type Hit, openRepositories, type RepositorySet } from '../resolve/repositories';
import { markTried } from './tried';

const loadAdd = lazy<typeof import('../operations/add')>(() => require('../operations/add'));
const loadLists = lazy<typeof import('../../debian/index/lists')>(() => require('../../debian/index/lists'));

export interface Sourcing {
  /** The project's file, if there is one. */
  config?: Config | undefined;
  lazy: boolean;
  /** In place of the root's repositories. */
  only?: RepositorySpec | undefined;
}

async function obtainWhole({ root, report }: Context, from: RepositorySet, hits: Hit[], pins: Pins): Promise<string[]> {
  const { requests } = await from.fetch(hits, pins);
  await notifyDaemons(root, report);
  return requests.map((request) => request.fullName);
}

/**
 * Writes lazy records for what the store lacks of these closures, and returns the full names of the hits. Only FUSE can
 * fetch what is read, so without it they are fetched whole.
 */
export async function obtainLazily(context: Context, from: RepositorySet, hits: Hit[], pins: Pins): Promise<string[]> {
  const { root, report } = context;
  if (hits.length > 0 && (await fuseObstacle())) return obtainWhole(context, from, hits, pins);
  const closures = await mapParallel(hits, DOWNLOADS, async ({ repository, entry }) =>
    (await repository.closure(entry)).map((member) => toLazyRecord(member, repository.spec)),
  );
  pins.add(closures.flat().map(({ manifest }) => manifest.fullName));
  writeLazyRecords(
    root,
    closures.flat().filter(({ manifest }) => !existsSync(root.manifest(manifest.fullName))),
  );
  await notifyDaemons(root, report);
  return hits.map(({ entry }) => entry.fullName);
}

/** What earlier runs have recorded and have the whole closure of, the newest first. They work offline. */
function recordedBefore(root: Root, fits: (fullName: string) => boolean): Manifest[] {
  const all = new Set(listLazyRecords(root));
  const manifests = [...all].filter(fits).flatMap((fullName) => findLazyRecord(root, fullName)?.manifest ?? []);
  return manifests
    .filter(({ closure }) => closure.every((each) => all.has(each) || existsSync(root.manifest(each))))
    .sort(newestFirst);
}

/** Tries the repositories, and only if they cannot be reached, what an earlier run has left. */
async function orOffline<Result>(
  { report }: Context,
  online: () => Promise<Result>,
  offline: () => Result | undefined,
): Promise<Result> {
  try {
    return await online();
  } catch (error) {
    const found = explain(error)?.code === 'network' ? offline() : undefined;
    if (found === undefined) throw error;
    report({ type: 'warning', message: `going on with what was fetched before: ${explain(error)?.message}` });
    return found;
  }
}

/** The newest lazy record that earlier runs have left for a query. */
function fetchedBefore(root: Root, query: Query): string | undefined {
  const [recorded] = findExactFirst(query, (reading) =>
    recordedBefore(root, (fullName) => readingsOf(fullName).some((each) => matches(reading, each, HOST_ARCH))),
  );
  return recorded?.fullName;
}

export interface Fetched {
  fullNames: string[];
  /** Those of them that are from another suite. */
  guests: string[];
}

function lacksDebianLists(error: unknown): boolean {
  return error instanceof loadLists().NoListsError || (error instanceof Error && lacksDebianLists(error.cause));
}

/** Takes the way of `add`, and stops before anything is selected or written to a file. */
async function obtainAsAdd(context: Context, words: string[], { config }: Sourcing, pins: Pins): Promise<Fetched> {
  const { root, report } = context;
  if (words.length === 0) return { fullNames: [], guests: [] };
  const { requests, packages, added } = await loadAdd()
    .obtainToTry(context, words, config, pins)
    .catch((error: unknown) => {
      const cause = explain(error);
      if (!cause) throw error;
      const namesWord = cause.message.startsWith('cannot add ');
      const what = namesWord ? cause.message.slice('cannot add '.length) : `${words.join(' ')}: ${cause.message}`;
      const message = `cannot run with ${what}`;
      // Scripts rely on this code for a package that neither the store nor a repository has.
      if (lacksDebianLists(cause)) throw new RopkgError('not-found', message, { hint: cause.hint, cause });
      throw cause.reworded(message);
    });
  const published = new Set(
    requests.filter(({ source }) => source.kind === 'repository').map(({ fullName }) => fullName),
  );
  const fromRepositories = new Set(
    packages.flatMap(({ fullName, closure }) => (published.has(fullName) ? closure : [])),
  );
  markTried(
    root,
    added.map(({ fullName }) => fullName).filter((fullName) => !fromRepositories.has(fullName)),
  );
  if (added.length > 0) await notifyDaemons(root, report);
  return { fullNames: requests.map(({ fullName }) => fullName), guests: guestsOf(requests) };
}

/** The full names of the queries that the repositories have, by the query's text. With `only`, they must have all. */
async function obtainFromRepositories(
  context: Context,
  queries: Query[],
  { lazy, only }: Sourcing,
  pins: Pins,
): Promise<Map<string, string | undefined>> {
  const repositories = openRepositories(context, only);
  const online = async (): Promise<Map<string, string | undefined>> => {
    const hits = await repositories.findAll(queries);
    const unmet = queries.find((query) => !hits.some((hit) => hit.query === query));
    if (unmet && only) throw await repositories.notFound(unmet);
    await (lazy ? obtainLazily(context, repositories, hits, pins) : obtainWhole(context, repositories, hits, pins));
    return new Map(hits.map(({ query, entry }) => [query.text, entry.fullName]));
  };
  if (!lazy || (await fuseObstacle())) return online();
  return orOffline(context, online, () => {
    const earlier = new Map(queries.map((query) => [query.text, fetchedBefore(context.root, query)]));
    return [...earlier.values()].includes(undefined) ? undefined : earlier;
  });
}

/** `words` are as for `add`. */
export async function obtainPackages(
  context: Context,
  words: string[],
  sourcing: Sourcing,
  pins: Pins,
): Promise<Fetched> {
  // `add` has neither --lazy nor --repo, and both concern only the names that a repository can have.
  const mayBeInRepository = (word: string): boolean =>
    kindOfWord(word) === 'name' && !parseQuery(word).suite && !parseQuery(word).isConda;
  const names = sourcing.lazy || sourcing.only ? words.filter(mayBeInRepository) : [];
  const found =
    names.length > 0 ? await obtainFromRepositories(context, names.map(parseQuery), sourcing, pins) : undefined;
  const fullNameOf = (word: string): string | undefined =>
    names.includes(word) ? found?.get(parseQuery(word).text) : undefined;
  const others = words.filter((word) => !fullNameOf(word));
  const { fullNames, guests } = await obtainAsAdd(context, others, sourcing, pins);
  return { fullNames: [...names.flatMap((word) => fullNameOf(word) ?? []), ...fullNames], guests };
}

function earlierWithCommand(root: Root, command: string): string[] | undefined {
  const manifests = recordedBefore(root, () => true);
  const holder = manifests.find(({ commands }) => commands.includes(command));
  const named = holder && manifests.find(({ name, closure }) => name === command && closure.includes(holder.fullName));
  return holder && [(named ?? holder).fullName];
}

/** Empty if no repository has the command. Unless `lazy`, nothing is fetched unasked: the error names the package. */
export async function obtainCommand(
  context: Context,
  command: string,
  { lazy, only }: Sourcing,
  pins: Pins,
): Promise<string[]> {
  const repositories = openRepositories(context, only);
  if (lazy) {
    const online = async (): Promise<string[]> =>
      obtainLazily(context, repositories, [(await repositories.findCommand(command)) ?? []].flat(), pins);
    if (await fuseObstacle()) return online();
    return orOffline(context, online, () => earlierWithCommand(context.root, command));
  }
  const hit = await repositories.findCommand(command).catch((error: unknown) => {
    if (!explain(error) || only) throw error;
    return undefined;
  });
  if (!hit) return [];
  const { name } = hit.entry;
  throw new RopkgError('not-found', `cannot run ${command}: no installed package provides it`, {
    hint: `the package ${name} has it. Run \`ropkg add ${name}\`, or add --lazy to start it at once.`,
  });
}
