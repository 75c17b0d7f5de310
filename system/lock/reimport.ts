/** Imports the .deb files that a lock names. */
import { groupBy } from '../../base/collections';
import { readLocalDeb } from '../../debian/resolve/sources';
import type { Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { isLockedAs } from '../../store/manifest';
import type { Context } from '../context';
import { importRequirements, isDebianRequirement } from '../resolve/from-debian';
import { atSameVersion, attempt } from '../resolve/second-try';
import type { Obtained } from '../resolve/selection';
import { debsOf, guessUses, packagesFor } from './closures';
import type { Lock } from './lockfile';

export interface Reimported {
  results: Obtained[];
  /** The full name that each request came to. */
  names: Map<Request, string>;
  /** The requests whose own .deb file has been replaced or removed. */
  changed: Request[];
}

async function hasChanged({ fullName, source }: Request, lock: Lock, causes: string[]): Promise<boolean> {
  const path = source.kind === 'debian' && source.path;
  if (!path) return false;
  const deb = await attempt(causes, () => readLocalDeb(path));
  const locked = lock.packages.filter((each) => each.fullName === fullName).flatMap(debsOf);
  return !deb || !locked.some((each) => isLockedAs(each, deb));
}

/** Requests are imported together unless they differ in their sources, or in the version of something that they need. */
function groupKey({ fullName, source }: Request, lock: Lock): string {
  const { path, sources, recommends, suite } = source.kind === 'debian' ? source : ({} as Record<string, undefined>);
  // One local file may need another.
  const versions = path ? 'files' : packagesFor(lock, fullName).map((each) => each.fullName);
  return JSON.stringify([sources, recommends, suite, versions]);
}

/** Without `uses`, nothing says which of two versions a request has. The right guess gives the locked tag. */
async function withUses(context: Context, request: Request, lock: Lock, pins: Pins): Promise<Lock> {
  const { fullName } = request;
  const entry = lock.packages.find((each) => each.fullName === fullName);
  if (!entry || entry.uses) return lock;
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
): Promise<Reimported> {
  let lock = given;
  for (const request of requests) lock = await withUses(context, request, lock, pins);
  const outcome: Reimported = { results: [], names: new Map(), changed: [] };
  for (const request of requests) if (await hasChanged(request, lock, causes)) outcome.changed.push(request);
  const unchanged = requests.filter((request) => !outcome.changed.includes(request));
  const groups = groupBy(unchanged, (request) => groupKey(request, lock));
  const extraFiles = unchanged.flatMap(({ source }) => ('path' in source && source.path) || []);
  for (const members of groups.values()) {
    const locked = [...new Set(members.flatMap(({ fullName }) => packagesFor(lock, fullName)))].flatMap(debsOf);
    const requirements = members.map(atSameVersion).filter(isDebianRequirement);
    const made = await attempt(causes, () => importRequirements(context, requirements, pins, { locked, extraFiles }));
    if (!made) continue;
    outcome.results.push(made);
    for (const [index, request] of members.entries())
      outcome.names.set(request, (made.requests[index] as Request).fullName);
  }
  return outcome;
}
