/** The timer of `apply --confirm-within`. It is a unit of its own, so it outlives the command and its login. */
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { cannot } from '../../base/errors';
import { nativeFile } from '../../base/home';
import { runTool } from '../../base/process/tools';
import { currentGeneration, type Generation } from '../../store/generations';
import type { Root } from '../../store/root';
import { changeStanding, readStanding } from '../../system/config/standing';
import type { Context, Undo } from '../../system/context';
import { findUnconfirmed } from '../../system/operations/confirmation';
import { rollback } from '../../system/operations/rollback';
import { noteUndone } from './trial';

const POLL_MS = 250;

export async function startTimer(root: Root, { number, parent }: Generation, milliseconds: number): Promise<Undo> {
  const { pid } = process;
  const forget = async (): Promise<void> => void changeStanding(root, () => ({ unconfirmed: undefined }));
  changeStanding(root, () => ({ unconfirmed: { generation: number, previous: parent, milliseconds, pid } }));
  // The ropkg that runs now is known to work, and the new generation's is not.
  const unit = [
    `--unit=ropkg-confirm-${number}-${pid}-${Date.now()}`,
    '--description=Roll back unless confirmed',
    '--collect',
    '--quiet',
  ];
  await runTool('systemd-run', [
    ...unit,
    '--service-type=exec',
    nativeFile('ropkg'),
    '--await-confirmation',
    String(pid),
  ]).catch(async (error: unknown) => {
    await forget();
    throw cannot('start the timer for --confirm-within', error);
  });
  return forget;
}

/** Returns to the generation before one that was not confirmed. `why` follows the words "generation N". */
export async function leaveUnconfirmed(context: Context, why: string): Promise<void> {
  const { root, report } = context;
  const waiting = findUnconfirmed(root);
  // `ropkg confirm` may run at the same moment. Whichever of the two clears the record first wins.
  if (!changeStanding(root, () => ({ unconfirmed: undefined })).unconfirmed || !waiting) return;
  noteUndone(root, currentGeneration(root), why, waiting.previous, report);
  await rollback(context, waiting.previous);
}

export async function runTimer(context: Context, pid: number): Promise<void> {
  const { root } = context;
  const isOurs = (): boolean => readStanding(root).unconfirmed?.pid === pid;
  while (isOurs() && existsSync(`/proc/${pid}`)) await sleep(POLL_MS);
  const deadline = performance.now() + (readStanding(root).unconfirmed?.milliseconds ?? 0);
  while (isOurs() && findUnconfirmed(root) && performance.now() < deadline) await sleep(POLL_MS);
  if (isOurs()) await leaveUnconfirmed(context, 'was not confirmed in time');
}
