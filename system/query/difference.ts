/** What differs between two selections. */
import { groupBy } from '../../base/collections';
import { bundledPackages } from '../../builder/conda/files';
import type { Generation } from '../../store/generations';
import { newestFirst, type PackageSummary } from '../../store/manifest';
import { showName, showRelease } from '../../store/names';

export type Packages = { packages: PackageSummary[] };

export interface Difference {
  added: PackageSummary[];
  removed: PackageSummary[];
  /** Another version, revision or build of the same name and architecture. */
  changed: { from: PackageSummary; to: PackageSummary }[];
}

export function onlyIn(a: Packages, b: Packages): PackageSummary[] {
  const others = new Set(b.packages.map((each) => each.fullName));
  return a.packages.filter((each) => !others.has(each.fullName));
}

/** The full names that were asked for and no longer are. Such a package may stay as another's dependency. */
export function droppedRequests(before: Generation, after: Generation): string[] {
  const asked = new Set(after.requests.map(({ fullName }) => fullName));
  return before.requests.flatMap(({ fullName }) => (asked.has(fullName) ? [] : fullName));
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

export interface ChangeLine {
  sign: '+' | '~' | '-';
  text: string;
}

/** Rebuilds beyond this many share a line. A change in libc rebuilds nearly everything. */
const MAX_REBUILT = 5;

function linesOf({ added, removed, changed }: Difference, ending: string): ChangeLine[] {
  const isRebuilt = ({ from, to }: Difference['changed'][number]): boolean => showRelease(from) === showRelease(to);
  const rebuilt = changed.filter(isRebuilt).map(({ to }) => to);
  const line = (sign: ChangeLine['sign'], each: PackageSummary, release = showRelease(each)): ChangeLine => ({
    sign,
    text: `${showName(each)} ${release}${ending}`,
  });
  return [
    ...added.map((each) => line('+', each)),
    ...changed
      .filter((each) => !isRebuilt(each))
      .map(({ from, to }) => line('~', to, `${showRelease(from)} -> ${showRelease(to)}`)),
    ...(rebuilt.length > MAX_REBUILT
      ? [{ sign: '~', text: `${rebuilt.length} rebuilt: ${rebuilt.map(showName).join(' ')}` } satisfies ChangeLine]
      : rebuilt.map((each) => line('~', each, `${showRelease(each)} (rebuilt)`))),
    ...removed.map((each) => line('-', each)),
  ];
}

/** What has changed among the dependencies inside a package's own image. */
function bundledLines({ from, to }: Difference['changed'][number]): ChangeLine[] {
  const inside = difference({ packages: bundledPackages(from) }, { packages: bundledPackages(to) });
  return linesOf(inside, ` (in ${to.name})`);
}

/** The one wording of a difference, for `diff`, dry runs and reports. `tools` are those of a lock's recipes. */
export function changeLines({ tools, ...packages }: Difference & { tools?: Difference }): ChangeLine[] {
  return [
    ...linesOf(packages, ''),
    ...packages.changed.flatMap(bundledLines),
    ...(tools ? linesOf(tools, ' (to build with)') : []),
  ];
}
