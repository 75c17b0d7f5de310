import { accessSync, constants, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { explain } from '../../base/errors';
import { makeFolder, readIfPresent } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import { currentNumber, tryReadGeneration } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { bootId } from '../../store/seal';
import type { Context } from '../context';

const loadVerify = lazy<typeof import('../../store/verify')>(() => require('../../store/verify'));
const loadRepair = lazy<typeof import('./repair')>(() => require('./repair'));

async function recover(context: Context): Promise<void> {
  const { root, report } = context;
  const { findFaults } = loadVerify();
  const current = tryReadGeneration(root, currentNumber(root));
  const faults = await findFaults(root, current?.packages ?? []);
  if (current && faults.length === 0) return;
  const { fallBack, repairPackages } = loadRepair();
  for (const { fullName, cause } of faults)
    report({ type: 'warning', message: `${fullName} did not survive the last shutdown: ${cause}` });
  if (faults.length > 0 && (await repairPackages(context, faults)).length === 0)
    report({ type: 'note', message: 'All of it has been fetched again.' });
  await fallBack(context);
}

/**
 * Once after each boot, checks what of the current generation was not known to be on disk, fetches again what a power
 * loss has damaged, and falls back if it cannot. At other times this reads two small files.
 */
export async function recoverAfterBoot(context: Context): Promise<void> {
  const { root, dryRun } = context;
  const mark = join(root.state, 'boot');
  if (dryRun || readIfPresent(mark) === bootId()) return;
  try {
    accessSync(makeFolder(root.state), constants.W_OK);
    if (currentNumber(root) !== 0)
      await oneAtATime(root, 'recovery', async () => (readIfPresent(mark) === bootId() ? undefined : recover(context)));
    writeFileSync(mark, bootId());
  } catch (error) {
    // A user who cannot write the root cannot mend it. Each image is still checked before it is served.
    if (!['system', 'no-space'].includes(explain(error)?.code ?? '')) throw error;
  }
}

/** A daemon is mostly stopped because the machine is. If this fails, the next boot only has more to check. */
export function settleBeforeShutdown(root: Root): void {
  const { settle } = loadVerify();
  try {
    settle(root, tryReadGeneration(root, currentNumber(root))?.packages ?? []);
  } catch (error) {
    if (!explain(error)) throw error;
  }
}
