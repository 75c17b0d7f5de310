/** What an import is given, and what it gives. */
import { compareText } from '../base/text/text';
import type { RepositorySpec } from '../mirror/client/repository';
import type { Pins } from '../store/locking';
import type { LockedDeb } from '../store/manifest';
import type { Identity, Query } from '../store/names';
import type { SourceOptions } from './resolve/sources';
import type { Turns } from './tasks';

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
  /** Listed repositories. Those that are signed serve as caches of images. */
  repositories?: RepositorySpec[] | undefined;
  pins: Pins;
}

export interface NameTarget extends Query {
  /** The full name that a lock has for it. */
  lockedAs?: string | undefined;
}

/** A name in the sources, or the path of a .deb file. */
export type ImportTarget = NameTarget | { file: string };

/** After a dry run, the store may not have it. */
export interface Imported extends Identity {
  fullName: string;
  summary: string;
  deb: LockedDeb;
  /** Full names, sorted. */
  depends: string[];
  /** Full names, sorted. */
  closure: string[];
}

/** A package that was asked for. */
export interface Top extends Imported {
  /** What apt would refuse in its closure, in words. */
  clash: string | undefined;
}

export interface ImportResult {
  /** One for each target, in order; undefined for an optional one that is not there. */
  tops: (Top | undefined)[];
  all: Imported[];
  /** Those that the store lacked. */
  converted: Imported[];
}

/** `results` has one entry for each group of the targets. The order of packages does not depend on where they came from. */
export function mergeResults<Target>(targets: Target[], results: Map<Target[], ImportResult>): ImportResult {
  const tops = new Map<Target, Top | undefined>();
  const all = new Map<string, Imported>();
  const converted = new Set<string>();
  for (const [members, result] of results) {
    for (const [index, target] of members.entries()) tops.set(target, result.tops[index]);
    for (const imported of result.all) all.set(imported.fullName, imported);
    for (const { fullName } of result.converted) converted.add(fullName);
  }
  const sorted = [...all.values()].sort((a, b) => compareText(a.fullName, b.fullName));
  return {
    tops: targets.map((target) => tops.get(target)),
    all: sorted,
    converted: sorted.filter(({ fullName }) => converted.has(fullName)),
  };
}
