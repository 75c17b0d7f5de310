/** Holds an import to the .deb files that a lock names. */
import { groupBy } from '../../base/collections';
import { RopkgError } from '../../base/errors';
import { isLockedAs, type LockedDeb } from '../../store/manifest';
import type { Deb } from '../deb/control';
import { filterIndex, type PackageIndex } from '../index/apt-index';

/** The sources do not have a file that the lock names. */
export class DebGoneError extends RopkgError {
  constructor({ name, version, sha256, sha512 }: LockedDeb) {
    const sum = sha512 ?? sha256;
    const digest = sum ? ` with the SHA-${sum.length * 4} ${sum.slice(0, 12)}` : '';
    super('not-found', `the apt sources no longer have ${name} ${version}${digest}`, {
      hint: 'name a snapshot archive in ROPKG_DEBIAN_SNAPSHOT, or update that package too.',
    });
  }
}

export class LockedDebs {
  readonly #byName: Map<string, LockedDeb[]>;

  constructor(debs: LockedDeb[]) {
    this.#byName = groupBy(debs, ({ name }) => name);
  }

  hasName(name: string): boolean {
    return this.#byName.has(name);
  }

  has(deb: Deb): boolean {
    return this.#byName.get(deb.name)?.some((locked) => isLockedAs(locked, deb)) ?? false;
  }

  /** For a name that the lock has. */
  goneError(name: string, version?: string): DebGoneError {
    const debs = this.#byName.get(name) ?? [];
    return new DebGoneError(
      debs.find((each) => each.version === version) ?? debs[0] ?? { name, version: version ?? '' },
    );
  }

  /**
   * Hides the other versions of each locked file. Packages that are not locked stay, since they bear on the choice
   * between alternatives. So do the successors of a file that is gone, to show whether it is needed.
   */
  narrow(indexes: PackageIndex[]): PackageIndex[] {
    const isOffered = (name: string): boolean =>
      indexes.some((index) => index.named(name).some((deb) => this.has(deb)));
    const isShown = (deb: Deb): boolean => !this.hasName(deb.name) || this.has(deb) || !isOffered(deb.name);
    return indexes.map((index) => filterIndex(index, isShown));
  }
}
