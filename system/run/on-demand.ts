/** Gets packages for one `run`, which does not select them: whole, or as lazy records whose images reads then fill. */
import { existsSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { explain, RopkgError } from '../../base/errors';
import { findLazyRecord, listLazyRecords, toLazyRecord, writeLazyRecords } from '../../mirror/client/lazy-records';
import type { RepositorySpec } from '../../mirror/client/repository';
import { fuseObstacle } from '../../sandbox/fuse-support';
import { notifyDaemons } from '../../store/daemons';
import { DOWNLOADS } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { type Manifest, newestFirst } from '../../store/manifest';
import { findExactFirst, HOST_ARCH, matches, parseQuery, type Query, readingsOf } from '../../store/names';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { notInStore } from '../query/lookup';
import { type Hit, openRepositories, type RepositorySet } from '../resolve/repositories';

export interface Sourcing {
  lazy: boolean;
  /** In place of the root's repositories. */
  only?: RepositorySpec | undefined;
}

async function obtainWhole(
  { root, report }: Context,
  from: RepositorySet,
  queries: Query[],
  pins: Pins,
): Promise<string[]> {
  const { requests } = await from.obtain(queries, pins);
  await notifyDaemons(root, report);
  return requests.map((request) => request.fullName);
}

/**
 * Writes lazy records for what the store lacks of these closures, and returns the full names of the hits. Only FUSE can
 * fetch what is read, so without it they are fetched whole.
 */
export async function obtainLazily(context: Context, from: RepositorySet, hits: Hit[], pins: Pins): Promise<string[]> {
  const { root, report } = context;
  if (hits.length > 0 && (await fuseObstacle()))
    return obtainWhole(
      context,
      from,
      hits.map(({ entry }) => parseQuery(entry.fullName)),
      pins,
    );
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

async function findEach(repositories: RepositorySet, queries: Query[]): Promise<Hit[]> {
  const hits = await repositories.findAll(queries);
  const unmet = queries.find((query) => !hits.some((hit) => hit.query === query));
  if (unmet) throw await repositories.notFound(unmet);
  return hits;
}

export async function obtainPackages(
  context: Context,
  queries: Query[],
  { lazy, only }: Sourcing,
  pins: Pins,
): Promise<string[]> {
  const { root } = context;
  const repositories = openRepositories(context, only);
  if (repositories.isEmpty) throw notInStore(root, queries[0] as Query);
  if (!lazy || (await fuseObstacle())) return obtainWhole(context, repositories, queries, pins);
  const earlier = (query: Query): string[] =>
    findExactFirst(query, (reading) =>
      recordedBefore(root, (fullName) => readingsOf(fullName).some((each) => matches(reading, each, HOST_ARCH))),
    )
      .slice(0, 1)
      .map((manifest) => manifest.fullName);
  return orOffline(
    context,
    async () => obtainLazily(context, repositories, await findEach(repositories, queries), pins),
    () => (queries.every((query) => earlier(query).length > 0) ? queries.flatMap(earlier) : undefined),
  );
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
