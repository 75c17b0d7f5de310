/** What differs between two selections. */
import { groupBy } from '../../base/collections';
import { sortedUnique } from '../../base/text/text';
import { newestFirst, type PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';

type Packages = { packages: PackageSummary[] };

export interface Difference {
  added: PackageSummary[];
  removed: PackageSummary[];
  /** Another version, revision or build of the same name and architecture. */
  changed: { from: PackageSummary; to: PackageSummary }[];
}

function onlyIn(a: Packages, b: Packages): PackageSummary[] {
  const others = new Set(b.packages.map((each) => each.fullName));
  return a.packages.filter((each) => !others.has(each.fullName));
}

export function difference(before: Packages, after: Packages): Difference {
  const leaving = groupBy(onlyIn(before, after), ({ name, arch }) => `${name}:${arch}`);
  for (const versions of leaving.values()) versions.sort(newestFirst);
  const result: Difference = { added: [], removed: [], changed: [] };
  for (const to of onlyIn(after, before)) {
    const from = leaving.get(`${to.name}:${to.arch}`)?.shift();
    if (from) result.changed.push({ from, to });
    else result.added.push(to);
  }
  return { ...result, removed: [...leaving.values()].flat() };
}

/** Commands and library names that `before` has and `after` lacks. Things outside the store may depend on them. */
export function losses(root: Root, before: Packages, after: Packages): { commands: string[]; sonames: string[] } {
  const manifestsOf = (packages: PackageSummary[]): { commands: string[]; sonames: string[] }[] =>
    packages.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
  const leaving = manifestsOf(onlyIn(before, after));
  const staying = leaving.length > 0 ? manifestsOf(after.packages) : [];
  const lost = (kind: 'commands' | 'sonames'): string[] => {
    const kept = new Set(staying.flatMap((each) => each[kind]));
    return sortedUnique(leaving.flatMap((each) => each[kind])).filter((name) => !kept.has(name));
  };
  return { commands: lost('commands'), sonames: lost('sonames') };
}
