/** Finds what a user means by a name, among the packages that a root has. */
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { findStored, storedPackages } from '../../store/catalog';
import { rank, setOf } from '../../store/exchange';
import type { Selection } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { findExactFirst, HOST_ARCH, matches, type Query } from '../../store/names';
import type { Root } from '../../store/root';
import { narrowToSuite } from '../../store/suites';

/** With a suite, only a package that was asked of that suite is known to be from it. */
function findSelected({ requests, packages }: Selection, query: Query): PackageSummary[] {
  if (!query.suite) return packages.filter((each) => matches(query, each));
  const { plain, requests: ofSuite } = narrowToSuite(query, requests);
  return packages.filter((each) => matches(plain, each) && ofSuite.some(({ fullName }) => fullName === each.fullName));
}

/** The own package of the first selection that has one that fits, else the newest in the store that `mayTake`. */
export function findLocalIn(
  root: Root,
  selections: Selection[],
  query: Query,
  mayTake: (stored: PackageSummary) => boolean = () => true,
): PackageSummary | undefined {
  const find = (reading: Query): PackageSummary[] => {
    for (const selection of selections) {
      const selected = findSelected(selection, reading);
      if (selected.length > 0) return rank({ ...setOf(root, selection), packages: selected });
    }
    const stored = findStored(root, reading).filter(mayTake);
    return [...stored.filter((each) => each.arch === HOST_ARCH), ...stored];
  };
  return findExactFirst(query, find)[0];
}

export function findLocal(root: Root, selection: Selection, query: Query): PackageSummary | undefined {
  return findLocalIn(root, [selection], query);
}

export function notInStore(root: Root, query: Query): RopkgError {
  const close = didYouMean(
    query.name,
    storedPackages(root).map((each) => each.name),
  );
  return new RopkgError('not-found', `${query.text} is not in the store`, {
    hint: close ?? `get it with \`ropkg add ${query.text}\`.`,
  });
}

export function requireLocal(root: Root, selection: Selection, query: Query): PackageSummary {
  const found = findLocal(root, selection, query);
  if (!found) throw notInStore(root, query);
  return found;
}
