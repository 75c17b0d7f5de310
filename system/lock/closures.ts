/** Which packages, and so which .deb files, a lock names for each of its requests. */
import { groupBy } from '../../base/collections';
import { sortedUnique } from '../../base/text/text';
import { type LockedDeb, toLockedDeb } from '../../store/manifest';
import { readingsOf } from '../../store/names';
import { compareVersions } from '../../store/versions';
import type { Lock, LockedPackage } from './lock';

/** Where no file is recorded, the full name still gives the version. */
export function debsOf({ fullName, deb, upstream }: LockedPackage): LockedDeb[] {
  if (upstream) return [];
  return deb ? [deb] : readingsOf(fullName).map(({ name, version }) => ({ name, version }));
}

function slotOf({ fullName }: LockedPackage): string {
  const [reading] = readingsOf(fullName);
  return `${reading?.name}:${reading?.arch}`;
}

/** The full names of the packages that are locked in more than one version. */
export function findAmbiguous(packages: LockedPackage[]): Set<string> {
  const tagged = packages.filter(({ fullName }) => /\.[a-z0-9]{8}$/.test(fullName));
  const slots = groupBy(tagged, slotOf);
  const differ = (some: LockedPackage[]): boolean =>
    some.length > 1 && new Set(some.map((each) => JSON.stringify(debsOf(each)))).size > 1;
  return new Set([...slots.values()].filter(differ).flatMap((some) => some.map(({ fullName }) => fullName)));
}

/** Guesses for a missing `uses`: the oldest version of each ambiguous package, then the second oldest, and so on. */
export function guessUses(packages: LockedPackage[]): string[][] {
  const ambiguous = findAmbiguous(packages);
  const versionOf = (each: LockedPackage): string => debsOf(each)[0]?.version ?? '';
  const oldestFirst = packages
    .filter(({ fullName }) => ambiguous.has(fullName))
    .sort((a, b) => compareVersions(versionOf(a), versionOf(b)));
  const lists = [...groupBy(oldestFirst, slotOf).values()].map((some) => some.map(({ fullName }) => fullName));
  return Array.from({ length: Math.max(0, ...lists.map((names) => names.length)) }, (_, rank) =>
    lists.map((names) => (names[rank] ?? names.at(-1)) as string),
  );
}

const rowsByLock = new WeakMap<Lock, Map<string, LockedPackage>>();

export function findPackage(lock: Lock, fullName: string): LockedPackage | undefined {
  const rows = rowsByLock.get(lock) ?? new Map(lock.packages.map((each) => [each.fullName, each]));
  rowsByLock.set(lock, rows);
  return rows.get(fullName);
}

/** Undefined if the lock does not say what the package needs. */
export function exactClosure(lock: Lock, fullName: string): LockedPackage[] | undefined {
  const closure: LockedPackage[] = [];
  const names = new Set([fullName]);
  for (const name of names) {
    const row = findPackage(lock, name);
    if (!row?.needs) return undefined;
    closure.push(row);
    for (const need of row.needs) names.add(need);
  }
  return closure;
}

/** The closure of one of the lock's packages. Where the lock does not say, all that may be in it. */
export function packagesFor(lock: Lock, fullName: string): LockedPackage[] {
  const exact = exactClosure(lock, fullName);
  if (exact) return exact;
  const uses = new Set(findPackage(lock, fullName)?.uses);
  const settled = new Set(lock.packages.filter((each) => uses.has(each.fullName)).map(slotOf));
  const arches = new Set(readingsOf(fullName).map(({ arch }) => arch));
  return lock.packages.filter(
    (each) =>
      readingsOf(each.fullName).some(({ arch }) => arches.has(arch)) &&
      (uses.has(each.fullName) || !settled.has(slotOf(each))),
  );
}

/**
 * Divides items so that those in one group agree on the version of every name. Each group can then be imported at once.
 * `debs` is all that its members name.
 */
export function groupByAgreement<Item>(
  items: Item[],
  debsFor: (item: Item) => LockedDeb[],
): { members: Item[]; debs: LockedDeb[] }[] {
  const groups: { members: Item[]; byName: Map<string, LockedDeb[]> }[] = [];
  const show = (debs: LockedDeb[]): string => sortedUnique(debs.map((deb) => JSON.stringify(toLockedDeb(deb)))).join();
  for (const item of items) {
    const own = [...groupBy(debsFor(item), ({ name }) => name)];
    let group = groups.find(({ byName }) => own.every(([name, debs]) => show(byName.get(name) ?? debs) === show(debs)));
    if (!group) {
      group = { members: [], byName: new Map() };
      groups.push(group);
    }
    group.members.push(item);
    for (const [name, debs] of own) group.byName.set(name, debs);
  }
  return groups.map(({ members, byName }) => ({ members, debs: [...byName.values()].flat() }));
}
