/** Takes a whole import from the user's caches, where they can tell what Debian's indexes would. */
import { mapParallel } from '../../base/async/parallel';
import { explain, RopkgError } from '../../base/errors';
import { type Cache, keepWorking } from '../../mirror/client/cache';
import type { IndexedRepository } from '../../mirror/client/indexed';
import { DOWNLOADS, findMissing, installImages } from '../../store/installer';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import type { Imported, ImportOptions, ImportResult, ImportTarget, NameTarget } from '../imported';
import { type Answer, CacheResolver, type Refusal, type Resolution } from './resolver';
import { speaksFor } from './suites';

function toImported(manifest: Manifest): Imported {
  const { fullName, name, arch, version, revision, tag, summary, deb, depends, closure } = manifest;
  if (!deb) throw new RopkgError('invalid', `${fullName} is not an import from Debian`);
  return { fullName, name, arch, version, revision, tag, summary, deb, depends, closure };
}

async function install(root: Root, answers: Answer[], { pins, report, dryRun }: ImportOptions): Promise<ImportResult> {
  const everyOffer = answers.flatMap(({ repository, closure }) => closure.map((member) => repository.offer(member)));
  const offers = [...new Map(everyOffer.map((offer) => [offer.manifest.fullName, offer])).values()];
  const all = offers.map(({ manifest }) => toImported(manifest));
  pins.add(all.map(({ fullName }) => fullName));
  const lacked = dryRun
    ? (await findMissing(root, offers)).map(({ manifest }) => manifest)
    : await installImages(root, offers, pins, report);
  const tops = answers.map(({ fullName, clash }) => {
    const top = all.find((each) => each.fullName === fullName);
    return top && { ...top, clash };
  });
  return { tops, all, converted: lacked.map(toImported) };
}

/** A full name means the same everywhere, so this holds for any suite, sources and version of ropkg. */
async function findLocked(repository: IndexedRepository, { lockedAs }: NameTarget): Promise<Answer | undefined> {
  const entry = lockedAs === undefined ? undefined : await repository.findFullName(lockedAs);
  return entry && { repository, fullName: entry.fullName, closure: await repository.closure(entry), clash: undefined };
}

/** All of the targets or none, so that one import never mixes two states of the archive. */
async function resolve(root: Root, cache: Cache, targets: NameTarget[], options: ImportOptions): Promise<Resolution> {
  const { repository } = cache;
  const found = await mapParallel(targets, DOWNLOADS, (target) => findLocked(repository, target));
  const open = targets.filter((_, index) => !found[index]);
  if (open.length === 0) return { answers: found.filter((each) => each !== undefined) };
  const { suite, sources, extraFiles = [] } = options;
  const { debian } = await repository.index();
  if (!debian || !suite || sources !== undefined || extraFiles.length > 0) return {};
  if (!(await speaksFor(root, cache, debian, suite, options))) return {};
  const resolution = await new CacheResolver(repository, suite, options).resolve(open);
  const { answers } = resolution;
  if (!answers) return resolution;
  return { answers: targets.flatMap((target, index) => found[index] ?? answers[open.indexOf(target)] ?? []) };
}

/** Only Debian's indexes can give the hint for an unknown name. What is held or locked may convert where the newest does not. */
async function afterRefusal(
  cache: Cache,
  { kind, code, message, hint }: Refusal,
  { hold, locked }: ImportOptions,
  fromArchive: () => Promise<ImportResult>,
): Promise<ImportResult> {
  const theirs = `${message} (says ${cache.label})`;
  if (kind === 'unconvertible' && !hold?.debs.length && !locked) {
    // A virtual name or a dependency that nothing meets would be the same here.
    const advice = code === 'not-found' ? [] : 'To convert it on this machine, set ROPKG_CACHE_URL=none.';
    throw new RopkgError(code, theirs, { hint: [hint ?? [], advice].flat().join(' ') || undefined });
  }
  try {
    return await fromArchive();
  } catch (error) {
    // Where only the cache can be reached, its answer is the one that helps.
    throw explain(error)?.code === 'network' ? new RopkgError(code, theirs, { hint, cause: error }) : error;
  }
}

/** The targets are all of one suite. `fromArchive` is the way without a cache's word. */
export async function importFromCaches(
  root: Root,
  targets: ImportTarget[],
  caches: Cache[],
  options: ImportOptions,
  fromArchive: () => Promise<ImportResult>,
): Promise<ImportResult> {
  const names = targets.flatMap((target) => ('file' in target ? [] : target));
  const mayKnow = options.suite !== undefined || names.every(({ lockedAs }) => lockedAs);
  if (!mayKnow || names.length < targets.length) return fromArchive();
  let refused: { cache: Cache; refusal: Refusal } | undefined;
  for (const cache of await keepWorking(caches)) {
    const { answers, refusal } = (await cache.try(() => resolve(root, cache, names, options))) ?? {};
    const result = answers && (await cache.try(() => install(root, answers, options)));
    if (result) return result;
    refused ??= refusal && { cache, refusal };
  }
  return refused ? afterRefusal(refused.cache, refused.refusal, options, fromArchive) : fromArchive();
}
