/** Decides whether a cache's word on a suite may stand in for reading Debian's indexes. */
import { existsSync } from 'node:fs';
import { debug } from '../../base/debug';
import { explain } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { sortedUnique } from '../../base/text/text';
import type { Cache } from '../../mirror/client/cache';
import type { DebianOffer } from '../../mirror/format/debian-offer';
import type { Suite } from '../../store/generations';
import type { Root } from '../../store/root';
import { MAX_INDEX_AGE } from '../archive/client';
import { componentsOf, endingsRead } from '../archive/debian';
import { conversionDigest } from '../conversion-version';
import type { ImportOptions } from '../imported';
import { debianCache } from '../settings';

const loadState = lazy<typeof import('./state')>(() => require('./state'));

/** Why the offer is not for this import. Undefined if it is. */
function findMismatch(
  offer: DebianOffer,
  suite: Suite,
  { arch, asIfNative }: Pick<ImportOptions, 'arch' | 'asIfNative'>,
): string | undefined {
  if (!offer.names.includes(suite.name)) return `it offers ${offer.names[0]}`;
  if (offer.arch !== arch) return `it offers ${offer.arch}`;
  if (sortedUnique(offer.components).join() !== componentsOf(suite).join())
    return `it offers ${offer.components.join(', ')}`;
  if (offer.conversion !== conversionDigest(arch, asIfNative)) return 'its version of ropkg converts differently';
  return undefined;
}

/** An import believes its own indexes for a day, and a cache's for no longer. Nor does it go back behind its own. */
async function needsCheck(root: Root, offer: DebianOffer, suite: Suite, options: ImportOptions): Promise<boolean> {
  const { arch, refresh } = options;
  const checked = Date.parse(offer.checked);
  const isRecent = Date.now() - checked < MAX_INDEX_AGE;
  const endings = endingsRead(suite, arch);
  const readsTheSame = endings.length === 0 || endings.join() === offer.endings.join();
  if (refresh || !isRecent || !readsTheSame) return true;
  const own = existsSync(debianCache(root)) ? await loadState().stateReadAfter(root, suite, arch, checked) : undefined;
  return own !== undefined && own !== offer.state;
}

/** Whether the cache resolves names as an import from Debian's archive would now. */
export async function speaksFor(
  root: Root,
  cache: Cache,
  offer: DebianOffer,
  suite: Suite,
  options: ImportOptions,
): Promise<boolean> {
  const mismatch = findMismatch(offer, suite, options);
  if (mismatch) debug('request', () => `${cache.label} cannot resolve names of ${suite.name}: ${mismatch}`);
  if (mismatch || cache.hasWarned(`behind ${offer.state}`)) return false;
  // A lock's files are the same at every state of the archive.
  if (options.locked || !(await needsCheck(root, offer, suite, options))) return true;
  const asOf = `${suite.name} as of ${offer.checked.replace(/T(\d\d:\d\d).*Z$/, ' $1 UTC')}`;
  try {
    if ((await loadState().fetchState(root, suite, options.arch, options.report)) === offer.state) return true;
    const message = `${cache.label} has ${asOf}, and Debian's archive differs; reading Debian's indexes instead`;
    cache.warnOnce(`behind ${offer.state}`, message);
    return false;
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    cache.warnOnce(
      'unchecked',
      `going on with ${asOf} from ${cache.label}, which may be out of date: ${cause.message}`,
    );
    return true;
  }
}
