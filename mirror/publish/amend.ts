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
/** How long the others wait for a prune that says that it is deleting files. After that, it was killed. */
export const WAIT_FOR_DELETING = 60_000;
/** An index that is this old by its own date needs no wait. S3 refuses clocks that are wrong by 15 minutes. */
const LONG_AGO = 3600_000;
const LOOK_AGAIN = 500;

export interface AmendOptions extends ExtrasOptions {
  key: OwnKey;
  report?: Report | undefined;
  /** Milliseconds until the index expires. By default, as many as the old index was given. */
  lifetime?: number | undefined;
  /** Further keys for the index. One that is undefined is taken out. Those that the index has stay. */
  fields?: Partial<Index> | undefined;
  /** Whether an index that another key has signed gives a warning, in place of an error. */
  mayChangeKey?: boolean | undefined;
  /** The word under which the caller itself deletes files, and need not wait for; see sweep.ts. */
  deleting?: string | undefined;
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
export function serialOf(draft: Draft, key: OwnKey): number {
  const { index: old, fields } = draft;
  if (!old || draft.hasChanged || !draft.isSignedBy([key.line])) return draft.serial;
  const differs = (name: string): boolean => JSON.stringify(fields[name]) !== JSON.stringify(old[name]);
  return Object.keys(fields).some((name) => name !== 'deleting' && differs(name)) ? draft.serial : old.serial;
}

/** Undefined if another writer was first. */
async function commit(draft: Draft, options: AmendOptions): Promise<Amended | undefined> {
  const { key } = options;
  const now = Date.now();
  const edition = {
    serial: serialOf(draft, key),
    published: new Date(now).toISOString(),
    isOurs: draft.isSignedBy(ownKeyLines(key)),
  };
  const index: Index = {
    ...draft.index,
    deleting: undefined,
    ...draft.fields,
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

const pause = (milliseconds: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Waits while another writer deletes files. Only this machine's clock counts, since theirs may differ. */
async function openWhenFree(storage: Storage, { deleting, report = silent }: AmendOptions): Promise<Draft> {
  let seen: { word: string; at: number } | undefined;
  for (;;) {
    const draft = await Draft.open(storage);
    const { index } = draft;
    if (storage.hasLock || index?.deleting === undefined || index.deleting === deleting) return draft;
    if (Date.now() - Date.parse(index.published) > LONG_AGO) return draft;
    if (!seen) report({ type: 'note', message: `Waiting for a prune, which is deleting files in ${storage.address}` });
    if (seen?.word !== index.deleting) seen = { word: index.deleting, at: performance.now() };
    if (performance.now() - seen.at > WAIT_FOR_DELETING) return draft;
    await pause(LOOK_AGAIN);
  }
}

/** Undefined if another writer was first. */
async function attempt(
  storage: Storage,
  options: AmendOptions,
  change: (draft: Draft) => Promise<void>,
): Promise<Amended | undefined> {
  const { key, mayChangeKey, report = silent } = options;
  const draft = await openWhenFree(storage, options);
  checkSigner(draft, key, { mayChangeKey, report });
  Object.assign(draft.fields, options.fields);
  const isOvertaken = async (): Promise<boolean> => (await storage.loadIndex())?.version !== draft.stored?.version;
  try {
    await change(draft);
    return await commit(draft, options);
  } catch (error) {
    // A prune may have deleted the files of the index that this try started from.
    if (error instanceof RopkgError && error.code === 'damaged' && (await isOvertaken())) return undefined;
    throw error;
  }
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
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const amended = await attempt(storage, options, change);
    if (amended) return amended;
    debug('request', () => `${storage.address}: another writer has replaced the index; starting again from that`);
    // Writers who all start again at once would all do the same work, and all but one in vain.
    await pause(Math.random() * Math.min(LONGEST_PAUSE, 200 * 2 ** tries));
  }
  throw new RopkgError('busy', `other writers replaced its index first, ${MAX_TRIES} times in a row`, {
    hint: 'try again later.',
  });
}
