/**
 * A tag depends on the version of ropkg's conversion, so a lock's .deb files and recipes may have other full names here.
 * The root remembers those, and the lock stays as it is.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { listIfPresent, makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { isMade, type Request } from '../../store/generations';
import { isFullName, isLockedAs, type PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { debsOf, packagesFor } from './closures';
import type { Lock, LockedPackage } from './lock';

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

/** What a locked package was last made as, under whichever lock. */
export function readRenamed(root: Root, { fullName, source }: Request): string | undefined {
  const name = isMade(source) ? readIfPresent(join(folderOf(root), fullName)) : undefined;
  return isFullName(name) ? name : undefined;
}

/** The locked packages for each of these. Undefined unless all are made from files that `lockedName` may need. */
export function lockedLike(lock: Lock, lockedName: string, closure: PackageSummary[]): LockedPackage[] | undefined {
  const candidates = packagesFor(lock, lockedName).map((row) => ({ row, debs: debsOf(row) }));
  const found = closure.map(({ name, version, deb, upstream }) =>
    upstream
      ? candidates.filter(({ row }) => row.fullName === lockedName && isDeepStrictEqual(row.upstream, upstream))
      : candidates.filter(({ debs }) => debs.some((each) => isLockedAs(each, deb ?? { name, version }))),
  );
  const rows = found.flat().map(({ row }) => row);
  const isWhole = found.every((some) => some.length > 0) && rows.some(({ fullName }) => fullName === lockedName);
  return isWhole ? rows : undefined;
}

/** The locked packages for the closure that this root has made of a request, under another name. */
export function counterparts(root: Root, lock: Lock, request: Request): LockedPackage[] | undefined {
  const localName = readRenamed(root, request);
  const names = localName ? findWholeManifest(root, localName)?.closure : undefined;
  const closure = names?.flatMap((each) => findWholeManifest(root, each) ?? []);
  if (!closure || closure.length !== names?.length) return undefined;
  // The locked name of a build or a tree is a hash of its inputs, so the record alone is proof.
  return request.source.kind === 'debian'
    ? lockedLike(lock, request.fullName, closure)
    : packagesFor(lock, request.fullName);
}

/** A request of the lock, with the full name that its inputs have in this root. */
export function localRequest<Each extends Request>(root: Root, lock: Lock, request: Each): Each {
  const fullName = readRenamed(root, request);
  return fullName && counterparts(root, lock, request) ? { ...request, fullName } : request;
}
