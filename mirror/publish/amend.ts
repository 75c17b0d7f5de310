/** The one way in which a repository's lists are written and its index is signed. */
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { type Report, silent } from '../../base/events';
import { signMessage } from '../format/minisign';
import type { Entry, Index } from '../format/schema';
import { Draft } from './draft';
import { type ExtrasOptions, writeExtras } from './extras';
import { type OwnKey, ownKeyLines } from './keys';
import { checkSigner, rotationsFor } from './signer';
import type { Storage } from './storage';

export const DEFAULT_LIFETIME: number = 30 * 24 * 3600 * 1000;
/** Each try that is lost is one that another writer has won, so this many can write at once. */
const MAX_TRIES = 200;
const LONGEST_PAUSE = 5000;

export interface AmendOptions extends ExtrasOptions {
  key: OwnKey;
  report?: Report | undefined;
  /** Milliseconds until the index expires. By default, as many as the old index was given. */
  lifetime?: number | undefined;
  /** Further keys for the index. One that is undefined is taken out. Those that the index has stay. */
  fields?: Partial<Index> | undefined;
  /** Whether an index that another key has signed gives a warning, in place of an error. */
  mayChangeKey?: boolean | undefined;
  /** False for a repository that can be made again after a power loss. */
  durable?: boolean | undefined;
}

export interface Amended {
  index: Index;
  /** The signed file. */
  bytes: Buffer;
  /** Entries that are new or have changed, and of those the new ones. */
  put: Entry[];
  added: Entry[];
  dropped: Entry[];
}

function lifetimeOf(index: Index | undefined): number {
  const lifetime = index ? Date.parse(index.expires) - Date.parse(index.published) : 0;
  return lifetime > 0 ? lifetime : DEFAULT_LIFETIME;
}

/** A renewal keeps its serial, so that copies which lack it are not rollbacks. */
function serialOf(draft: Draft, { key, fields = {} }: AmendOptions): number {
  const old = draft.index;
  if (!old || draft.hasChanged || !draft.isSignedBy([key.line])) return draft.serial;
  const hasOtherFields = Object.keys(fields).some((name) => JSON.stringify(fields[name]) !== JSON.stringify(old[name]));
  return hasOtherFields ? draft.serial : old.serial;
}

/** Undefined if another writer was first. */
async function commit(draft: Draft, options: AmendOptions): Promise<Amended | undefined> {
  const { key } = options;
  const now = Date.now();
  const edition = {
    serial: serialOf(draft, options),
    published: new Date(now).toISOString(),
    isOurs: draft.isSignedBy(ownKeyLines(key)),
  };
  const index: Index = {
    ...draft.index,
    ...options.fields,
    format: 1,
    serial: edition.serial,
    published: edition.published,
    expires: new Date(now + (options.lifetime ?? lifetimeOf(draft.index))).toISOString(),
    count: draft.count,
    rotations: rotationsFor(key, draft),
    shards: await draft.writeLists(),
    ...(await writeExtras(draft, edition, options)),
  };
  const body = Buffer.from(`${JSON.stringify(index)}\n`);
  const bytes = Buffer.concat([Buffer.from(signMessage(key, body, `serial ${index.serial}`)), body]);
  if (!(await draft.storage.replaceIndex(bytes, draft.stored, options.durable ?? true))) return undefined;
  const { changed, added, dropped } = draft;
  return { index, bytes, put: [...changed.values()], added: [...added.values()], dropped: [...dropped.values()] };
}

/**
 * Lets `change` edit a draft of the repository, writes the lists that differ, and signs the index. If another writer has
 * replaced the index meanwhile, `change` is called again with a new draft. It deletes no file. Call it inside the
 * storage's `writing`.
 */
export async function amend(
  storage: Storage,
  options: AmendOptions,
  change: (draft: Draft) => Promise<void>,
): Promise<Amended> {
  const { key, mayChangeKey, report = silent } = options;
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const draft = await Draft.open(storage);
    checkSigner(draft, key, { mayChangeKey, report });
    await change(draft);
    const amended = await commit(draft, options);
    if (amended) return amended;
    debug('request', () => `${storage.address}: another writer has replaced the index; starting again from that`);
    // Writers who all start again at once would all do the same work, and all but one in vain.
    const pause = Math.random() * Math.min(LONGEST_PAUSE, 200 * 2 ** tries);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
  throw new RopkgError('busy', `other writers replaced its index first, ${MAX_TRIES} times in a row`, {
    hint: 'try again later.',
  });
}
