/** Gets packages again by their full names: for a lock file from another machine, and for repairs. */

import { explain, RopkgError } from '../../base/errors';
import type { Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { parseQuery, readingsOf } from '../../store/names';
import type { Context } from '../context';
import { makeFromSource, type SourceRequirement } from './from-source';
import { type RankedSpec, RepositorySet } from './repositories';
import type { Candidate, Obtained } from './selection';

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

/** Runs a step that may fail for reasons outside ropkg, and notes why it did. */
export async function attempt<Result>(causes: string[], step: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await step();
  } catch (error) {
    const cause = explain(error);
    if (!cause || cause.code === 'no-space' || cause.code === 'conflict') throw error;
    causes.push(cause.message);
    return undefined;
  }
}

/** The requirement that would convert a package again, at the version that the request came to. */
function atSameVersion({ query, fullName, source }: Request): SourceRequirement {
  const { name, arch } = parseQuery(query);
  const reading = readingsOf(fullName).find((each) => each.name === name) ?? readingsOf(fullName)[0];
  return { query: `${reading?.name ?? name}:${reading?.arch ?? arch}=${reading?.version}`, source, exact: true };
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
}

/** Puts exactly the packages of these requests into the store, from any repository that has them, else from their source. */
export async function restore(
  context: Context,
  requests: Request[],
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
  results.push(...(await remake(context, lacking(), pins, causes)));
  return {
    packages: results.flatMap((each) => each.packages),
    added: results.flatMap((each) => each.added),
    lost: lacking(),
    causes,
  };
}

export function lostError({ lost: [first], causes }: Restored): RopkgError {
  const why =
    causes[0] ??
    (first?.source.kind === 'debian' || first?.source.kind === 'recipe'
      ? 'making it now gives another package, so its inputs have changed'
      : 'no repository has it');
  return new RopkgError('not-found', `cannot get ${first?.fullName}, which the lock file names: ${why}`, {
    hint: 'add a repository that has it, or leave out --locked to take what is offered now.',
  });
}
