/** Runs one package's set-up so that it happens whole or not at all, and keeps the machine's record of it. */
import { existsSync, mkdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, makeFolder, removeFile, removeTree } from '../../base/fs/files';
import { startProgram } from '../../base/process/processes';
import { SET_UP_RECORDS } from '../base/services';
import { moveIn, sift } from './changes';
import { runScripts, type ScriptJob, type ScriptResult } from './run-scripts';

/** docs/services.md describes each. */
type Entry = 'done' | 'failed' | 'log' | 'ready' | 'replaced' | 'work';

export const recordOf = (name: string, entry: Entry): string => join(SET_UP_RECORDS, name, entry);

const flush = (): Promise<void> => startProgram('sync', ['/usr/bin/sync', '--file-system', SET_UP_RECORDS]).finished;

export function makeRecords(): void {
  // Logs and replaced files may hold secrets.
  mkdirSync(SET_UP_RECORDS, { recursive: true, mode: 0o700 });
}

async function finish(name: string): Promise<void> {
  if (!existsSync(recordOf(name, 'done'))) {
    moveIn(recordOf(name, 'ready'), '/', recordOf(name, 'replaced'));
    await flush();
    writeFileSync(recordOf(name, 'done'), '');
  }
  removeFile(recordOf(name, 'failed'));
  removeTree(recordOf(name, 'ready'));
  await flush();
}

/**
 * Finishes each set-up whose scripts had ended, and forgets the failures of packages that are no longer `present`.
 * Returns whether it finished any.
 */
export async function recover(present: string[]): Promise<boolean> {
  const names = listIfPresent(SET_UP_RECORDS).filter((name) => !name.startsWith('.'));
  const ready = names.filter((name) => existsSync(recordOf(name, 'ready')));
  for (const name of ready) await finish(name);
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
    const started = statSync(work).ctimeMs;
    const { undone, unitRequests } = await runScripts({ ...job, work, log: recordOf(name, 'log') });
    sift(join(work, 'changes'), '/', { undone, reserved, started });
    await flush();
    renameSync(join(work, 'changes'), recordOf(name, 'ready'));
    await flush();
    await finish(name);
    return unitRequests;
  } finally {
    removeTree(work);
  }
}
