import { existsSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { findStored } from '../../store/catalog';
import { currentGeneration, type Generation, isMade, type Request, type Selection } from '../../store/generations';
import { DOWNLOADS } from '../../store/installer';
import { type Pins, withPins } from '../../store/locking';
import { newestFirst, type PackageSummary } from '../../store/manifest';
import { findExactFirst, HOST_ARCH, isExactPin, parseQuery } from '../../store/names';
import { readConfigIfPresent, requirementKey } from '../config/config';
import { requireTrustedSources } from '../config/trusted';
import type { Context } from '../context';
import { withRemembered } from '../lock/restore';
import { type Hit, RepositorySet, takeFromStore } from '../resolve/repositories';
import { mergeObtained, type Obtained, select } from '../resolve/selection';
import { makeFromSource } from '../sources/suppliers';
import { withGenerationHint } from './install';
import { recoverAfterBoot } from './recovery';
import { findRequests } from './remove';
import type { SuiteBound } from './suite-bound';
import { type CommitOptions, commit, type Outcome, requireRunningSystem } from './transaction';

const loadSuiteBound = lazy<typeof import('./suite-bound')>(() => require('./suite-bound'));

/** A package that came from a repository for one call is looked for there, unless a configured repository has it. */
async function fromRepositories(
  context: Context,
  current: Generation,
  requests: Request[],
  pins: Pins,
): Promise<Obtained> {
  const { root, report } = context;
  const { repositories: configured } = readConfigIfPresent(root.systemFile);
  const installed = new Map(current.packages.map((each) => [each.fullName, each]));
  const main = new RepositorySet(context, configured);
  const remembered = new Map<string, RepositorySet>();
  const stored: Request[] = [];
  const findNewer = async (request: Request): Promise<Hit[]> => {
    const query = parseQuery(request.query);
    const ours = installed.get(request.fullName) as PackageSummary;
    const id = JSON.stringify(request.source);
    // A repository that had a name and has been removed is not to be used again.
    const isUnnamed = request.source.kind === 'repository' && !request.source.name;
    if (isUnnamed && !remembered.has(id)) remembered.set(id, new RepositorySet(context, withRemembered([], [request])));
    const exact = isExactPin(request);
    const hit = (await main.find(query, { exact })) ?? (await remembered.get(id)?.find(query, { exact }));
    if (hit) return hit.entry.fullName !== ours.fullName && newestFirst(hit.entry, ours) <= 0 ? [hit] : [];
    if (request.source.kind !== 'store')
      report({ type: 'warning', message: `no repository has ${query.text} any more; it stays as it is` });
    else {
      const [newest] = findExactFirst(query, (each) => findStored(root, each, HOST_ARCH));
      stored.push({ ...request, fullName: newest?.fullName ?? request.fullName });
    }
    return [];
  };
  const hits = (await mapParallel(requests, DOWNLOADS, findNewer)).flat();
  return mergeObtained([await takeFromStore(context, stored, pins), await main.fetch(hits, pins)]);
}

/**
 * A booted system takes Debian's packages from its own repositories where those have them, so that a fleet gets what was
 * published for it. Returns those, still as requests for Debian's, and the requests that are left.
 */
async function fromOwnRepositories(
  context: Context,
  current: Generation,
  requests: Request[],
  pins: Pins,
): Promise<{ obtained: Obtained; rest: Request[] }> {
  const { root } = context;
  const repositories = new RepositorySet(
    context,
    existsSync(root.machineFile) ? readConfigIfPresent(root.systemFile).repositories : [],
  );
  const installed = new Map(current.packages.map((each) => [each.fullName, each]));
  const bounds = new Map<string, SuiteBound>();
  const find = async (request: Request): Promise<Hit | undefined> => {
    const { source } = request;
    if (repositories.isEmpty || source.kind !== 'debian' || source.path || source.sources) return undefined;
    const query = parseQuery(request.query);
    if (!source.suite) return repositories.find(query, { exact: isExactPin(request) });
    const arch = query.arch ?? HOST_ARCH;
    const key = JSON.stringify([source.suite, arch]);
    const bound = bounds.get(key) ?? new (loadSuiteBound().SuiteBound)(context, source.suite, arch, current.packages);
    bounds.set(key, bound);
    return repositories.findWhere({ ...query, isPrefix: !isExactPin(request) }, (closure) => bound.accepts(closure));
  };
  const hits = await mapParallel(requests, DOWNLOADS, find).finally(() => {
    for (const bound of bounds.values()) bound.close();
  });
  const newer = requests.flatMap((request, index) => {
    const hit = hits[index];
    const ours = installed.get(request.fullName) as PackageSummary;
    return hit && hit.entry.fullName !== ours.fullName && newestFirst(hit.entry, ours) <= 0 ? { request, hit } : [];
  });
  const fetched = await repositories.fetch(
    newer.map(({ hit }) => hit),
    pins,
  );
  return {
    obtained: { ...fetched, requests: newer.map(({ request, hit }) => ({ ...request, fullName: hit.entry.fullName })) },
    rest: requests.filter((_, index) => !hits[index]),
  };
}

/** `movesAll` says that the update names no package. */
function fromSource(
  context: Context,
  current: Generation,
  requests: Request[],
  movesAll: boolean,
  pins: Pins,
): Promise<Obtained> {
  const present = requests.filter(({ query, source }) => {
    const isGone = 'path' in source && source.path !== undefined && !existsSync(source.path);
    if (isGone) context.report({ type: 'warning', message: `${source.path} is gone, so ${query} stays as it is` });
    try {
      if (!isGone) requireTrustedSources(context.root.systemFile, [{ source }]);
      return !isGone;
    } catch (error) {
      if (!(error instanceof RopkgError && error.code === 'untrusted')) throw error;
      context.report({ type: 'warning', message: `${error.message}, so ${query} stays as it is` });
      return false;
    }
  });
  const installed = new Map(current.packages.map((each) => [each.fullName, each]));
  const requirements = present.map((request) => {
    const { name = '', upstream } = installed.get(request.fullName) ?? {};
    const earlier = upstream && { name, upstream, named: movesAll ? [] : [name], movesAll };
    return { ...request, exact: isExactPin(request), earlier };
  });
  return makeFromSource(context, requirements, pins, { refresh: true });
}

/** Moves the packages that were asked for, all or those named, to the newest that their requests allow. */
export async function update(
  context: Context,
  names: string[],
  options: Pick<CommitOptions, 'nextBoot'> = {},
): Promise<Outcome> {
  const { root } = context;
  requireRunningSystem(context, options);
  await recoverAfterBoot(context);
  const step = async (pins: Pins): Promise<Outcome> => {
    const start = currentGeneration(root);
    const chosen = names.length > 0 ? findRequests(root, start, names, 'update') : start.requests;
    const made = chosen.filter(({ source }) => isMade(source));
    const finished = chosen.filter(({ source }) => !isMade(source));
    const results = [await fromRepositories(context, start, finished, pins)];
    const { obtained, rest } = await fromOwnRepositories(context, start, made, pins);
    results.push(obtained, await fromSource(context, start, rest, names.length === 0, pins));
    const { requests, packages, added } = mergeObtained(results);
    const newer = new Map(requests.map((request) => [requirementKey(request), request]));
    const change = (current: Generation): Selection =>
      select(
        root,
        current,
        current.requests.map((old) => newer.get(requirementKey(old)) ?? old),
        packages,
      );
    return commit(context, ['update', ...names].join(' '), change, added, options);
  };
  return withPins(root, step, context.dryRun).catch((error: unknown) => {
    throw withGenerationHint(context, error);
  });
}
