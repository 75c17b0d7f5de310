/** Imports Debian packages and their closure into the store. */

import { mapParallel } from '../base/async/parallel';
import { groupBy } from '../base/collections';
import { RopkgError } from '../base/errors';
import { hermeticVersion } from '../hermetic/version';
import type { Pins } from '../store/locking';
import { HOST_ARCH, type Query } from '../store/names';
import type { Root } from '../store/root';
import { withWorkspace } from '../store/workspace';
import { keepUsualSuite } from './archive/choose';
import { FileGoneError } from './archive/client';
import { Conversions } from './conversions';
import type { Deb, Relation } from './deb/control';
import { readLocalDeb } from './deb/local-file';
import { DebCache, jobCount } from './deb-cache';
import { pruneDownloads, withDownloads } from './downloads';
import type { PackageIndex } from './index/apt-index';
import { ImportProgress } from './progress';
import { findClashes, showClash } from './resolve/clashes';
import { ClosureChooser } from './resolve/closure';
import { DebGoneError, type LockedDebs } from './resolve/locked-debs';
import { type Planned, Planner, type PlanOptions } from './resolve/plan';
import { isOnSetupTool } from './resolve/setup-tools';
import { type SourceOptions, Sources } from './resolve/sources';
import { CONVERSION, debianCache } from './settings';
import { Tasks, type Turns } from './tasks';

export interface ImportOptions extends SourceOptions {
  recommends?: boolean | undefined;
  /** Names depend on what the packages hold, so a dry run still downloads them into the cache. */
  dryRun?: boolean | undefined;
  /** Pass over names that the sources do not have. */
  optional?: boolean | undefined;
  /** For a dry run: give the names that a machine of `arch` would give, and not those of an import from here. */
  asIfNative?: boolean | undefined;
  /** Local .deb files that the targets may need. */
  extraFiles?: string[] | undefined;
  /** For one of many imports into the same store, which then fetch and convert nothing twice. */
  turns?: Turns | undefined;
  /** The caller deletes old downloads by itself. To measure a large store takes longer than a small import. */
  keepsDownloads?: boolean | undefined;
  pins: Pins;
}

/** A name in the sources, or the path of a .deb file. */
export type ImportTarget = Query | { file: string };

export interface ImportResult {
  /** One for each target, in order; undefined for an optional one that is not there. */
  tops: (Planned | undefined)[];
  all: Planned[];
  /** Those that the store lacked. */
  converted: Planned[];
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

/** `results` has one entry for each group of the targets. */
function mergeResults<Target>(targets: Target[], results: Map<Target[], ImportResult>): ImportResult {
  const tops = new Map<Target, Planned | undefined>();
  const all = new Map<string, Planned>();
  const converted = new Set<string>();
  for (const [members, result] of results) {
    for (const [index, target] of members.entries()) tops.set(target, result.tops[index]);
    for (const planned of result.all) all.set(planned.fullName, planned);
    for (const { fullName } of result.converted) converted.add(fullName);
  }
  return {
    tops: targets.map((target) => tops.get(target)),
    all: [...all.values()],
    converted: [...all.values()].filter(({ fullName }) => converted.has(fullName)),
  };
}

/** Each package has its own folder, so such a closure can be installed, and often works. */
function warnOfClashes({ tops, all }: ImportResult, { arch, report }: ImportOptions): void {
  const debs = new Map(all.map(({ fullName, deb }) => [fullName, deb]));
  for (const top of tops.filter((each) => each !== undefined)) {
    const [clash] = findClashes(
      top.closure.flatMap((fullName) => debs.get(fullName) ?? []),
      arch,
    );
    if (clash)
      report({ type: 'warning', message: `apt would not install ${top.name} with this closure: ${showClash(clash)}` });
  }
}

async function importOnce(
  root: Root,
  targets: ImportTarget[],
  options: ImportOptions,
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
  if (!options.dryRun) keepUsualSuite(root);
  const sources = Sources.ofRoot(root, [...byDigest.values()], options);
  const { locked } = sources;
  const packageIndexes = (): Promise<PackageIndex[]> => sources.packageIndexes();
  const find = async (query: Query): Promise<Deb | undefined> => {
    if (query.suite) await packageIndexes().catch((error: unknown) => Promise.reject(aboutSuite(query, error)));
    if (locked && query.version) return findLocked(await packageIndexes(), locked, query);
    return options.optional ? sources.tryFind(query) : sources.find(query);
  };
  try {
    // Generators cannot run for another machine, so such an import has other bytes and needs other names.
    const conversion = [CONVERSION, arch === HOST_ARCH || options.asIfNative === true, hermeticVersion(arch)];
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
      const debCache = new DebCache({ cache, workspace, aptIndexes, progress, tasks, turns: options.turns });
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
      return {
        tops: tops.map((deb) => all.find((planned) => planned.deb === deb)),
        all,
        converted: all.filter((planned) => conversions.lacking.has(planned)),
      };
    };
    const results = new Map<(Deb | undefined)[], ImportResult>();
    for (const batch of await toBatches(
      debs.filter((deb) => deb !== undefined),
      planOptions,
    ))
      results.set(batch.tops, await convert(batch));
    const result = mergeResults(debs, results);
    if (!locked) warnOfClashes(result, options);
    return result;
  } finally {
    sources.close();
  }
}

async function importFromSuite(root: Root, targets: ImportTarget[], options: ImportOptions): Promise<ImportResult> {
  try {
    const result = await withDownloads(root, () =>
      withWorkspace(root, (workspace) => importOnce(root, targets, options, workspace)),
    );
    // After a failure or a dry run, the next try needs what was downloaded.
    if (!options.dryRun && !options.keepsDownloads)
      pruneDownloads(root, new Set(result.all.map(({ deb }) => deb.sha256)));
    return result;
  } catch (error) {
    // Debian deletes a file soon after a newer version replaces it, so the indexes at hand may be behind.
    // They may also be older than a lock.
    const mayBeBehind = error instanceof DebGoneError || error instanceof FileGoneError;
    if (options.refresh || !mayBeBehind) throw error;
    return importFromSuite(root, targets, { ...options, refresh: true });
  }
}

/** A target that names a suite gets its whole closure from there, so each suite has an import of its own. */
export async function importPackages(
  root: Root,
  targets: ImportTarget[],
  options: ImportOptions,
): Promise<ImportResult> {
  const suiteOf = (target: ImportTarget): string => ('suite' in target && target.suite) || options.suite?.name || '';
  const results = new Map<ImportTarget[], ImportResult>();
  for (const [name, members] of groupBy(targets, suiteOf)) {
    const suite = name ? { ...options.suite, name } : undefined;
    results.set(members, await importFromSuite(root, members, { ...options, suite }));
  }
  return mergeResults(targets, results);
}
