/** Runs one package's set-up so that it happens whole or not at all, and keeps the machine's record of it. */

import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, makeFolder, removeFile, removeTree, syncFileSystem } from '../../base/fs/files';
import { SET_UP_RECORDS } from '../base/services';
import { ACCOUNT_LOCK, withAccountLock } from '../live/account-lock';
import { dropUnwantedChanges, fileTimeNow, moveIn } from './changes';
import { runScripts, type ScriptJob, type ScriptResult } from './run-scripts';

/** docs/services.md describes each. */
type Entry = 'done' | 'failed' | 'log' | 'ready' | 'replaced' | 'work';

export const recordOf = (name: string, entry: Entry): string => join(SET_UP_RECORDS, name, entry);

export function makeRecords(): void {
  // Logs and replaced files may hold secrets.
  mkdirSync(SET_UP_RECORDS, { recursive: true, mode: 0o700 });
}

/** The caller holds the lock on the accounts, since the script may have changed them. */
function finish(name: string): void {
  if (!existsSync(recordOf(name, 'done'))) {
    moveIn(recordOf(name, 'ready'), '/', recordOf(name, 'replaced'));
    syncFileSystem(SET_UP_RECORDS);
    writeFileSync(recordOf(name, 'done'), '');
  }
  removeFile(recordOf(name, 'failed'));
  removeTree(recordOf(name, 'ready'));
  syncFileSystem(SET_UP_RECORDS);
}

/**
 * Finishes each set-up whose scripts had ended, and forgets the failures of packages that are no longer `present`.
 * Returns whether it finished any.
 */
export async function recover(present: string[]): Promise<boolean> {
  const names = listIfPresent(SET_UP_RECORDS).filter((name) => !name.startsWith('.'));
  const ready = names.filter((name) => existsSync(recordOf(name, 'ready')));
  for (const name of ready) await withAccountLock('/etc', () => finish(name));
  for (const name of names) {
    removeTree(recordOf(name, 'work'));
    if (!present.includes(name)) removeFile(recordOf(name, 'failed'));
  }
  return ready.length > 0;
}

/** If the scripts fail, nothing has changed. `reserved` are the paths that they may not change. */
export async function runOnce(
  job: Omit<ScriptJob, 'work' | 'log'>,
  reserved: Set<string>,
): Promise<ScriptResult['unitRequests']> {
  const { name } = job.manifest;
  const work = makeFolder(recordOf(name, 'work'));
  try {
    const started = fileTimeNow(work);
    const { undone, unitRequests } = await runScripts({ ...job, work, log: recordOf(name, 'log') });
    const changes = join(work, 'changes');
    const notTheirs = new Set([...reserved, `/etc/${ACCOUNT_LOCK}`]);
    // This long wait comes before the lock is taken, so that it keeps no `passwd` waiting.
    syncFileSystem(SET_UP_RECORDS);
    await withAccountLock('/etc', () => {
      dropUnwantedChanges(changes, '/', { undone, reserved: notTheirs, started });
      syncFileSystem(SET_UP_RECORDS);
      renameSync(changes, recordOf(name, 'ready'));
      syncFileSystem(SET_UP_RECORDS);
      finish(name);
    });
    return unitRequests;
  } finally {
    removeTree(work);
  }
}
