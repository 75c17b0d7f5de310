/** Finds what dpkg would refuse in a set of packages: two versions of one name, Conflicts and Breaks. */
import { groupBy } from '../../base/collections';
import { type Deb, isNamedBy, isProvidedFor, type Relation } from '../deb/control';

export interface Clash {
  kind: 'versions' | 'breaks' | 'conflicts';
  /** For Breaks and Conflicts, the package that has the field. */
  deb: Deb;
  other: Deb;
}

/** A package may provide what it conflicts with, to say that there can be only one of its kind. */
export function isRuledOut(deb: Deb, relation: Relation, other: Deb, arch: string): boolean {
  if (other.name === deb.name || ![undefined, 'any', arch].includes(relation.qualifier)) return false;
  return isNamedBy(relation, other) || isProvidedFor(relation, other);
}

export function findClashes(debs: Deb[], arch: string): Clash[] {
  const offers = debs.flatMap((deb) => [deb, ...deb.provides].map(({ name }) => ({ name, deb })));
  const byName = groupBy(offers, ({ name }) => name);
  const offering = (name: string): Deb[] => byName.get(name)?.map(({ deb }) => deb) ?? [];
  const clashes: Clash[] = [];
  for (const deb of debs) {
    const first = offering(deb.name).find(({ name }) => name === deb.name);
    if (first && first.sha256 !== deb.sha256) clashes.push({ kind: 'versions', deb: first, other: deb });
    for (const kind of ['breaks', 'conflicts'] as const)
      for (const relation of deb[kind])
        for (const other of offering(relation.name))
          if (isRuledOut(deb, relation, other, arch)) clashes.push({ kind, deb, other });
  }
  return clashes;
}

export function showClash({ kind, deb, other }: Clash): string {
  if (kind === 'versions') return `${deb.name} is there as both ${deb.version} and ${other.version}`;
  return `${deb.name} ${deb.version} ${kind === 'breaks' ? 'breaks' : 'conflicts with'} ${other.name} ${other.version}`;
}
