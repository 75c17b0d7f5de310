/** Which .deb files a lock names for each of its requests. */
import { groupBy } from '../../base/collections';
import type { LockedDeb } from '../../store/manifest';
import { readingsOf } from '../../store/names';
import { compareVersions } from '../../store/versions';
import type { Lock, LockedPackage } from './lockfile';

/** Where no file is recorded, the full name still gives the version. */
export function debsOf({ fullName, deb }: LockedPackage): LockedDeb[] {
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

/** The lock's packages that may be in the closure of one of them. */
export function packagesFor({ packages }: Lock, fullName: string): LockedPackage[] {
  const uses = new Set(packages.find((each) => each.fullName === fullName)?.uses);
  const settled = new Set(packages.filter((each) => uses.has(each.fullName)).map(slotOf));
  const arches = new Set(readingsOf(fullName).map(({ arch }) => arch));
  return packages.filter(
    (each) =>
      readingsOf(each.fullName).some(({ arch }) => arches.has(arch)) &&
      (uses.has(each.fullName) || !settled.has(slotOf(each))),
  );
}
