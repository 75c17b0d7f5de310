/** The lock beside a root's own system.toml, which follows its generation. */
import { ignoring } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { isTree, type Request, type Selection } from '../../store/generations';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { requirementKey } from '../config/config';
import { readBuild } from './builds';
import { findAmbiguous } from './closures';
import { type Lock, type LockedPackage, type LockedRequest, lockPathOf } from './lock';
import { readLock } from './lockfile';
import { counterparts, hasRenamed, readRenamed } from './renamed';
import { writeLock } from './write';

const loadEntries = lazy<typeof import('./entries')>(() => require('./entries'));

/** What `old` has under other full names keeps those. It reads few manifests, so most rows do not say what they need. */
export function lockFor(root: Root, selection: Selection, old: Lock | undefined): Lock {
  const oldRequests = new Map(old?.requests.map((request) => [requirementKey(request), request]));
  const renamed = new Map<string, LockedPackage[]>();
  const requests = selection.requests.map((selected): LockedRequest => {
    const before = oldRequests.get(requirementKey(selected));
    const isSame = before?.fullName === selected.fullName;
    const inputs = selected.source.kind === 'recipe' && (readBuild(root, selected.fullName) ?? (isSame && before));
    const request = inputs
      ? { ...selected, recipe: inputs.recipe, tools: inputs.tools, conda: inputs.conda }
      : selected;
    if (!old || !before || isSame) return request;
    const isRenamed = readRenamed(root, before) === request.fullName;
    const locked = isRenamed && counterparts(root, old, before);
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
  for (const { fullName, sha256, deb, upstream } of [...selection.packages, ...[...renamed.values()].flat()])
    if (needed?.has(fullName) ?? true)
      entries.set(fullName, { fullName, sha256, deb: deb ?? oldDebs.get(fullName), upstream });
  // A .deb file says what it needs, and a tree does not.
  for (const { fullName } of requests.filter(({ source }) => isTree(source)))
    for (const row of renamed.get(fullName) ?? new (loadEntries().Rows)(root).closureOf(fullName) ?? [])
      entries.set(row.fullName, row);
  const imported = requests.filter(({ source }) => source.kind === 'debian');
  const ambiguous = findAmbiguous(imported.length > 0 ? [...entries.values()] : []);
  for (const request of ambiguous.size > 0 ? imported : []) {
    const uses = [...new Set(closureOf(request))].filter((each) => ambiguous.has(each)).sort();
    const entry = entries.get(request.fullName);
    if (entry && uses.length > 0) entry.uses = uses;
  }
  return { requests, packages: [...entries.values()] };
}

export function writeRootLock(root: Root, selection: Selection): void {
  const path = lockPathOf(root.systemFile);
  const oldMatters = hasRenamed(root) || selection.requests.some(({ source }) => source.kind === 'recipe');
  // A lock that is damaged is simply replaced.
  const old = oldMatters ? ignoring(['invalid', 'conflict', 'too-large'], () => readLock(path)) : undefined;
  const next = lockFor(root, selection, old);
  if (next !== old) writeLock(path, next);
}
