/** Every change of the current generation passes through here, so none can leave out what must follow it. */

import { existsSync } from 'node:fs';
import { explain, RopkgError } from '../../base/errors';
import { syncFileSystem } from '../../base/fs/files';
import { notifyDaemons } from '../../store/daemons';
import { currentNumber, makeCurrent } from '../../store/generations';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { followGeneration } from '../profile/write';

/** Makes a generation current; 0 for none. */
export type SwitchTo = (number: number) => void;

/** The generations have changed as was asked, and the step after that has failed. */
export class AfterSwitchError extends RopkgError {
  constructor(cause: RopkgError) {
    super(cause.code, cause.message, { hint: cause.hint, from: cause.from, output: cause.output, cause });
  }
}

/** The generation has changed whether or not its shims can follow, so their failure is only a warning. */
function updateShims({ root, report }: Context): void {
  try {
    followGeneration(root);
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    report({ type: 'warning', message: `the shims were not updated: ${cause.message}; \`ropkg env\` tries again` });
  }
}

/** A system that boots from this root must find the old generation or the whole new one, whenever the power fails. */
function switchDurably(root: Root, number: number): void {
  const isBooted = existsSync(root.machineFile);
  if (isBooted) syncFileSystem(root.images);
  makeCurrent(root, number);
  if (isBooted) syncFileSystem(root.state);
}

async function finishSwitch({ root, report, dryRun, afterSwitch }: Context): Promise<void> {
  if (dryRun) return;
  try {
    await afterSwitch(root, report);
  } catch (error) {
    const cause = explain(error);
    throw cause ? new AfterSwitchError(cause) : error;
  }
}

/** What follows a switch, for an operation that finds nothing to switch or only deletes generations. */
export function runAfterSwitch(context: Context): Promise<void> {
  if (!context.dryRun && currentNumber(context.root) !== 0) updateShims(context);
  return finishSwitch(context);
}

/**
 * Runs `step` and updates the shims under the root's lock, tells the daemons, and runs the after-switch step. All that
 * follows even if `step` found nothing to switch: another command may have switched a moment ago, or failed half-way.
 */
export async function switchGeneration<Result>(
  context: Context,
  step: (switchTo: SwitchTo) => Result,
): Promise<Result> {
  const { root, report } = context;
  const result = exclusively(root, () => {
    const stepped = step((number) => switchDurably(root, number));
    updateShims(context);
    return stepped;
  });
  await notifyDaemons(root, report);
  await finishSwitch(context);
  return result;
}
