/** Deletes what nothing needs. It writes nothing, so it works on a full disk. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { isTemporary, listIfPresent, removeFile, removeTree, sizeOfTree } from '../base/fs/files';
import type { LockFile } from '../base/fs/locks';
import { derivedImage, derivedRecordFile, findDerived } from './derived';
import { listDistri } from './distri';
import {
  currentGeneration,
  type Generation,
  generationFile,
  generationNumbers,
  tryReadGeneration,
} from './generations';
import { exclusively, isHeld, PIN_GATE, pinFile } from './locking';
import { findWholeManifest, listStore } from './packages';
import { listPartials } from './partials';
import type { Root } from './root';
import { shippedFileOf, shippedFilesOf } from './shipped';
import { abandonedWorkspaces } from './workspace';

export interface GcOptions {
  /** Generations may go, except for this many of the newest. */
  keep?: number | undefined;
  /** Generations may go if they are older than this many milliseconds. With `keep`, both must allow it. */
  olderThan?: number | undefined;
  /** Generations that stay in any case. */
  spared?: (number | undefined)[] | undefined;
  /** Empty the root's cache folder too. */
  caches?: boolean | undefined;
  dryRun?: boolean | undefined;
  /** Further packages to keep, with their closures. It is called when no new pin can be taken. */
  inUse(): Iterable<string>;
  report: Report;
}

export interface Collected {
  generations: number[];
  packages: string[];
  bytes: number;
}

type IsPinned = (fullName: string) => boolean;

/** The current generation always stays. One whose file is damaged is of no use, and goes. */
function sortGenerations(
  root: Root,
  { keep, olderThan, spared = [] }: GcOptions,
): { live: Set<string>; doomed: number[] } {
  const current = currentGeneration(root);
  const newestFirst = generationNumbers(root).reverse();
  const mayGo = (generation: Generation, place: number): boolean =>
    (keep !== undefined || olderThan !== undefined) &&
    !spared.includes(generation.number) &&
    place >= (keep ?? 0) &&
    Date.now() - Date.parse(generation.created) >= (olderThan ?? Number.NEGATIVE_INFINITY);
  const live = new Set<string>();
  const doomed = newestFirst.filter((number, place) => {
    const generation = number === current.number ? current : tryReadGeneration(root, number);
    if (!generation || (generation !== current && mayGo(generation, place))) return true;
    for (const { fullName } of generation.packages) live.add(fullName);
    return false;
  });
  return { live, doomed: doomed.reverse() };
}

/** What commands that were killed have left, and derived files whose packages are going. */
function findLeftovers(root: Root, isPinned: IsPinned, live: Set<string>, caches: boolean): string[] {
  const within = (folder: string, isLeft: (name: string) => boolean): string[] =>
    listIfPresent(folder)
      .filter(isLeft)
      .map((name) => join(folder, name));
  const work = abandonedWorkspaces(root);
  const derived = listIfPresent(root.derived).map((name) => name.split('.')[0] as string);
  const outdated = [...new Set(derived)].filter(
    (key) => !findDerived(root, key)?.inputs.every((fullName) => live.has(fullName)),
  );
  return [
    ...[root.images, root.state, root.generations, root.config].flatMap((folder) => within(folder, isTemporary)),
    ...listPartials(root).flatMap(({ path, fullName }) => (isPinned(fullName) ? [] : path)),
    ...outdated.flatMap((key) => [derivedRecordFile(root, key), derivedImage(root, key)]),
    ...work,
    ...(caches ? [] : shippedFilesOf(root, (fullName) => !live.has(fullName) && !isPinned(fullName))),
    // An import that is at work needs its downloads.
    ...(caches && work.length === listIfPresent(root.work).length ? [root.cache] : []),
  ];
}

function sweep(root: Root, isPinned: IsPinned, options: GcOptions): Collected {
  const { live, doomed } = sortGenerations(root, options);
  // No generation names distri's packages, and they are not ours to delete.
  const foreign = new Set(listDistri(root));
  const candidates = [...new Set([...listStore(root), ...listStore(root, '.squashfs')])].filter(
    (fullName) => !live.has(fullName) && !foreign.has(fullName),
  );
  const pinned = new Set(candidates.filter(isPinned));
  const used = new Set(candidates.length > 0 ? options.inUse() : []);
  for (const fullName of candidates.filter((each) => used.has(each) || pinned.has(each))) {
    for (const each of findWholeManifest(root, fullName)?.closure ?? [fullName]) live.add(each);
  }
  const servesLive = (fullName: string): boolean =>
    findWholeManifest(root, fullName)?.debugFor?.some((each) => live.has(each)) ?? false;
  const packages = candidates.filter((fullName) => !live.has(fullName) && !servesLive(fullName)).sort();
  // In this order, a gc that is cut off leaves no generation without its packages, and no manifest without its image.
  const files = [
    ...doomed.map((number) => generationFile(root, number)),
    ...packages.flatMap((fullName) => [root.manifest(fullName), root.image(fullName)]),
  ];
  const leftovers = findLeftovers(root, isPinned, live, options.caches ?? false);
  const bytes = [...files, ...leftovers].reduce((sum, path) => sum + sizeOfTree(path), 0);
  if (!options.dryRun) {
    files.forEach(removeFile);
    leftovers.forEach(removeTree);
  }
  return { generations: doomed, packages, bytes };
}

/** Any user can keep the gate from closing. Locking each name that is asked about is as safe, and only slower. */
function holdOffPins(pins: LockFile, report: Report): IsPinned {
  try {
    pins.lock(PIN_GATE, 'exclusive');
    return (fullName) => isHeld(pins, fullName);
  } catch (error) {
    if (!(error instanceof RopkgError && error.code === 'busy')) throw error;
    report({ type: 'warning', message: `${error.message}; the packages that it has locked are kept` });
    return (fullName) => !pins.tryLock(fullName, 'exclusive');
  }
}

/** Deletes those of the packages that no process has pinned. The caller knows that nothing else needs them. */
export function deleteUnpinned(root: Root, fullNames: string[], report: Report): void {
  const pins = pinFile(root);
  try {
    const isPinned = holdOffPins(pins, report);
    const needed = new Set(
      fullNames.filter(isPinned).flatMap((each) => findWholeManifest(root, each)?.closure ?? each),
    );
    const doomed = fullNames.filter((each) => !needed.has(each));
    const manifests = doomed.flatMap((each) => findWholeManifest(root, each) ?? []);
    const files = [
      ...doomed.flatMap((each) => [root.manifest(each), root.image(each)]),
      ...manifests.flatMap((manifest) => shippedFileOf(root, manifest) ?? []),
    ];
    exclusively(root, () => files.forEach(removeFile));
  } finally {
    pins.close();
  }
}

export function collectGarbage(root: Root, options: GcOptions): Collected {
  if (!existsSync(root.state) && !existsSync(root.images)) return { generations: [], packages: [], bytes: 0 };
  const pins = pinFile(root);
  try {
    const isPinned = holdOffPins(pins, options.report);
    return exclusively(root, () => sweep(root, isPinned, options));
  } finally {
    pins.close();
  }
}
