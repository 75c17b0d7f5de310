/** Makes a new generation and switches to it. Every image must be in the store, and pinned, before. */

import { cannot, ignoring } from '../../base/errors';
import { removeFile } from '../../base/files';
import {
  currentGeneration,
  currentNumber,
  draftGeneration,
  type Generation,
  generationFile,
  type Selection,
  writeGeneration,
} from '../../store/generations';
import type { Root } from '../../store/root';
import { readConfigIfPresent } from '../config/config';
import { saveConfig, withRequests } from '../config/edit';
import { lockPathOf, readLock, writeLock } from '../config/lockfile';
import { checkBootable } from '../config/machine';
import { hasRenamed, lockFor } from '../config/renamed';
import type { Context } from '../context';
import { type Candidate, isSameSelection } from '../resolve/selection';
import { type SwitchTo, switchGeneration } from './switch';

export interface Outcome {
  before: Generation;
  after: Generation;
  added: Candidate[];
  /** The project's file, if that was changed and not the root. */
  project?: string;
}

/** The files go first. If the switch is then cut off, they say what `apply` would finish. */
export function keepFilesInStep(root: Root, before: Selection, after: Selection): void {
  const config = readConfigIfPresent(root.systemFile);
  saveConfig(config, withRequests(config, before.requests, after.requests));
  const path = lockPathOf(root.systemFile);
  // A lock that is damaged is simply replaced.
  const old = hasRenamed(root) ? ignoring(['invalid', 'conflict', 'too-large'], () => readLock(path)) : undefined;
  const next = lockFor(root, after, old);
  if (next !== old) writeLock(path, next);
}

/**
 * `change` is given the generation that is current at the moment of the switch, so that no other command's change is
 * lost. `known` is one that the caller has read already.
 */
export async function commit(
  context: Context,
  action: string,
  change: (current: Generation) => Selection,
  added: Candidate[] = [],
  known?: Generation,
): Promise<Outcome> {
  const { root, dryRun } = context;
  const step = (switchTo?: SwitchTo): Outcome => {
    const before = known?.number === currentNumber(root) ? known : currentGeneration(root);
    const selection = change(before);
    const after = isSameSelection(before, selection) ? before : draftGeneration(root, selection, action);
    if (after !== before) checkBootable(root, after);
    if (!switchTo || after === before) return { before, after, added };
    try {
      writeGeneration(root, after);
      keepFilesInStep(root, before, after);
      switchTo(after.number);
    } catch (error) {
      removeFile(generationFile(root, after.number));
      throw cannot(`write generation ${after.number}`, error);
    }
    return { before, after, added };
  };
  return dryRun ? step() : switchGeneration(context, step);
}
