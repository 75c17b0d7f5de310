/** Imports the .deb files that a lock names. */
import { groupBy } from '../../base/collections';
import type { RepositorySpec } from '../../mirror/client/repository';
import type { Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { LockedDeb } from '../../store/manifest';
import type { Context } from '../context';
import { importRequirements, isDebianRequirement } from '../resolve/from-debian';
import { atSameVersion, attempt, type Remade } from '../resolve/second-try';
import { debsOf, groupByAgreement, guessUses, packagesFor } from './closures';
import { localPathOf } from './input-digests';
import { archOfRequest, type Lock } from './lock';

/** Requests are imported together only if they have the same sources and architecture. */
function sourcesKey(request: Request): string {
  const { source } = request;
  return JSON.stringify([
    archOfRequest(request),
    source.kind === 'debian' && [source.sources, source.recommends, source.suite],
  ]);
}

/** Without `uses`, nothing says which of two versions a request has. The right guess gives the locked tag. */
async function withUses(context: Context, request: Request, lock: Lock, pins: Pins): Promise<Lock> {
  const { fullName } = request;
  const entry = lock.packages.find((each) => each.fullName === fullName);
  if (!entry || entry.uses || entry.needs) return lock;
  const requirements = [atSameVersion(request)].filter(isDebianRequirement);
  for (const uses of guessUses(packagesFor(lock, fullName))) {
    const guess = { ...lock, packages: lock.packages.map((each) => (each === entry ? { ...entry, uses } : each)) };
    const locked = packagesFor(guess, fullName).flatMap(debsOf);
    const planned = await attempt([], () =>
      importRequirements({ ...context, dryRun: true }, requirements, pins, { locked }),
    );
    if (planned?.requests[0]?.fullName === fullName) return guess;
  }
  return lock;
}

export async function reimport(
  context: Context,
  requests: Request[],
  given: Lock,
  pins: Pins,
  causes: string[],
  repositories?: RepositorySpec[],
): Promise<Remade> {
  let lock = given;
  for (const request of requests) lock = await withUses(context, request, lock, pins);
  const outcome: Remade = { results: [], names: new Map() };
  // One local file may need another.
  const extraFiles = lock.requests.flatMap(({ source }) => (source.kind === 'debian' && localPathOf(source)) || []);
  const debsFor = ({ fullName }: Request): LockedDeb[] => packagesFor(lock, fullName).flatMap(debsOf);
  for (const alike of groupBy(requests, sourcesKey).values())
    for (const { members, debs: locked } of groupByAgreement(alike, debsFor)) {
      const requirements = members
        .map((request) => ({ ...atSameVersion(request), lockedAs: request.fullName }))
        .filter(isDebianRequirement);
      const settings = { locked, extraFiles, repositories };
      const made = await attempt(causes, () => importRequirements(context, requirements, pins, settings));
      if (!made) continue;
      outcome.results.push(made);
      for (const [index, request] of members.entries())
        outcome.names.set(request, made.requests[index]?.fullName ?? request.fullName);
    }
  return outcome;
}
