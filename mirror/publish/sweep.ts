/**
 * Deletes the files that a repository's index does not name, while others may be publishing.
 *
 * A publisher may find such a file, and name it in its next index. In a folder, the lock keeps the two apart. In a bucket,
 * files are deleted only while the index says so. That makes an earlier publisher's conditional write fail, so it looks
 * for its files again, and a later publisher waits.
 */
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { uniqueSuffix } from '../../base/fs/files';
import type { ClientOptions } from '../client/repository';
import type { Entry } from '../format/schema';
import { amend, WAIT_FOR_DELETING } from './amend';
import { Draft } from './draft';
import type { OwnKey } from './keys';
import { findUnnamed, type RetireOptions, recordWaiting, retireFiles, type Unnamed } from './retire';
import { REQUESTS, type Storage } from './storage';

/** Well below the time for which the others wait, so that no deletion is still on its way when they go on. */
const TURN = WAIT_FOR_DELETING / 4;

export interface Swept {
  /** Counts of files. */
  deleted: number;
  waiting: number;
}

async function unnamedIn(draft: Draft, options: RetireOptions, without: Entry[] = []): Promise<Unnamed> {
  for (const entry of without) await draft.drop(entry);
  return findUnnamed(draft.storage, draft.requireIndex(), await draft.all(), options);
}

/** Deletes for one turn, and says what it found and how many of those it has deleted. */
async function deleteForTurn(
  { report }: ClientOptions,
  storage: Storage,
  key: OwnKey,
  options: RetireOptions,
): Promise<Unnamed & { deleted: number }> {
  const deleting = uniqueSuffix();
  const settings = { key, report, extras: 'later', deleting } as const;
  let unnamed: Unnamed = { due: [], waiting: new Map() };
  let signal = AbortSignal.abort();
  await amend(storage, settings, async (draft) => {
    unnamed = await unnamedIn(draft, options);
    draft.fields.deleting = deleting;
    // The others count from when they see the index, which is after this.
    signal = AbortSignal.timeout(TURN);
  });
  let deleted = 0;
  try {
    await mapParallel(unnamed.due, REQUESTS, async (path) => {
      signal.throwIfAborted();
      await storage.remove(path, signal);
      deleted++;
    });
  } catch (error) {
    if (!signal.aborted) throw error;
    if (deleted === 0) throw new RopkgError('network', `the server deleted no file in ${TURN / 1000} s`);
  } finally {
    await amend(storage, settings, async () => {});
  }
  return { ...unnamed, deleted };
}

/** `removed` are the entries that a dry run has left in the index. */
export async function sweep(
  context: ClientOptions,
  storage: Storage,
  key: OwnKey,
  { now, removed }: { now: boolean; removed: Entry[] },
): Promise<Swept> {
  const count = ({ due, waiting }: Unnamed): Swept => ({ deleted: due.length, waiting: waiting.size });
  if (context.dryRun) return count(await unnamedIn(await Draft.open(storage), { now }, removed));
  if (storage.hasLock)
    return storage.writing(async () => {
      const draft = await Draft.open(storage);
      return count(await retireFiles(storage, draft.requireIndex(), await draft.all(), { now }));
    });
  for (let deleted = 0; ; ) {
    const turn = await deleteForTurn(context, storage, key, { now });
    deleted += turn.deleted;
    if (turn.deleted < turn.due.length) continue;
    await recordWaiting(storage, turn);
    return { deleted, waiting: turn.waiting.size };
  }
}
