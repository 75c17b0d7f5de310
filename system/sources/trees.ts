/** What conda-forge and prebuilt programs share: each gives a tree, which becomes one package on top of Debian's. */
import { explain } from '../../base/errors';
import {
  makePrebuilt,
  type PrebuiltOptions,
  type PrebuiltResult,
  type PrebuiltSpec,
} from '../../builder/prebuilt/prebuilt';
import type { Request, Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { UpstreamFile } from '../../store/manifest';
import { HOST_ARCH, tryParseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { debsOf, exactClosure, findPackage, packagesFor } from '../lock/closures';
import { archOfRequest, type Lock, type LockedRequest } from '../lock/lock';
import { toCandidate } from '../resolve/from-debian';
import type { Remade } from '../resolve/second-try';
import type { Candidate, Obtained, SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';

/** One package to make, and how its Debian packages are chosen. */
export interface Job extends Pick<PrebuiltOptions, 'versions' | 'needs'> {
  context: Context;
  pins: Pins;
  arch: string;
  suite: Suite | undefined;
  isElsewhere?: boolean | undefined;
}

export interface Made extends Omit<Obtained, 'requests'> {
  own: Candidate;
}

function suiteOf({ source }: SourceRequirement): Suite | undefined {
  return source && 'suite' in source ? source.suite : undefined;
}

export function jobFor(context: Context, requirement: SourceRequirement, pins: Pins, terms: Terms): Job {
  const { hold, refresh, isElsewhere } = terms;
  const arch = tryParseQuery(requirement.query)?.arch ?? terms.arch ?? HOST_ARCH;
  return { context, pins, arch, suite: suiteOf(requirement), versions: { hold, refresh }, isElsewhere };
}

export function optionsOf({ context, ...job }: Job): PrebuiltOptions & { arch: string } {
  return { ...job, report: context.report, dryRun: context.dryRun };
}

export function toMade(root: Root, { own, imported, status }: PrebuiltResult): Made {
  return {
    own,
    packages: [own, ...imported.all.map((planned) => toCandidate(root, planned))],
    added: [...(status === 'current' ? [] : [own]), ...imported.converted.map((planned) => toCandidate(root, planned))],
  };
}

export async function packageTree(job: Job, spec: PrebuiltSpec): Promise<Made> {
  const { root } = job.context;
  return toMade(root, await makePrebuilt(root, spec, optionsOf(job)));
}

function lockedJob(context: Context, request: Request, lock: Lock, pins: Pins): Job {
  const locked = packagesFor(lock, request.fullName).flatMap(debsOf);
  // Where the lock does not say which of its packages this one needs, they are looked for again.
  const needs = exactClosure(lock, request.fullName) && locked.map(({ name }) => name);
  return { context, pins, arch: archOfRequest(request), suite: suiteOf(request), versions: { locked }, needs };
}

/** The `remake` of a supplier, from its way to make one package of the files that a lock names. */
export function remakeWith(
  make: (job: Job, request: LockedRequest, upstream: UpstreamFile[]) => Promise<Made>,
): Supplier['remake'] {
  return async (context, requests, lock, pins, causes) => {
    const outcome: Remade = { results: [], names: new Map() };
    for (const request of requests) {
      const upstream = findPackage(lock, request.fullName)?.upstream;
      if (!upstream) continue;
      try {
        const { own, packages, added } = await make(lockedJob(context, request, lock, pins), request, upstream);
        outcome.results.push({ requests: [], packages, added });
        outcome.names.set(request, own.fullName);
      } catch (error) {
        // A repository may yet have the package. Any other failure has its own error, with its own hint.
        const cause = explain(error);
        if (cause?.code !== 'not-found') throw error;
        causes.push(cause.message);
      }
    }
    return outcome;
  };
}
