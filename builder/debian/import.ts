/** Imports Debian packages and their closure into the store. */

import pLimit from 'p-limit';
import { RopkgError } from '../../base/errors';
import { mapParallel } from '../../base/parallel';
import { toolPath } from '../../base/tools';
import { exclusively, type Pins } from '../../store/locking';
import type { LockedDeb } from '../../store/manifest';
import { HOST_ARCH, type Query } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { admit } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import { type Member, storedMember } from '../hermetic/closure';
import { hermeticVersion } from '../hermetic/version';
import type { PackageIndex } from './apt-index';
import type { Deb } from './control';
import { convertGroup } from './convert';
import { DebCache, jobCount } from './deb-cache';
import { pruneDownloads, withDownloads } from './downloads';
import { DebGoneError, LockedDebs } from './locked-debs';
import { type Planned, planImport } from './plan';
import { CONVERSION, debianCache } from './settings';
import { readLocalDeb, type SourceOptions, Sources } from './sources';

export interface ImportOptions extends SourceOptions {
  recommends?: boolean | undefined;
  /** Names depend on what the packages hold, so a dry run still downloads them into the cache. */
  dryRun?: boolean | undefined;
  /** Pass over names that the sources do not have. */
  optional?: boolean | undefined;
  /** Take these files and no others. Each target then has an exact version. */
  locked?: LockedDeb[] | undefined;
  /** Local .deb files that the targets may need. */
  extraFiles?: string[] | undefined;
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

async function isWhole(root: Root, { fullName }: Planned): Promise<boolean> {
  const manifest = findWholeManifest(root, fullName);
  return manifest !== undefined && !(await findDamageQuickly(root.image(fullName), manifest));
}

/** Each group starts when those that it needs are in the store, and is in the store as soon as it is done. */
async function convertAll(
  root: Root,
  groups: Planned[][],
  all: Planned[],
  debCache: DebCache,
  { report }: ImportOptions,
): Promise<void> {
  const members = new Map<string, Member>();
  const stored = (fullName: string): Member => {
    const member = members.get(fullName) ?? storedMember(root, fullName);
    members.set(fullName, member);
    return member;
  };
  const names = new Map(all.map(({ fullName, name }) => [fullName, name]));
  const limit = pLimit(jobCount());
  const finished = new Map<string, Promise<void>>();
  let failed = false;
  const convert = async (group: Planned[]): Promise<void> => {
    if (failed) return;
    const subjects = await mapParallel(group, 1, async (planned) => ({
      planned,
      unpacked: await debCache.take(planned.deb),
    }));
    const staged = await convertGroup(subjects, {
      root,
      report,
      stored,
      nameOf: (fullName) => names.get(fullName) as string,
    });
    for (const [index, { manifest }] of staged.entries()) {
      const { name, version, sha256 } = (group[index] as Planned).deb;
      manifest.deb = { name, version, sha256 };
    }
    exclusively(root, () => admit(root, staged));
    report({ type: 'advance', amount: group.length, item: group[0]?.name ?? '' });
  };
  report({ type: 'phase', label: 'Converting', total: groups.flat().length, unit: 'items' });
  for (const group of groups) {
    const needs = (group[0] as Planned).closure.map((fullName) => finished.get(fullName));
    const done = Promise.all(needs).then(() => limit(convert, group));
    // Any failure stops the groups that have not begun, and is thrown below.
    done.catch(() => {
      failed = true;
    });
    for (const planned of group) finished.set(planned.fullName, done);
  }
  const outcomes = await Promise.allSettled(finished.values());
  report({ type: 'done' });
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

function findLocked(indexes: PackageIndex[], locked: LockedDebs, { name, version }: Query): Deb {
  const deb = indexes
    .flatMap((index) => index.named(name))
    .find((each) => each.version === version && locked.has(each));
  if (!deb) throw locked.goneError(name, version);
  return deb;
}

async function importOnce(
  root: Root,
  targets: ImportTarget[],
  options: ImportOptions,
  workspace: string,
): Promise<ImportResult> {
  const { arch, report, pins } = options;
  const files = await mapParallel(targets, jobCount(), async (each) =>
    'file' in each ? readLocalDeb(each.file) : undefined,
  );
  const foreign = files.find((deb) => deb && deb.arch !== arch && deb.arch !== 'all');
  if (foreign)
    throw new RopkgError('invalid', `cannot import ${foreign.location}: it is for ${foreign.arch}, not ${arch}`, {
      hint: `add --arch ${foreign.arch}.`,
    });
  const extras = await mapParallel(options.extraFiles ?? [], jobCount(), readLocalDeb);
  const byDigest = new Map([...extras, ...files].flatMap((deb) => (deb ? [[deb.sha256, deb] as const] : [])));
  const cache = debianCache(root);
  const sources = new Sources(cache, [...byDigest.values()], options);
  const locked = options.locked && new LockedDebs(options.locked);
  const packageIndexes = async (): Promise<PackageIndex[]> => {
    const indexes = await sources.packageIndexes();
    return locked?.narrow(indexes) ?? indexes;
  };
  const find = async (query: Query): Promise<Deb | undefined> => {
    if (locked) return findLocked(await packageIndexes(), locked, query);
    return options.optional ? sources.tryFind(query) : sources.find(query);
  };
  try {
    // Generators cannot run for another machine, so such an import has other bytes and needs other names.
    const conversion = [CONVERSION, arch === HOST_ARCH, await hermeticVersion(arch)];
    const debs: (Deb | undefined)[] = [];
    for (const [index, each] of targets.entries())
      debs.push('file' in each ? (byDigest.get(files[index]?.sha256 as string) as Deb) : await find(each));
    const debCache = new DebCache({ cache, workspace, version: CONVERSION, aptIndexes: sources.aptIndexes, report });
    const groups = await planImport(
      debs.filter((deb) => deb !== undefined),
      {
        arch,
        recommends: options.recommends ?? false,
        conversion,
        debCache,
        locked,
        packageIndexes,
      },
    );
    const all = groups.flat();
    pins.add(all.map((planned) => planned.fullName));
    const whole = await mapParallel(groups, 4, async (group) =>
      (await mapParallel(group, 1, (planned) => isWhole(root, planned))).every(Boolean),
    );
    const lacking = groups.filter((_, index) => !whole[index]);
    if (lacking.length > 0 && !options.dryRun) {
      await debCache.download(lacking.flat().map((planned) => planned.deb));
      await convertAll(root, lacking, all, debCache, options);
    }
    return {
      tops: debs.map((deb) => all.find((planned) => planned.deb === deb)),
      all,
      converted: lacking.flat(),
    };
  } finally {
    sources.close();
  }
}

export async function importPackages(
  root: Root,
  targets: ImportTarget[],
  options: ImportOptions,
): Promise<ImportResult> {
  for (const tool of ['dpkg-deb', 'patchelf', 'gensquashfs'] as const) toolPath(tool);
  try {
    const result = await withDownloads(root, () =>
      withWorkspace(root, (workspace) => importOnce(root, targets, options, workspace)),
    );
    // After a failure or a dry run, the next try needs what was downloaded.
    if (!options.dryRun) pruneDownloads(root, new Set(result.all.map(({ deb }) => deb.sha256)));
    return result;
  } catch (error) {
    // Debian deletes a file soon after a newer version replaces it, so the indexes at hand may be behind.
    // They may also be older than a lock.
    const mayBeBehind =
      error instanceof DebGoneError ||
      (error instanceof RopkgError && /^apt-helper failed.*(404|not found|Failed to stat)/i.test(error.message));
    if (options.refresh || !mayBeBehind) throw error;
    return importPackages(root, targets, { ...options, refresh: true });
  }
}
