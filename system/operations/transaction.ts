/** Makes a new generation and switches to it. Every image must be in the store, and pinned, before. */

import { existsSync } from 'node:fs';
import { cannot, RopkgError } from '../../base/errors';
import { removeFile } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import {
  currentGeneration,
  currentNumber,
  draftGeneration,
  type Generation,
  generationFile,
  type Selection,
  type Suite,
  writeGeneration,
} from '../../store/generations';
import { exclusively } from '../../store/locking';
import type { Listing } from '../../store/own-files';
import type { Root } from '../../store/root';
import { suiteOfRequests } from '../../store/suites';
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
  /** The listing of its [[files]], if a dry run has not saved it. */
  documents?: Listing['documents'] | undefined;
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
  /** Leave the switch to the next boot. */
  nextBoot?: boolean | undefined;
  /** The user has named what is to go, so even a service with data does. */
  isRemoval?: boolean;
  /** Those of the new [[files]]. */
  owners?: string[];
}

/** Another command switched generations while this one was at work. */
export class Overtaken extends Error {}

const isSameSuite = (a: Suite | undefined, b: Suite): boolean =>
  a?.name === b.name && `${a.components}` === `${b.components}`;

/** The files go first. If the switch is then cut off, they say what `apply` would finish. */
export function keepFilesInStep(root: Root, before: Selection, after: Selection): void {
  const config = readConfigIfPresent(root.systemFile);
  const listed = withRequests(config, before.requests, after.requests);
  const suite = suiteOfRequests(after.requests);
  const hasMoved = suite && ![suiteOfRequests(before.requests), config.suite].some((each) => isSameSuite(each, suite));
  const text = hasMoved ? loadEditTables().withSuite(config, listed, suite) : listed;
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

function refuseIfOvertaken(root: Root, { before, after }: Outcome): void {
  const isTaken = after !== before && existsSync(generationFile(root, after.number));
  if (currentNumber(root) !== before.number || isTaken) throw new Overtaken();
}

/** The root's own files stay as they are, until the boot switches. */
async function stage(context: Context, system: PackedSystem, outcome: Outcome, options: CommitOptions): Promise<void> {
  const { root } = context;
  const { before, after } = outcome;
  if (after === before) return system.stage();
  const write = (): void =>
    exclusively(root, () => {
      refuseIfOvertaken(root, outcome);
      options.record?.();
      if (options.settings) saveSettings(root, options.settings);
      writeGeneration(root, after);
    });
  return system.stage({ draft: after, settings: options.settings ?? readSettings(root, after.settings), write });
}

/** Both need the machine's own systemd or boot menu. */
export function requireRunningSystem({ root, report, packedSystem }: Context, options: CommitOptions): void {
  if (options.confirmWithin && options.nextBoot)
    throw new RopkgError('usage', '--confirm-within and --next-boot contradict each other');
  const flag = options.nextBoot ? '--next-boot' : options.confirmWithin && '--confirm-within';
  if (flag && !(root.path === '/' && packedSystem?.(root, report)))
    throw new RopkgError('usage', `${flag} works only on a running system that \`ropkg pack\` has made`);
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
      await system.check(after, settings, options.owners);
      system.announce(before, after, outcome.added);
      if (!dryRun && options.confirmWithin) undo.push(await system.awaitConfirmation(after, options.confirmWithin));
      if (!dryRun && !options.nextBoot) undo.push(await system.prepare(after, settings));
    }
    if (dryRun) return outcome;
    if (options.nextBoot) return await stage(context, system, outcome, options).then(() => outcome);
    await switchGeneration(context, (switchTo) => {
      refuseIfOvertaken(root, outcome);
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
  const system = context.packedSystem?.(root, report);
  const draft = (): Outcome => {
    const before = known?.number === currentNumber(root) ? known : currentGeneration(root);
    const asked = change(before);
    const selection = system && !options.isRemoval ? system.protect(before, asked, added) : asked;
    return { before, after: draftFrom(root, before, selection, action), added, settings };
  };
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
