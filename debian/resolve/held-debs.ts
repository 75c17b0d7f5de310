/** Keeps an import to the versions of a lock, while some names move on and new packages come in. */
import { groupBy } from '../../base/collections';
import { isLockedAs, type LockedDeb } from '../../store/manifest';
import { compareVersions } from '../../store/versions';
import { type Deb, isNamedBy, type Relation } from '../deb/control';
import type { PackageIndex } from '../index/apt-index';
import { DebGoneError } from './locked-debs';

export interface Hold {
  /** Each is preferred to other versions of its name, wherever it fits. */
  debs: LockedDeb[];
  /** These names take their newest version all the same. */
  moving: string[];
  /** Fail rather than replace a file that the sources no longer have. */
  isStrict: boolean;
}

export class HeldDebs {
  /** The held files that the sources offer. It is to be asked before them. */
  readonly index: PackageIndex;
  readonly #indexes: PackageIndex[];
  readonly #hold: Hold;
  readonly #moving: Set<string>;
  readonly #heldByName: Map<string, LockedDeb[]>;

  constructor(hold: Hold, indexes: PackageIndex[]) {
    this.#hold = hold;
    this.#indexes = indexes;
    this.#moving = new Set(hold.moving);
    this.#heldByName = groupBy(hold.debs, ({ name }) => name);
    if (this.#moving.size > 0) this.#addFollowers();
    const isHeld = (deb: Deb): boolean =>
      !this.#moving.has(deb.name) && this.#heldNamed(deb.name).some((each) => isLockedAs(each, deb));
    this.index = {
      named: (name): Deb[] => this.#offers(name).filter(isHeld),
      providing: (name): Deb[] => indexes.flatMap((index) => index.providing(name)).filter(isHeld),
      essentials: (): Deb[] => [],
      names: (): string[] => [],
    };
  }

  /** Throws if `deb` was chosen only because the held version is gone. */
  check(deb: Deb): void {
    if (!this.#hold.isStrict || this.#moving.has(deb.name) || this.index.named(deb.name).length > 0) return;
    const [gone] = this.#heldNamed(deb.name);
    if (gone) throw new DebGoneError(gone);
  }

  /** Throws if the lock has a later version than any that the indexes know, so that they are read again. */
  checkNotBehind({ name }: Deb): void {
    const isAhead = (held: LockedDeb): boolean =>
      this.#offers(name).every(({ version }) => compareVersions(held.version, version) > 0);
    const ahead = this.#heldNamed(name).find(isAhead);
    if (ahead) throw new DebGoneError(ahead);
  }

  #heldNamed(name: string): LockedDeb[] {
    return this.#heldByName.get(name) ?? [];
  }

  #offers(name: string): Deb[] {
    return this.#indexes.flatMap((index) => index.named(name));
  }

  #newest(name: string): Deb | undefined {
    return this.#offers(name).find((deb) => !deb.isPinnedOut);
  }

  /** Packages of one source often need each other's very version, as libssl-dev does libssl3's. Those move together. So does a package whose held version a new one breaks, or is not content with. */
  #addFollowers(): void {
    const isBroken = (relation: Relation): boolean => {
      const newest = this.#moving.has(relation.name) ? this.#newest(relation.name) : undefined;
      return newest !== undefined && !isNamedBy(relation, newest);
    };
    const isTied = ({ name, operator }: Relation): boolean => operator === '=' && this.#moving.has(name);
    const isOutgrown = (held: Deb): boolean =>
      [...this.#moving]
        .flatMap((name) => this.#newest(name) ?? [])
        .some((newest) => {
          const isUnmet = (group: Relation[]): boolean =>
            group.every((each) => each.name === held.name && !isNamedBy(each, held));
          return (
            newest.depends.some(isUnmet) ||
            [...newest.breaks, ...newest.conflicts].some((each) => each.version && isNamedBy(each, held))
          );
        });
    const mustFollow = (locked: LockedDeb): boolean => {
      const held = this.#offers(locked.name).find((deb) => isLockedAs(locked, deb));
      // Of a file that is gone, only its successor can tell.
      if (!held) return this.#newest(locked.name)?.depends.some((group) => group.every(isTied)) ?? false;
      return held.depends.some((group) => group.every(isBroken)) || isOutgrown(held);
    };
    for (let count = 0; count < this.#moving.size; ) {
      count = this.#moving.size;
      for (const deb of this.#hold.debs) if (!this.#moving.has(deb.name) && mustFollow(deb)) this.#moving.add(deb.name);
    }
  }
}
