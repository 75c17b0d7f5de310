/** Gets packages again by their full names: for a lock file from another machine, and for repairs. */

import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { parseQuery } from '../../store/names';
import type { Context } from '../context';
import { makeFromSource } from '../resolve/from-source';
import { type RankedSpec, RepositorySet } from '../resolve/repositories';
import { atSameVersion, attempt } from '../resolve/second-try';
import type { Candidate, Obtained } from '../resolve/selection';
import type { Lock } from './lockfile';
import { rememberRenamed } from './renamed';

const loadReimport = lazy<typeof import('./reimport')>(() => require('./reimport'));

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
  const made = await attempt(causes, () => makeFromSource(context, requirements, pins, false));
  return made ? [made] : [];
}

export interface Restored {
  packages: Candidate[];
  added: Candidate[];
  /** The requests whose packages could not be had, and why. */
  lost: Request[];
  causes: string[];
  /** Those of `lost` whose recipe or .deb file has changed, or that were only ever in a store. */
  changed: Request[];
  /** The requests whose locked files have another full name here. */
  renamed: Map<Request, string>;
}

/** Puts exactly the packages of these requests into the store, from any repository that has them, else from their source. */
export async function restore(
  context: Context,
  requests: Request[],
  lock: Lock | undefined,
  configured: RankedSpec[],
  pins: Pins,
): Promise<Restored> {
  const causes: string[] = [];
  const results: Obtained[] = [];
  const lacking = (): Request[] => {
    const had = new Set(results.flatMap(({ packages }) => packages.map((each) => each.fullName)));
    return requests.filter((request) => !had.has(request.fullName));
  };
  // A full name means the same in every repository, so one that fails need not stop the next from being asked.
  for (const spec of withRemembered(configured, requests)) {
    const repository = new RepositorySet(context, [spec]);
    const fetch = async (): Promise<Obtained> =>
      repository.fetch(await repository.findAll(lacking().map(({ fullName }) => parseQuery(fullName))), pins);
    if (lacking().length > 0) results.push(...[(await attempt(causes, fetch)) ?? []].flat());
  }
  const listed = new Set(lock?.packages.map(({ fullName }) => fullName));
  const debs = lacking().filter(({ fullName, source }) => source.kind === 'debian' && listed.has(fullName));
  const others = lacking().filter((request) => !debs.includes(request));
  const renamed = new Map<Request, string>();
  const changed = others.filter(({ source }) => source.kind !== 'repository');
  if (lock && debs.length > 0) {
    const { reimport } = loadReimport();
    const failures: string[] = [];
    const made = await reimport(context, debs, lock, pins, failures);
    causes.unshift(...failures);
    results.push(...made.results);
    changed.push(...made.changed);
    for (const [request, fullName] of made.names) {
      if (fullName === request.fullName) continue;
      renamed.set(request, fullName);
      if (!context.dryRun) rememberRenamed(context.root, request.fullName, fullName);
    }
  }
  results.push(...(await remake(context, others, pins, causes)));
  return {
    packages: results.flatMap((each) => each.packages),
    added: results.flatMap((each) => each.added),
    lost: lacking().filter((request) => !renamed.has(request)),
    changed,
    renamed,
    causes,
  };
}

export function lostError(first: Request, causes: string[], update: string): RopkgError {
  const why =
    causes[0] ??
    (first.source.kind === 'debian' || first.source.kind === 'recipe'
      ? 'making it now gives another package, so its inputs have changed'
      : 'no repository has it');
  const place = 'suite' in first.source && first.source.suite ? 'as ROPKG_DEBIAN_MIRROR' : 'to the apt sources';
  return new RopkgError('not-found', `cannot get ${first.fullName}, which the lock file names: ${why}`, {
    hint: `add a repository that has it${first.source.kind === 'debian' ? `, or a snapshot archive ${place}` : ''}, or take what is offered now with \`${update}\`.`,
  });
}
