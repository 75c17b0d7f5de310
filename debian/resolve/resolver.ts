/**
 * Chooses a package for each relation. A choice depends on the package that has the relation and on the indexes,
 * never on what else is being imported. `ClosureChooser` checks that the choices fit together.
 */
import { RopkgError } from '../../base/errors';
import { pinnedOutError } from '../archive/priorities';
import { type Deb, isNamedBy, isProvidedFor, type Relation, showRelations } from '../deb/control';
import type { PackageIndex } from '../index/apt-index';
import type { LockedDebs } from './locked-debs';

export class Resolver {
  readonly #packageIndexes: PackageIndex[];
  readonly #arch: string;
  readonly #locked: LockedDebs | undefined;
  readonly #certain = new Map<Deb, Set<Deb> | undefined>();

  /** An earlier index's packages go before a later one's. With `locked`, only its packages are chosen. */
  constructor(packageIndexes: PackageIndex[], arch: string, locked?: LockedDebs) {
    this.#locked = locked;
    this.#packageIndexes = packageIndexes;
    this.#arch = arch;
  }

  /** The real package if one fits, else those that provide the name. What is pinned out is at most a last resort. */
  candidates(relation: Relation, mayBePinnedOut = false): Deb[] {
    const allowed = this.#candidates(relation, (deb) => this.isAllowed(deb));
    return allowed.length === 0 && mayBePinnedOut ? this.#candidates(relation, () => true) : allowed;
  }

  /** A lock holds whatever the preferences of this host are. */
  isAllowed(deb: Deb): boolean {
    return !deb.isPinnedOut || (this.#locked?.has(deb) ?? false);
  }

  /** Every version that meets the relation, pinned out or not: those of the real package, and then the providers. */
  offers(relation: Relation): Deb[] {
    return [...this.#versionsFor(relation), ...this.#providersFor(relation)];
  }

  #isForThisArch({ qualifier }: Relation): boolean {
    return [undefined, 'any', 'native', this.#arch].includes(qualifier);
  }

  #versionsFor(relation: Relation): Deb[] {
    if (!this.#isForThisArch(relation)) return [];
    return this.#packageIndexes.flatMap((each) => each.named(relation.name)).filter((deb) => isNamedBy(relation, deb));
  }

  #providersFor(relation: Relation): Deb[] {
    if (!this.#isForThisArch(relation)) return [];
    return this.#packageIndexes
      .flatMap((each) => each.providing(relation.name))
      .filter((deb) => isProvidedFor(relation, deb));
  }

  #candidates(relation: Relation, isAllowed: (deb: Deb) => boolean): Deb[] {
    const real = this.#versionsFor(relation).find(isAllowed);
    if (real) return [real];
    const providers = this.#providersFor(relation).filter(isAllowed);
    return providers.filter((deb, index) => providers.findIndex((other) => other.name === deb.name) === index);
  }

  /** A Recommends that cannot be met is passed over, as apt does. `depends` are the relations to follow. */
  dependencies(deb: Deb, recommends: boolean, depends: Relation[][] = deb.depends): Deb[] {
    const chosen = depends.map((group) => {
      const choice = this.#choose(deb, group) ?? this.#options(group)[0];
      if (choice) return choice;
      // A package that is pinned out was asked for by its version, and may need others of its kind.
      const [pinnedOut] = group.flatMap((relation) => this.candidates(relation, true));
      if (pinnedOut && deb.isPinnedOut) return pinnedOut;
      if (pinnedOut) throw pinnedOutError(`${deb.name} needs ${showRelations(group)}`, pinnedOut);
      throw new RopkgError('not-found', `${deb.name} needs ${showRelations(group)}, which no source offers`, {
        hint: 'name its .deb file in the same command, or sources that have it with --sources.',
      });
    });
    const recommended = recommends ? deb.recommends.flatMap((group) => this.#choose(deb, group) ?? []) : [];
    return [...new Set([...chosen, ...recommended])].filter((each) => each !== deb);
  }

  #options(group: Relation[]): Deb[] {
    const locked = this.#locked;
    if (!locked) return group.flatMap((relation) => this.candidates(relation));
    const mayBeTaken = (deb: Deb): boolean => this.isAllowed(deb) && locked.hasName(deb.name);
    const options = group.flatMap((relation) => this.#candidates(relation, mayBeTaken));
    if (options.length > 0) return options;
    // The locked file may be gone, and its successor not fit.
    const unfit = group.find(
      ({ name }) =>
        locked.hasName(name) && !this.#packageIndexes.some((each) => each.named(name).some((deb) => locked.has(deb))),
    );
    if (unfit) throw locked.goneError(unfit.name);
    return [];
  }

  /** What the package has in any case, else the first alternative whose own needs can be met. */
  #choose(deb: Deb, group: Relation[]): Deb | undefined {
    if (group.some((relation) => isNamedBy(relation, deb) || isProvidedFor(relation, deb))) return deb;
    const options = this.#options(group);
    const certain = options.length > 1 ? this.#certainClosure(deb) : undefined;
    return options.find((option) => certain?.has(option)) ?? options.find((option) => this.#certainClosure(option));
  }

  /** All that a package needs through relations that leave no choice. Undefined if one of them cannot be met. */
  #certainClosure(start: Deb): Set<Deb> | undefined {
    if (this.#certain.has(start)) return this.#certain.get(start);
    let closure: Set<Deb> | undefined = new Set([start]);
    for (const deb of closure) {
      const known = this.#certain.get(deb);
      const options = known ? [] : deb.depends.map((group) => group.flatMap((relation) => this.candidates(relation)));
      for (const each of known ?? options.filter((some) => some.length === 1).flat()) closure.add(each);
      if (options.every((some) => some.length > 0)) continue;
      closure = undefined;
      break;
    }
    this.#certain.set(start, closure);
    return closure;
  }
}
