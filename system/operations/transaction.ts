/** Makes a new generation and switches to it. Every image must be in the store, and pinned, before. */

import { existsSync } from 'node:fs';
import { cannot } from '../../base/errors';
import { removeFile } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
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
import { checkBootable } from '../config/machine';
import { readSettings, type Settings, saveSettings } from '../config/settings';
import type { Context, PackedSystem, Undo } from '../context';
import { writeRootLock } from '../lock/root-lock';
import { type Candidate, isSameSelection, isSameTables } from '../resolve/selection';
import { AfterSwitchError, type SwitchTo, switchGeneration } from './switch';

const loadEditTables = lazy<typeof import('../config/edit-tables')>(() => require('../config/edit-tables'));
const loadConfirmation = lazy<typeof import('./confirmation')>(() => require('./confirmation'));

export interface Outcome {
  before: Generation;
  after: Generation;
  added: Candidate[];
  /** The project's file, if that was changed and not the root. */
  project?: string;
  /** The [system] table of `after`, if the operation has brought one. */
  settings?: Settings | undefined;
}

export interface CommitOptions {
  /** A generation that the caller has read already. */
  known?: Generation;
  /** The table that the new selection names. */
  settings?: Settings | undefined;
  /** Writes the caller's own files. It is called under the lock, once all checks have passed. */
  record?(): void;
  /** In milliseconds. */
  confirmWithin?: number | undefined;
}

/** Another command switched generations while this one was at work. */
export class Overtaken extends Error {}

/** The files go first. If the switch is then cut off, they say what `apply` would finish. */
export function keepFilesInStep(root: Root, before: Selection, after: Selection): void {
  const config = readConfigIfPresent(root.systemFile);
  const text = withRequests(config, before.requests, after.requests);
  if (isSameTables(before, after)) saveConfig(config, text);
  else
    loadEditTables().saveWithTables(root, config, text, {
      before,
      after,
    });
  writeRootLock(root, after);
}

function draftFrom(root: Root, before: Generation, selection: Selection, action: string): Generation {
  if (isSameSelection(before, selection)) return before;
  const after = draftGeneration(root, selection, action);
  checkBootable(root, before, after);
  return after;
}

/** Call it under the lock. */
function write(root: Root, { before, after }: Outcome, options: CommitOptions, switchTo: SwitchTo): void {
  options.record?.();
  if (options.settings) saveSettings(root, options.settings);
  if (after === before) return;
  try {
    writeGeneration(root, after);
    keepFilesInStep(root, before, after);
    switchTo(after.number);
  } catch (error) {
    if (currentNumber(root) !== after.number) removeFile(generationFile(root, after.number));
    throw cannot(`write generation ${after.number}`, error);
  }
}

/** The checks take too long for the lock, so the switch is made only if the generation is still the same afterwards. */
async function commitChecked(
  context: Context,
  system: PackedSystem,
  outcome: Outcome,
  options: CommitOptions,
): Promise<Outcome> {
  const { root, dryRun } = context;
  const { before, after } = outcome;
  const undo: Undo[] = [];
  try {
    if (after !== before) {
      loadConfirmation().refuseWhileUnconfirmed(root);
      const settings = options.settings ?? readSettings(root, after.settings);
      await system.check(after, settings);
      if (!dryRun && options.confirmWithin) undo.push(await system.awaitConfirmation(after, options.confirmWithin));
      if (!dryRun) undo.push(await system.prepare(after, settings));
    }
    if (dryRun) return outcome;
    await switchGeneration(context, (switchTo) => {
      const isTaken = after !== before && existsSync(generationFile(root, after.number));
      if (currentNumber(root) !== before.number || isTaken) throw new Overtaken();
      write(root, outcome, options, switchTo);
    });
    return outcome;
  } catch (error) {
    if (!(error instanceof AfterSwitchError)) for (const step of undo.reverse()) await step();
    throw error;
  }
}

/** `change` is given the generation that is current at the moment of the switch, so that no other command's change is lost. */
export async function commit(
  context: Context,
  action: string,
  change: (current: Generation) => Selection,
  added: Candidate[] = [],
  options: CommitOptions = {},
): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const { known, settings } = options;
  const draft = (): Outcome => {
    const before = known?.number === currentNumber(root) ? known : currentGeneration(root);
    return { before, after: draftFrom(root, before, change(before), action), added, settings };
  };
  const system = context.packedSystem?.(root, report);
  while (system) {
    const outcome = draft();
    try {
      return await commitChecked(context, system, outcome, options);
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
    }
  }
  if (dryRun) return draft();
  return switchGeneration(context, (switchTo) => {
    const outcome = draft();
    write(root, outcome, options, switchTo);
    return outcome;
  });
}
