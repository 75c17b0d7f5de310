/** Turns a system.toml and its lock file into packages in the store. */

import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import type { Request, Selection } from '../../store/generations';
import { findMissing } from '../../store/installer';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { matches, parseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, listPath, type Requirement, requirementKey } from '../config/config';
import { requireTrustedSources } from '../config/trusted';
import type { Context } from '../context';
import { makeFromSource } from '../resolve/from-source';
import { RepositorySet } from '../resolve/repositories';
import { mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import { type Lock, lockPathOf } from './lockfile';
import { localRequest } from './renamed';
import { lostError, restore } from './restore';

/** The closure's manifests, if the store has all of it whole. */
async function findWholeClosure(root: Root, fullName: string): Promise<Manifest[] | undefined> {
  const closure = findWholeManifest(root, fullName)?.closure.map((each) => findWholeManifest(root, each));
  if (!closure?.every((each) => each !== undefined)) return undefined;
  return (
    await findMissing(
      root,
      closure.map((manifest) => ({ manifest })),
    )
  ).length === 0
    ? closure
    : undefined;
}

/** What this root has imported from a request's locked files, if it lacks the locked package itself. */
async function preferRenamed(root: Root, lock: Lock, request: Request, pins: Pins): Promise<Request> {
  const local = localRequest(root, lock, request);
  if (local === request) return request;
  pins.add([request.fullName, local.fullName]);
  if (await findWholeClosure(root, request.fullName)) return request;
  return (await findWholeClosure(root, local.fullName)) ? local : request;
}

/** Takes the newest that the sources offer. */
export async function resolveRequirements(
  context: Context,
  config: Config,
  requirements: (Requirement & SourceRequirement)[],
  pins: Pins,
  refresh = false,
): Promise<Obtained> {
  requireTrustedSources(config.file.path, requirements);
  const plain = requirements.filter((requirement) => !requirement.source);
  const repositories = new RepositorySet(context, config.repositories);
  const results = [
    await repositories.obtain(
      plain.map((requirement) => parseQuery(requirement.query)),
      pins,
      (error, index) => {
        const requirement = plain[index] as Requirement;
        return error.reworded(
          config.file.error([requirement.list, requirement.index], `${requirement.list}: ${error.message}`).message,
        );
      },
    ),
  ];
  return mergeObtained([...results, await makeFromSource(context, requirements, pins, refresh)]);
}

function checkLockCovers(config: Config, lock: Lock | undefined): void {
  const path = lockPathOf(config.file.path);
  const hint = 'run the command without --locked to bring the lock file up to date.';
  if (!lock) throw new RopkgError('not-found', `there is no lock file ${path}`, { hint });
  const locked = new Set(lock.requests.map(requirementKey));
  const required = new Set(config.requirements.map(requirementKey));
  const unlocked = config.requirements.find((requirement) => !locked.has(requirementKey(requirement)));
  if (unlocked)
    throw config.file.error(
      [...listPath(config.file, unlocked.list), unlocked.index],
      `${unlocked.list}: ${path} does not have ${unlocked.query || 'this file'}${config.suite && unlocked.source ? ` from ${config.suite.name}` : ''}`,
      hint,
    );
  const extra = lock.requests.find((request) => !required.has(requirementKey(request)));
  if (extra) throw new RopkgError('invalid', `${path} has ${extra.query}, and ${config.file.path} does not`, { hint });
}

/** With `exactly`, the selection may hold nothing that the lock does not, besides `renamed`. */
export function checkAgainstLock(
  config: Config,
  lock: Lock | undefined,
  selection: Selection,
  exactly: boolean,
  renamed: Set<string>,
): void {
  const path = lockPathOf(config.file.path);
  const digests = new Map(lock?.packages.map((each) => [each.fullName, each.sha256]));
  for (const { fullName, sha256 } of selection.packages) {
    const locked = digests.get(fullName);
    if (locked === undefined && exactly && !renamed.has(fullName))
      throw new RopkgError('conflict', `${fullName} is needed, and ${path} does not have it`);
    // A dry run of an import knows no digest.
    if (locked === undefined || locked === sha256 || sha256 === '') continue;
    throw new RopkgError(
      'conflict',
      `${fullName} has the digest ${sha256.slice(0, 12)}, and ${path} says ${locked.slice(0, 12)}`,
      {
        hint: 'the lock file or the repository has been altered. If you trust the repository, delete the lock file.',
      },
    );
  }
  const byName = new Map(selection.packages.map((each) => [each.fullName, each]));
  for (const { query, fullName, source } of selection.requests) {
    // A name in Debian's sources may be one that the package only provides.
    const found = source.kind === 'debian' ? undefined : byName.get(fullName);
    if (found && !matches({ ...parseQuery(query), isPrefix: true }, found))
      throw new RopkgError('conflict', `${path} gives ${fullName} for ${query}, which it does not match`);
  }
}

export interface RealizeOptions {
  lock: Lock | undefined;
  /** Packages that are known to be in the store. Its requests stand in where the lock has none. */
  base: Selection;
  /** Fail rather than differ from the lock. */
  locked: boolean;
  pins: Pins;
}

/** A requirement keeps the package that it had. Only new requirements are resolved; `update` moves the others on. */
export async function realize(
  context: Context,
  config: Config,
  { lock, base, locked, pins }: RealizeOptions,
): Promise<Obtained> {
  if (locked) checkLockCovers(config, lock);
  const known = new Map(
    [...base.requests, ...(lock?.requests ?? [])].map((request) => [requirementKey(request), request]),
  );
  const requirements = new Map(config.requirements.map((requirement) => [requirementKey(requirement), requirement]));
  const present = new Set(base.packages.map((each) => each.fullName));
  const kept = await mapParallel(
    [...requirements.keys()].flatMap((key) => known.get(key) ?? []),
    1,
    async (request) =>
      lock && !present.has(request.fullName) ? preferRenamed(context.root, lock, request, pins) : request,
  );
  const absent = kept.filter((request) => !present.has(request.fullName));

  pins.add(absent.map((request) => request.fullName));
  const stored = await mapParallel(absent, 1, (request) => findWholeClosure(context.root, request.fullName));
  const lacking = absent.filter((_, index) => !stored[index]);
  requireTrustedSources(config.file.path, lacking);
  const restored = await restore(context, lacking, lock, config.repositories, pins);
  const { path } = config.file;
  const gone = restored.lost.find((request) => locked || !restored.changed.includes(request));
  if (gone) throw lostError(gone, restored.causes, `ropkg update --file ${path}`);
  if (restored.renamed.size > 0) {
    const queries = [...restored.renamed.keys()].map(({ query }) => query).join(', ');
    context.report({
      type: 'note',
      message: `note: the locked Debian versions of ${queries} have other full names here; ${lockPathOf(path)} keeps its own`,
    });
  }
  for (const { fullName } of restored.lost)
    context.report({
      type: 'warning',
      message: `${fullName} from the lock file cannot be had; taking what is offered now`,
    });

  const lost = new Set<Request>(restored.lost);
  const open = [...requirements]
    .filter(([key]) => !known.has(key) || lost.has(known.get(key) as Request))
    .map(([, requirement]) => requirement);
  const packages = [...stored.flatMap((closure) => closure ?? []), ...restored.packages];
  return mergeObtained([
    {
      requests: kept
        .filter((request) => !lost.has(request))
        .map((request) => ({ ...request, fullName: restored.renamed.get(request) ?? request.fullName })),
      packages,
      added: restored.added,
    },
    await resolveRequirements(context, config, open, pins),
  ]);
}
