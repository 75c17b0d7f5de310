/**
 * Checks that the packages which `Resolver` picks one by one fit together, and looks for others where they do not.
 * Most closures pass, and so share their packages with every other closure.
 */
import { RopkgError } from '../../base/errors';
import { type Deb, isNamedBy, type Relation, showRelations } from '../deb/control';
import type { PackageIndex } from '../index/apt-index';
import { findClashes, isRuledOut } from './clashes';
import { type Need, searchClosure } from './closure-search';
import type { LockedDebs } from './locked-debs';
import { Resolver } from './resolver';

export interface ClosureOptions {
  arch: string;
  recommends: boolean;
  /** The only files that may be taken. */
  locked?: LockedDebs | undefined;
  /** Which of a package's dependencies count. */
  follows(group: Relation[]): boolean;
}

/** What a search may do that apt would not. */
interface Latitude {
  /** Take a version that is not the best of its name. */
  anyVersion: boolean;
  ignoresConflicts: boolean;
}

const LATITUDES: Latitude[] = [
  { anyVersion: false, ignoresConflicts: false },
  { anyVersion: true, ignoresConflicts: false },
  { anyVersion: true, ignoresConflicts: true },
];

function remembering<Key, Value>(find: (key: Key) => Value): (key: Key) => Value {
  const known = new Map<Key, Value>();
  return (key): Value => {
    const value = known.get(key) ?? find(key);
    known.set(key, value);
    return value;
  };
}

export class ClosureChooser {
  readonly #indexes: PackageIndex[];
  readonly #options: ClosureOptions;
  readonly #resolver: Resolver;
  readonly #usualNeeds = remembering((deb: Deb) =>
    this.#resolver.dependencies(deb, this.#options.recommends, deb.depends.filter(this.#options.follows)),
  );
  readonly #named = remembering((name: string) => this.#indexes.flatMap((index) => index.named(name)));
  readonly #ruledOutBy = remembering((deb: Deb) => this.#findRuledOut(deb));

  constructor(indexes: PackageIndex[], options: ClosureOptions) {
    this.#indexes = indexes;
    this.#options = options;
    this.#resolver = new Resolver(indexes, options.arch, options.locked);
  }

  /** The packages that the closure must keep to. Undefined if the usual choices stand, since they fit or nothing does. */
  choose(top: Deb): Deb[] | undefined {
    const usual = this.#usualClosure(top);
    const isAsApt = usual?.every((deb) => this.#isBest(deb, top));
    if (usual && isAsApt && findClashes(usual, this.#options.arch).length === 0) return undefined;
    for (const latitude of LATITUDES) {
      const found = searchClosure({
        top: this.#firstCopyOf(top),
        needsOf: remembering((deb: Deb) => this.#needsOf(deb, top, latitude)),
        ruledOutBy: latitude.ignoresConflicts ? (): Deb[] => [] : this.#ruledOutBy,
      });
      if (found) return found;
    }
    // An earlier release may have locked both versions.
    if (!this.#options.locked) for (const deb of usual ?? []) this.#checkRanges(deb);
    return undefined;
  }

  /** Undefined if a dependency cannot be met. The planner meets that error too, and reports it. */
  #usualClosure(top: Deb): Deb[] | undefined {
    const closure = new Set([top]);
    try {
      for (const deb of closure) for (const need of this.#usualNeeds(deb)) closure.add(need);
    } catch (error) {
      if (error instanceof RopkgError && error.code === 'not-found') return undefined;
      throw error;
    }
    return [...closure];
  }

  /** Whether it is what apt calls its name's candidate. */
  #isBest(deb: Deb, top: Deb): boolean {
    const best = deb.name === top.name ? top : this.#named(deb.name).find((each) => this.#resolver.isAllowed(each));
    return deb.sha256 === best?.sha256;
  }

  /** Two suites often offer the same file, and the search tells packages apart by identity. */
  #firstCopyOf(deb: Deb): Deb {
    return this.#named(deb.name).find(({ sha256 }) => sha256 === deb.sha256) ?? deb;
  }

  #findRuledOut(deb: Deb): Deb[] {
    return [...deb.breaks, ...deb.conflicts].flatMap((relation) => {
      const providers = this.#indexes.flatMap((index) => index.providing(relation.name));
      return [...this.#named(relation.name), ...providers]
        .filter((other) => isRuledOut(deb, relation, other, this.#options.arch))
        .map((other) => this.#firstCopyOf(other));
    });
  }

  #needsOf(owner: Deb, top: Deb, { anyVersion }: Latitude): Need[] {
    const { recommends, locked, follows } = this.#options;
    // A package that is pinned out was asked for by its version, and may need others of its kind.
    const mayBeTaken = (deb: Deb): boolean =>
      locked ? locked.has(deb) : deb.sha256 === top.sha256 || owner.isPinnedOut === true || !deb.isPinnedOut;
    const toNeed = (relations: Relation[], isOptional: boolean): Need => {
      const offers = relations.flatMap((relation) => this.#resolver.offers(relation));
      const fitting = [...new Set(offers.map((deb) => this.#firstCopyOf(deb)))].filter(mayBeTaken);
      const best = fitting.filter((deb) => this.#isBest(deb, top));
      const others = anyVersion ? fitting.filter((deb) => !best.includes(deb)) : [];
      return { owner, options: [...best, ...others], isOptional };
    };
    return [
      ...owner.depends.filter(follows).map((group) => toNeed(group, false)),
      ...(recommends ? owner.recommends.map((group) => toNeed(group, true)) : []),
    ];
  }

  /** Two bounds on one name are one range. A package that gets one version for each has none that it can work with. */
  #checkRanges(deb: Deb): void {
    for (const { kind, other } of findClashes(this.#usualNeeds(deb), this.#options.arch)) {
      const bounds = deb.depends.filter((group) => group.every(({ name }) => name === other.name));
      const isInRange = (offer: Deb): boolean => bounds.every((group) => group.some((each) => isNamedBy(each, offer)));
      const offers = this.#named(other.name);
      if (kind !== 'versions' || offers.some(isInRange)) continue;
      const range = bounds.map(showRelations).join(', ');
      throw new RopkgError('not-found', `${deb.name} needs ${range}, and no source offers a version in that range`, {
        hint: `the sources have ${[...new Set(offers.map(({ version }) => version))].join(', ')}.`,
      });
    }
  }
}
