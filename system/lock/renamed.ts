/**
 * A tag depends on the version of ropkg's conversion, so a lock's .deb files may have other full names here.
 * The root remembers those, and the lock stays as it is.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import type { Request, Selection } from '../../store/generations';
import { isFullName, isLockedAs, type PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { requirementKey } from '../config/config';
import { debsOf, findAmbiguous, packagesFor } from './closures';
import type { Lock, LockedPackage } from './lockfile';

const folderOf = (root: Root): string => join(root.state, 'renamed');

export function hasRenamed(root: Root): boolean {
  return existsSync(folderOf(root));
}

export function rememberRenamed(root: Root, lockedName: string, localName: string): void {
  writeAtomically(join(makeFolder(folderOf(root)), lockedName), localName);
}

/** Drops the records of packages that have left the store. */
export function pruneRenamed(root: Root): void {
  for (const path of listIfPresent(folderOf(root)).flatMap((name) =>
    isFullName(name) ? join(folderOf(root), name) : [],
  )) {
    const localName = readIfPresent(path) ?? '';
    if (!isFullName(localName) || !existsSync(root.manifest(localName))) removeFile(path);
  }
}

/** What a locked package was last imported as, under whichever lock. */
export function readRenamed(root: Root, { fullName, source }: Request): string | undefined {
  const name = source.kind === 'debian' ? readIfPresent(join(folderOf(root), fullName)) : undefined;
  return isFullName(name) ? name : undefined;
}

/** The locked packages for each member of a stored closure. Undefined unless all are made from locked files. */
function counterparts(root: Root, lock: Lock, lockedName: string, localName: string): LockedPackage[] | undefined {
  const candidates = packagesFor(lock, lockedName).map((entry) => ({ entry, debs: debsOf(entry) }));
  const madeLike = (local: PackageSummary | undefined): LockedPackage[] =>
    candidates
      .filter(
        ({ debs }) =>
          local && debs.some((deb) => isLockedAs(deb, local.deb ?? { name: local.name, version: local.version })),
      )
      .map(({ entry }) => entry);
  const top = findWholeManifest(root, localName);
  if (!top || !madeLike(top).some(({ fullName }) => fullName === lockedName)) return undefined;
  const found = top.closure.map((each) => madeLike(findWholeManifest(root, each)));
  return found.every((some) => some.length > 0) ? found.flat() : undefined;
}

/** A request of the lock, with the full name that its files have in this root. */
export function localRequest(root: Root, lock: Lock, request: Request): Request {
  const fullName = readRenamed(root, request);
  return fullName && counterparts(root, lock, request.fullName, fullName) ? { ...request, fullName } : request;
}

/** The lock for a selection. What `old` has under other full names keeps those. */
export function lockFor(root: Root, selection: Selection, old: Lock | undefined): Lock {
  const oldRequests = new Map(old?.requests.map((request) => [requirementKey(request), request]));
  const renamed = new Map<string, LockedPackage[]>();
  const requests = selection.requests.map((request) => {
    const before = oldRequests.get(requirementKey(request));
    if (!old || !before || before.fullName === request.fullName) return request;
    const isRenamed = readRenamed(root, before) === request.fullName;
    const locked = isRenamed && counterparts(root, old, before.fullName, request.fullName);
    if (!locked) return request;
    renamed.set(before.fullName, locked);
    return before;
  });
  const isKept = (request: Request): boolean => oldRequests.get(requirementKey(request))?.fullName === request.fullName;
  if (old && renamed.size > 0 && requests.length === oldRequests.size && requests.every(isKept)) return old;

  const closureOf = ({ fullName }: Request): string[] =>
    renamed.get(fullName)?.map((each) => each.fullName) ?? findWholeManifest(root, fullName)?.closure ?? [];
  const oldDebs = new Map(old?.packages.map(({ fullName, deb }) => [fullName, deb]));
  const needed = renamed.size > 0 ? new Set(requests.flatMap(closureOf)) : undefined;
  const entries = new Map<string, LockedPackage>();
  for (const { fullName, sha256, deb } of [...selection.packages, ...[...renamed.values()].flat()])
    if (needed?.has(fullName) ?? true) entries.set(fullName, { fullName, sha256, deb: deb ?? oldDebs.get(fullName) });
  const imported = requests.filter(({ source }) => source.kind === 'debian');
  const ambiguous = findAmbiguous(imported.length > 0 ? [...entries.values()] : []);
  for (const request of ambiguous.size > 0 ? imported : []) {
    const uses = [...new Set(closureOf(request))].filter((each) => ambiguous.has(each)).sort();
    const entry = entries.get(request.fullName);
    if (entry && uses.length > 0) entry.uses = uses;
  }
  return { requests, packages: [...entries.values()] };
}
