/** Gets packages again by their full names: for a lock file from another machine, and for repairs. */

import { RopkgError } from '../../base/errors';
import { isMade, isTree, type Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { parseQuery } from '../../store/names';
import type { Context } from '../context';
import { type Hit, type RankedSpec, RepositorySet } from '../resolve/repositories';
import { atSameVersion, attempt, type Remade } from '../resolve/second-try';
import { type Candidate, mergeObtained, type Obtained } from '../resolve/selection';
import { bySupplier, makeFromSource } from '../sources/suppliers';
import type { Lock, LockedRequest } from './lock';
import { lockedLike, rememberRenamed } from './renamed';

/** The configured repositories, and after them any others that these requests came from. */
export function withRemembered(configured: RankedSpec[], requests: Request[]): RankedSpec[] {
  const idOf = ({ urls, key }: RankedSpec): string => JSON.stringify([urls, key]);
  const named = new Set(configured.map((spec) => spec.name));
  const sources = requests.flatMap(({ source }) =>
    source.kind === 'repository' && !named.has(source.name ?? '') ? source : [],
  );
  const others = new Map(sources.map((source) => [idOf(source), source]));
  const lowest = Math.min(0, ...configured.map((spec) => spec.priority ?? 0));
  return [
    ...configured,
    ...[...others.values()].map(({ urls, key }, index) => ({ urls, key, priority: lowest - 1 - index })),
  ];
}

/** Makes the packages of these requests again from where they came. The same inputs give the same names. */
export async function remake(context: Context, requests: Request[], pins: Pins, causes: string[]): Promise<Obtained[]> {
  const requirements = requests.map((request) => (request.source.kind === 'debian' ? atSameVersion(request) : request));
  const made = await attempt(causes, () => makeFromSource(context, requirements, pins));
  return made ? [made] : [];
}

export interface Restored {
  packages: Candidate[];
  added: Candidate[];
  /** The requests whose packages could not be had, and why. */
  lost: LockedRequest[];
  causes: string[];
  /** The requests whose locked inputs have another full name here. */
  renamed: Map<LockedRequest, string>;
}

/**
 * The hit whose closure is made from just the files that are locked for the request. Its publisher had another version of
 * ropkg than the lock's author, or another architecture.
 */
async function findSameInputs(repositories: RepositorySet, lock: Lock, request: Request): Promise<Hit | undefined> {
  const isLocked = (closure: Manifest[]): boolean =>
    closure.every(({ origin, upstream }) => origin === 'debian' || upstream) &&
    lockedLike(lock, request.fullName, closure) !== undefined;
  return repositories.findWhere(parseQuery(atSameVersion(request).query), isLocked);
}

/** Puts exactly the packages of these requests into the store, from any repository that has them, else from their source. */
export async function restore(
  context: Context,
  requests: LockedRequest[],
  lock: Lock,
  configured: RankedSpec[],
  pins: Pins,
): Promise<Restored> {
  const causes: string[] = [];
  const results: Obtained[] = [];
  const renamed = new Map<LockedRequest, string>();
  const lacking = (): LockedRequest[] => {
    const had = new Set(results.flatMap(({ packages }) => packages.map((each) => each.fullName)));
    return requests.filter((each) => !had.has(each.fullName) && !renamed.has(each));
  };
  const take = ({ results: made, names }: Remade): void => {
    results.push(...made);
    for (const [request, fullName] of names) {
      if (fullName === request.fullName) continue;
      renamed.set(request, fullName);
      if (!context.dryRun) rememberRenamed(context.root, request.fullName, fullName);
    }
  };
  // A full name means the same in every repository, so one that fails need not stop the next from being asked.
  const repositories = withRemembered(configured, requests).map((spec) => new RepositorySet(context, [spec]));
  for (const repository of repositories) {
    const fetch = async (): Promise<Obtained> =>
      repository.fetch(await repository.findAll(lacking().map(({ fullName }) => parseQuery(fullName))), pins);
    if (lacking().length > 0) results.push(...[(await attempt(causes, fetch)) ?? []].flat());
  }
  const failures: string[] = [];
  for (const [supplier, own] of bySupplier(lacking()))
    take(await supplier.remake(context, own, lock, pins, failures, configured));
  // This comes last, since the lock's digests cannot vouch for an image of another name.
  for (const repository of repositories)
    for (const request of lacking().filter(({ source }) => source.kind === 'debian' || isTree(source)))
      await attempt(causes, async () => {
        const hit = await findSameInputs(repository, lock, request);
        if (hit)
          take({ results: [await repository.fetch([hit], pins)], names: new Map([[request, hit.entry.fullName]]) });
      });
  const { packages, added } = mergeObtained(results);
  return { packages, added, lost: lacking(), renamed, causes: [...failures, ...causes] };
}

export function lostError({ fullName, source }: Request, causes: string[], update: string): RopkgError {
  const why = causes[0] ?? 'no repository has it';
  const snapshot = isMade(source) ? ', or a snapshot archive as ROPKG_DEBIAN_SNAPSHOT' : '';
  return new RopkgError('not-found', `cannot get ${fullName}, which the lock file names: ${why}`, {
    hint: `add a repository that has it${snapshot}, or take what is offered now with \`${update}\`.`,
  });
}
