/** Resolves an import with Debian's indexes, and converts what neither the store nor a cache has. */

import { mapParallel } from '../base/async/parallel';
import { RopkgError } from '../base/errors';
import type { Cache } from '../mirror/client/cache';
import { toLockedDeb } from '../store/manifest';
import type { Query } from '../store/names';
import type { Root } from '../store/root';
import { withWorkspace } from '../store/workspace';
import { FileGoneError } from './archive/client';
import { conversionFor } from './conversion-version';
import { Conversions } from './conversions';
import type { Deb, Relation } from './deb/control';
import { readLocalDeb } from './deb/local-file';
import { DebCache, jobCount } from './deb-cache';
import { pruneDownloads, withDownloads } from './downloads';
import {
  type Imported,
  type ImportOptions,
  type ImportResult,
  type ImportTarget,
  mergeResults,
  type Top,
} from './imported';
import type { PackageIndex } from './index/apt-index';
import { ImportProgress } from './progress';
import { findClashes, showClash } from './resolve/clashes';
import { ClosureChooser } from './resolve/closure';
import { DebGoneError, type LockedDebs } from './resolve/locked-debs';
import { type Planned, Planner, type PlanOptions } from './resolve/plan';
import { isOnSetupTool } from './resolve/setup-tools';
import { Sources } from './resolve/sources';
import { debianCache } from './settings';
import { Tasks } from './tasks';

export interface ArchiveOptions extends ImportOptions {
  /** They are asked for each image before it is converted. */
  caches: Cache[];
}

function findLocked(indexes: PackageIndex[], locked: LockedDebs, { name, version }: Query): Deb {
  const deb = indexes
    .flatMap((index) => index.named(name))
    .find((each) => each.version === version && locked.has(each));
  if (!deb) throw locked.goneError(name, version);
  return deb;
}

/** The word may be a mistyped path as well as a mistyped suite. */
function aboutSuite({ text, suite }: Query, error: unknown): unknown {
  if (!(error instanceof RopkgError && error.code === 'not-found')) return error;
  const [first] = error.message.split('; ');
  return error.reworded(`cannot import ${text}: it is no file, and the suite ${suite} is not to be had: ${first}`, {
    hint: error.message.includes('no Release file')
      ? 'suites have names such as trixie, sid and trixie-backports.'
      : error.hint,
  });
}

/** Targets that are planned together, so that what they share is looked at once. */
interface Batch {
  tops: Deb[];
  chosen: Deb[] | undefined;
}

/** One batch for all targets whose usual closure stands, and one for each other target. */
async function toBatches(
  tops: Deb[],
  options: Pick<PlanOptions, 'arch' | 'recommends' | 'locked' | 'packageIndexes'>,
): Promise<Batch[]> {
  const follows = (group: Relation[]): boolean => !isOnSetupTool(group);
  // A local file that needs nothing opens no index.
  const needsIndex = tops.some((deb) => deb.depends.some(follows) || options.recommends);
  const chooser = needsIndex ? new ClosureChooser(await options.packageIndexes(), { ...options, follows }) : undefined;
  const batches = tops.map((top): Batch => ({ tops: [top], chosen: chooser?.choose(top) }));
  const usual = batches.filter(({ chosen }) => !chosen).flatMap((batch) => batch.tops);
  return [{ tops: usual, chosen: undefined }, ...batches.filter(({ chosen }) => chosen)];
}

function toImported({ fullName, name, arch, version, revision, tag, closure, depends, deb }: Planned): Imported {
  const identity = { fullName, name, arch, version, revision, tag };
  const needs = depends.map((each) => each.fullName);
  return { ...identity, closure, depends: needs, summary: deb.summary, deb: toLockedDeb(deb) };
}

/** The first thing in the package's closure that dpkg would refuse, in words. */
function findClash(top: Planned, planned: Map<string, Planned>): string | undefined {
  const debs = top.closure.flatMap((fullName) => planned.get(fullName)?.deb ?? []);
  const [clash] = findClashes(debs, top.arch);
  return clash && showClash(clash);
}

async function importOnce(
  root: Root,
  targets: ImportTarget[],
  options: ArchiveOptions,
  workspace: string,
): Promise<ImportResult> {
  const { arch, report } = options;
  const files = await mapParallel(targets, jobCount(), async (each) =>
    'file' in each ? readLocalDeb(each.file) : undefined,
  );
  const fits = (deb: Deb): boolean => deb.arch === arch || deb.arch === 'all';
  const foreign = files.find((deb) => deb && !fits(deb));
  if (foreign)
    throw new RopkgError('invalid', `cannot import ${foreign.location}: it is for ${foreign.arch}, not ${arch}`, {
      hint: `add --arch ${foreign.arch}.`,
    });
  const extras = (await mapParallel(options.extraFiles ?? [], jobCount(), readLocalDeb)).filter(fits);
  const byDigest = new Map([...extras, ...files].flatMap((deb) => (deb ? [[deb.sha256, deb] as const] : [])));
  const cache = debianCache(root);
  const sources = Sources.ofRoot(root, [...byDigest.values()], options);
  const { locked } = sources;
  const packageIndexes = (): Promise<PackageIndex[]> => sources.packageIndexes();
  const find = async (query: Query): Promise<Deb | undefined> => {
    if (query.suite) await packageIndexes().catch((error: unknown) => Promise.reject(aboutSuite(query, error)));
    if (locked && query.version) return findLocked(await packageIndexes(), locked, query);
    return options.optional ? sources.tryFind(query) : sources.find(query);
  };
  try {
    const conversion = conversionFor(arch, options.asIfNative);
    const debs: (Deb | undefined)[] = [];
    for (const [index, each] of targets.entries())
      debs.push('file' in each ? (byDigest.get(files[index]?.sha256 as string) as Deb) : await find(each));
    const { recommends = false } = options;
    const check = (deb: Deb): void => sources.check(deb);
    const planOptions = { arch, recommends, conversion, locked, packageIndexes, check };
    const convert = async ({ tops, chosen }: Batch): Promise<ImportResult> => {
      const tasks = new Tasks();
      const progress = new ImportProgress(report);
      const { aptIndexes } = sources;
      const debCache = new DebCache({
        root,
        pins: options.pins,
        cache,
        workspace,
        aptIndexes,
        progress,
        tasks,
        turns: options.turns,
      });
      const conversions = new Conversions(root, { ...options, debCache, progress, tasks });
      const planner = new Planner({ ...planOptions, chosen, debCache, tasks }, (groups) => conversions.add(groups));
      tasks.add(planner.add(tops));
      try {
        await tasks.finish();
      } finally {
        await debCache.close();
        progress.end();
      }
      const all = planner.closureOf(tops);
      const byName = new Map(all.map((planned) => [planned.fullName, planned]));
      const toTop = (top: Planned | undefined): Top | undefined =>
        top && { ...toImported(top), clash: locked ? undefined : findClash(top, byName) };
      return {
        tops: tops.map((deb) => toTop(all.find((planned) => planned.deb === deb))),
        all: all.map(toImported),
        converted: all.filter((planned) => conversions.lacking.has(planned)).map(toImported),
      };
    };
    const results = new Map<(Deb | undefined)[], ImportResult>();
    for (const batch of await toBatches(
      debs.filter((deb) => deb !== undefined),
      planOptions,
    ))
      results.set(batch.tops, await convert(batch));
    return mergeResults(debs, results);
  } finally {
    sources.close();
  }
}

/** The targets are all of one suite. */
export async function importFromArchive(
  root: Root,
  targets: ImportTarget[],
  options: ArchiveOptions,
): Promise<ImportResult> {
  try {
    const result = await withDownloads(root, () =>
      withWorkspace(root, (workspace) => importOnce(root, targets, options, workspace)),
    );
    // After a failure or a dry run, the next try needs what was downloaded.
    if (!options.dryRun && !options.keepsDownloads)
      pruneDownloads(root, new Set(result.all.flatMap(({ deb }) => deb.sha256 ?? deb.sha512?.slice(0, 64) ?? [])));
    return result;
  } catch (error) {
    // Debian deletes a file soon after a newer version replaces it, so the indexes at hand may be behind.
    // They may also be older than a lock.
    const mayBeBehind = error instanceof DebGoneError || error instanceof FileGoneError;
    if (options.refresh || !mayBeBehind) throw error;
    return importFromArchive(root, targets, { ...options, refresh: true });
  }
}
