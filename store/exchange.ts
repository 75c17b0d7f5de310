import { compareText } from '../base/text/text';
import type { Selection } from './generations';
import { findGuestClosures, type GuestClosures, guestsOf, withoutClaims } from './guests';
import type { PackageSummary } from './manifest';
import { HOST_ARCH } from './names';
import { findWholeManifest } from './packages';
import type { Root } from './root';
import { compareVersions } from './versions';

/** Packages that are seen together: a generation, or the closure of one `run`. */
export interface PackageSet {
  packages: PackageSummary[];
  /** The full names of those that were asked for. */
  asked: ReadonlySet<string>;
  /** The chosen package, by the name of the alternative. */
  alternatives: Record<string, string>;
  guests?: GuestClosures | undefined;
}

export function setOf(root: Root, { packages, requests, alternatives }: Omit<Selection, 'settings'>): PackageSet {
  const asked = requests.map((request) => request.fullName);
  const closureOf = (fullName: string): string[] => findWholeManifest(root, fullName)?.closure ?? [fullName];
  const guests = findGuestClosures(packages, asked, guestsOf(requests), closureOf);
  return { packages, asked: new Set(asked), alternatives, guests };
}

/** The packages in the order in which they win a path that several offer. The order is total. Those for another machine come last. */
export function rank({ packages, asked, guests }: PackageSet): PackageSummary[] {
  const standing = ({ fullName }: PackageSummary): number => {
    if (asked.has(fullName)) return 3;
    if (guests?.parts.has(fullName)) return 2;
    return guests?.yielding.has(fullName) ? 0 : 1;
  };
  return (guests ? withoutClaims(packages, guests) : packages).toSorted(
    (a, b) =>
      Number(b.arch === HOST_ARCH) - Number(a.arch === HOST_ARCH) ||
      standing(b) - standing(a) ||
      b.revision - a.revision ||
      compareVersions(b.version, a.version) ||
      compareText(a.name, b.name) ||
      compareText(a.fullName, b.fullName),
  );
}

/** Whether `challenger` takes a path from a package that ranks higher, by Debian's Replaces. */
export function displaces(challenger: PackageSummary, holder: PackageSummary): boolean {
  return (
    challenger.rules?.replaces?.includes(holder.name) === true && !holder.rules?.replaces?.includes(challenger.name)
  );
}

/** A package's file that goes before all others at `at`. Both paths are relative to the top of an image. */
export interface Override {
  owner: PackageSummary;
  from: string;
  at: string;
}

/** A command in `out/bin` has its wrapper in `bin`. */
function withWrapper(override: Override): Override[] {
  const wrapper = (path: string): string | undefined => /^out\/(?:local\/)?(?:s?bin|games)\/([^/]+)$/.exec(path)?.[1];
  const from = wrapper(override.from);
  const at = wrapper(override.at);
  return from && at ? [override, { owner: override.owner, from: `bin/${from}`, at: `bin/${at}` }] : [override];
}

/** For each alternative, the package that has it: the user's choice, else the highest priority, else the rank. */
export function chooseAlternatives(
  ranked: PackageSummary[],
  choices: Record<string, string>,
): Map<string, { owner: PackageSummary; paths: string[] }> {
  const best = new Map<string, { owner: PackageSummary; priority: number; paths: string[] }>();
  for (const owner of ranked) {
    for (const { name, paths, priority: own } of owner.rules?.alternatives ?? []) {
      const priority = Object.hasOwn(choices, name) && choices[name] === owner.name ? Number.POSITIVE_INFINITY : own;
      if (priority > (best.get(name)?.priority ?? Number.NEGATIVE_INFINITY)) best.set(name, { owner, priority, paths });
    }
  }
  return best;
}

/** What diversions and alternatives change in the plain ranking, strongest first. */
export function overridesOf(ranked: PackageSummary[], choices: Record<string, string>): Override[] {
  const overrides: Override[] = [];
  for (const diverter of ranked) {
    for (const { path, to } of diverter.rules?.diversions ?? []) {
      overrides.push({ owner: diverter, from: path, at: path });
      for (const owner of ranked) if (owner.name !== diverter.name) overrides.push({ owner, from: path, at: to });
    }
  }
  for (const { owner, paths } of chooseAlternatives(ranked, choices).values()) {
    for (const path of paths) overrides.push({ owner, from: path, at: path });
  }
  return overrides.flatMap(withWrapper);
}
