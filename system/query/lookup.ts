/** Finds what a user means by a name, among the packages that a root has. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { didYouMean } from '../../base/text/suggest';
import { findStored, storedPackages } from '../../store/catalog';
import { rank, setOf } from '../../store/exchange';
import type { Selection } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { findExactFirst, HOST_ARCH, matches, type Query } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { narrowToSuite } from '../../store/suites';
import { readConfig } from '../config/config';
import { findCurrentProject } from '../config/projects';
import type { Context } from '../context';

const loadContents = lazy<typeof import('../lock/contents')>(() => require('../lock/contents'));

/** With a suite, only a package that was asked of that suite is known to be from it. */
function findSelected(
  { requests, packages }: Pick<Selection, 'requests' | 'packages'>,
  query: Query,
): PackageSummary[] {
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

/** A package in the store does not say which suite it is from, but the current project's lock does. */
function findInProject({ root, report }: Context, query: Query): PackageSummary | undefined {
  const path = findCurrentProject(root, report);
  const lock = path && loadContents().lockInUse(root, path);
  if (!path || !lock) return undefined;
  const contents = loadContents().usedContents(root, readConfig(path), lock);
  const found = findExactFirst(query, (reading) => findSelected(contents, reading));
  return found.find(({ fullName }) => findWholeManifest(root, fullName));
}

export function findLocal(context: Context, selection: Selection, query: Query): PackageSummary | undefined {
  const locked = query.suite ? findInProject(context, query) : undefined;
  return locked ?? findLocalIn(context.root, [selection], query);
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

export function requireLocal(context: Context, selection: Selection, query: Query): PackageSummary {
  const found = findLocal(context, selection, query);
  if (!found) throw notInStore(context.root, query);
  return found;
}
