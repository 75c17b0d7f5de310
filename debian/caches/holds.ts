/** Decides, with no index, whether the versions that an import holds would change a closure that a cache has resolved. */
import { groupBy } from '../../base/collections';
import { type Mark, showRelease } from '../../mirror/format/debian-offer';
import { isLockedAs, type LockedDeb } from '../../store/manifest';
import { compareVersions } from '../../store/versions';
import type { Hold } from '../resolve/held-debs';

export function keptDebs({ debs, moving }: Hold): LockedDeb[] {
  return debs.filter(({ name }) => !moving.includes(name));
}

/** The order in which the resolver tries the providers of a virtual name. */
function heldFirst(rivals: string[], held: Set<string>): string {
  return [...rivals.filter((each) => held.has(each)), ...rivals.filter((each) => !held.has(each))].join();
}

/**
 * The held releases that the cache must be told of, besides those in `told`, to choose as this import would. A held
 * version that the archive no longer has changes nothing.
 */
export function findUntold(hold: Hold, mark: Mark, told: string[]): string[] {
  const ours = new Set(keptDebs(hold).map(showRelease));
  const theirs = new Set(told);
  // Whether an older version stays or must follow a newer one can depend on any other held package.
  const holdsOlder = mark.older?.some((release) => ours.has(release));
  const disputed = (mark.rivals ?? []).filter((rivals) => heldFirst(rivals, ours) !== heldFirst(rivals, theirs));
  return (holdsOlder ? [...ours] : disputed.flat()).filter((release) => ours.has(release) && !theirs.has(release));
}

/** A held file of a later version, or another file of the same, shows that the cache has not read the lock's archive. */
export function isAheadOf(hold: Hold, closure: LockedDeb[]): boolean {
  const isAhead = (held: LockedDeb, deb: LockedDeb): boolean =>
    !isLockedAs(held, deb) && compareVersions(held.version, deb.version) >= 0;
  const heldByName = groupBy(hold.debs, ({ name }) => name);
  return closure.some((deb) => heldByName.get(deb.name)?.some((held) => isAhead(held, deb)));
}

/** A strict hold gets back files that the archive has dropped, which an answer to a lenient wish knows nothing of. */
export function keepsAllHeld(hold: Hold, debs: LockedDeb[]): boolean {
  const byName = groupBy(debs, ({ name }) => name);
  return keptDebs(hold).every((held) => byName.get(held.name)?.some((deb) => isLockedAs(held, deb)));
}
