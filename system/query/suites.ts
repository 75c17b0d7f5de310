/** Looks into Debian's suites other than those in use, for hints and for the versions on offer. */
import { join } from 'node:path';
import { debug } from '../../base/debug';
import { explain } from '../../base/errors';
import { silent } from '../../base/events';
import { sortedUnique } from '../../base/text/text';
import { clientOfRoot } from '../../debian/archive/choose';
import { type ArchiveClient, MAX_INDEX_AGE } from '../../debian/archive/client';
import { releaseBelow } from '../../debian/archive/debian';
import { SUPPORTED_RELEASES } from '../../debian/archive/usual-suite';
import { AptIndex } from '../../debian/index/apt-index';
import { readReleases } from '../../debian/index/apt-releases';
import { ageOfLists } from '../../debian/index/lists';
import type { Suite } from '../../store/generations';
import { HOST_ARCH } from '../../store/names';
import type { Context } from '../context';

/** The oldest first. */
const RELEASES = [...SUPPORTED_RELEASES, 'sid'];
/** A hint may be this far behind, so that a missing name seldom waits for a download. */
const MAX_AGE = 7 * MAX_INDEX_AGE;

/** The sources that a name has been looked up in. */
export interface Searched {
  clients: ArchiveClient[];
  suite: Suite | undefined;
}

/**
 * `cached` fetches nothing. `newer` also fetches the suites that may have later versions, if the sources in use are
 * Debian's or Ubuntu's. `all` fetches every suite.
 */
export type Reach = 'cached' | 'newer' | 'all';

export interface OtherSuites {
  indexes: { suite: string; index: AptIndex }[];
  /** The releases that were not looked into. */
  unread: string[];
}

function releaseFields({ clients }: Searched): Map<string, string>[] {
  return clients.flatMap(({ folder }) => [...readReleases(join(folder, 'lists')).values()]);
}

/** What the sources call themselves, without their suites of updates. */
export function namesOfSuites(searched: Searched): string[] {
  const names = releaseFields(searched).flatMap((fields) => fields.get('codename') ?? fields.get('suite') ?? []);
  return sortedUnique(names.map((name) => name.replace(/-(updates|security)$/, '')));
}

/** To a host with private sources alone, Debian's archive may be out of bounds. */
function mayAskDebian(searched: Searched): boolean {
  if (searched.suite || process.env.ROPKG_DEBIAN_MIRROR) return true;
  return releaseFields(searched).some((fields) => /^(Debian|Ubuntu)$/.test(fields.get('origin') ?? ''));
}

async function fetchIndex(client: ArchiveClient): Promise<AptIndex | undefined> {
  try {
    return await AptIndex.open(client, { refresh: false, strict: false, impatient: true, report: silent });
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    debug('phase', () => `a suite is left out: ${cause.message}`);
    return undefined;
  }
}

export async function withOtherSuites<Result>(
  { root, report }: Context,
  searched: Searched,
  reach: Reach,
  use: (others: OtherSuites) => Result,
): Promise<Result> {
  const own = namesOfSuites(searched);
  const release = RELEASES.findLast((name) => own.includes(name) || own.includes(`${name}-backports`));
  const backports = release && release !== 'sid' ? [`${release}-backports`] : [];
  const suites = [...backports, ...RELEASES].filter((name) => !own.includes(name));
  const isOlder = (name: string): boolean => RELEASES.slice(0, release ? RELEASES.indexOf(release) : 1).includes(name);
  const mayFetch = (name: string): boolean =>
    reach === 'all' || (reach === 'newer' && !isOlder(name) && mayAskDebian(searched));
  const clientOf = (name: string): ArchiveClient => clientOfRoot(root, HOST_ARCH, { ...searched.suite, name });
  const isRecent = (name: string): boolean => ageOfLists(clientOf(name)) < (reach === 'all' ? MAX_INDEX_AGE : MAX_AGE);
  const toFetch = suites.filter((name) => !isRecent(name) && mayFetch(name));
  if (toFetch.length > 0)
    report({ type: 'note', message: `Fetching the indexes of ${toFetch.join(', ')}; a release's has about 10 MB` });
  const open = async (suite: string): Promise<OtherSuites['indexes']> => {
    const client = clientOf(suite);
    const index = toFetch.includes(suite) ? await fetchIndex(client) : isRecent(suite) && AptIndex.openCached(client);
    return index ? [{ suite, index }] : [];
  };
  const indexes = (await Promise.all(suites.map(open))).flat();
  const unread = suites.filter((name) => !releaseBelow({ name }) && !indexes.some(({ suite }) => suite === name));
  const failed = unread.filter((name) => toFetch.includes(name));
  if (failed.length > 0)
    report({ type: 'warning', message: `cannot read the indexes of ${failed.join(' and ')}; --verbose says why` });
  try {
    return use({ indexes, unread });
  } finally {
    for (const { index } of indexes) index.close();
  }
}
