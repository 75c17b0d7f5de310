/** Runs one package's scripts so that their work is done whole or not at all, and keeps the machine's record of it. */

import { existsSync, mkdirSync, renameSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { listIfPresent, makeFolder, readIfPresent, removeFile, removeTree, syncFileSystem } from '../../base/fs/files';
import { Root } from '../../store/root';
import { SET_UP_RECORDS } from '../base/services';
import { ACCOUNT_LOCK, withAccountLock } from '../live/account-lock';
import { type Area, areasOf } from './areas';
import { dropUnwantedChanges, fileTimeNow, moveIn } from './changes';
import { runScripts, type ScriptJob, type ScriptResult } from './run-scripts';
import { readVersions, recordVersions } from './upgrades';

/** docs/services.md describes each. */
type Entry = 'done' | 'failed' | 'log' | 'moving' | 'ready' | 'replaced' | 'work';

export const recordOf = (name: string, entry: Entry): string => join(SET_UP_RECORDS, name, entry);

export function makeRecords(): void {
  // Logs and replaced files may hold secrets.
  mkdirSync(SET_UP_RECORDS, { recursive: true, mode: 0o700 });
}

function syncAreas(areas: Area[]): void {
  for (const { base } of areas) if (existsSync(base)) syncFileSystem(base);
}

/** Deletes all that is unfinished. The first area goes first, since its `ready` says that the others' count. */
function clearAreas([own, ...others]: [Area, ...Area[]]): void {
  for (const { base } of [own, ...others]) for (const entry of ['ready', 'work']) removeTree(join(base, entry));
  for (const folder of others.flatMap(({ base }) => [base, dirname(base)]))
    ignoring(['ENOENT', 'ENOTEMPTY'], () => rmdirSync(folder));
}

/** The caller holds the lock on the accounts, since the script may have changed them. */
function finish(name: string): void {
  const areas = areasOf(name);
  const version = readIfPresent(recordOf(name, 'moving'));
  // An earlier release wrote no version, and ran only set-ups.
  if (version !== undefined || !existsSync(recordOf(name, 'done'))) {
    for (const { base } of areas)
      if (existsSync(join(base, 'ready'))) moveIn(join(base, 'ready'), '/', join(base, 'replaced'));
    syncAreas(areas);
    writeFileSync(recordOf(name, 'done'), '');
    const root = new Root('/');
    if (version) recordVersions(root, readVersions(root), [{ name, version }]);
    syncFileSystem(SET_UP_RECORDS);
  }
  for (const entry of ['failed', 'moving'] as const) removeFile(recordOf(name, entry));
  clearAreas(areas);
  syncFileSystem(SET_UP_RECORDS);
}

/**
 * Finishes each run whose scripts had ended, and forgets the failures of packages that are no longer `pending`.
 * Returns whether it finished any.
 */
export async function recover(pending: string[]): Promise<boolean> {
  const names = listIfPresent(SET_UP_RECORDS).filter((name) => !name.startsWith('.'));
  const ready = names.filter((name) => existsSync(recordOf(name, 'ready')));
  for (const name of ready) await withAccountLock('/etc', () => finish(name));
  for (const name of names) {
    if (existsSync(recordOf(name, 'work'))) clearAreas(areasOf(name));
    if (!pending.includes(name)) removeFile(recordOf(name, 'failed'));
  }
  return ready.length > 0;
}

/** If the scripts fail, nothing has changed. `reserved` are the paths that they may not change. */
export async function runOnce(
  job: Omit<ScriptJob, 'areas' | 'log'>,
  reserved: Set<string>,
): Promise<ScriptResult['unitRequests']> {
  const { name, version } = job.manifest;
  const areas = areasOf(name);
  for (const { base } of areas) {
    mkdirSync(base, { recursive: true, mode: 0o700 });
    makeFolder(join(base, 'work/changes'));
  }
  try {
    const started = fileTimeNow(recordOf(name, 'work'));
    const { undone, unitRequests } = await runScripts({ ...job, areas, log: recordOf(name, 'log') });
    const rules = { undone, reserved: new Set([...reserved, `/etc/${ACCOUNT_LOCK}`]), started };
    // This long wait comes before the lock is taken, so that it keeps no `passwd` waiting.
    syncAreas(areas);
    await withAccountLock('/etc', () => {
      for (const { base } of areas) dropUnwantedChanges(join(base, 'work/changes'), '/', rules);
      writeFileSync(recordOf(name, 'moving'), version);
      // The last of these renames is the moment from which the run counts.
      for (const { base } of areas.toReversed()) {
        syncAreas(areas);
        renameSync(join(base, 'work/changes'), join(base, 'ready'));
      }
      syncFileSystem(SET_UP_RECORDS);
      finish(name);
    });
    return unitRequests;
  } finally {
    if (!existsSync(recordOf(name, 'ready'))) clearAreas(areas);
  }
}
