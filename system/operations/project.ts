/** A folder's own development environment: a file like system.toml, with its lock, that selects nothing in the root. */

import { accessSync, constants, existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { CANNOT_WRITE, cannot, errnoOf, explain, ignoring, RopkgError } from '../../base/errors';
import { makeFolder, removeFile } from '../../base/fs/files';
import { passedOver, untrusted } from '../../base/fs/trust';
import { TomlFile } from '../../base/toml/read';
import { notifyDaemons } from '../../store/daemons';
import { currentGeneration, NO_GENERATION, type Selection } from '../../store/generations';
import { oneAtATime, type Pins, withPins } from '../../store/locking';
import type { Root } from '../../store/root';
import { type Config, parseConfig, readConfig } from '../config/config';
import { saveConfig } from '../config/edit';
import { fallbackLockOf, rememberProject } from '../config/projects';
import { findLockOf, readLockOf } from '../config/trusted';
import type { Context } from '../context';
import { usedContents } from '../lock/contents';
import { EMPTY_LOCK, type Lock, lockPathOf } from '../lock/lock';
import { readLock } from '../lock/lockfile';
import { type How, type Order, reconcile } from '../lock/reconcile';
import type { Purpose } from '../lock/requirements';
import { lockFor } from '../lock/root-lock';
import { saveLock } from '../lock/save';
import { selectionFor } from '../lock/select';
import { isSameLock, writeLock } from '../lock/write';
import { allowProject, isAllowed } from '../profile/allow';
import { followSysroot } from '../profile/sysroot';
import { writeProfile } from '../profile/write';
import type { Obtained } from '../resolve/selection';
import type { Outcome } from './transaction';

export interface Project {
  config: Config;
  selection: Selection;
}

function isReadOnly(folder: string): boolean {
  return existsSync(folder) && !ignoring(CANNOT_WRITE, () => accessSync(folder, constants.W_OK) ?? true);
}

/** For what a project's lock lacks: its fallback lock, and if nothing can be fetched, the generation. */
function standIns(root: Root, fallback: Lock | undefined): Lock[] {
  const installed = isReadOnly(root.images) ? [lockFor(root, currentGeneration(root), undefined)] : [];
  return [...(fallback ? [fallback] : []), ...installed];
}

function writeFallback(root: Root, lockPath: string, lock: Lock): void {
  const fallback = fallbackLockOf(root, lockPath);
  ignoring(CANNOT_WRITE, () => {
    makeFolder(dirname(fallback));
    writeLock(fallback, lock);
  });
}

/** If the project's folder cannot be written, the root keeps the lock, so that the versions hold on this machine. */
function lockOrFallBack(context: Context, config: Config, old: Lock | undefined, next: Lock): void {
  const { root, report } = context;
  const lockPath = lockPathOf(config.file.path);
  try {
    saveLock(context, config, old, next);
  } catch (error) {
    if (!CANNOT_WRITE.includes(errnoOf(error) ?? '')) throw error;
    if (isSameLock(readLock(fallbackLockOf(root, lockPath)), next)) return;
    const why = isReadOnly(dirname(lockPath)) ? 'its folder is read-only' : explain(error)?.message;
    report({ type: 'warning', message: `going on without writing ${lockPath}: ${why}` });
    writeFallback(root, lockPath, next);
  }
}

/** Fetches what the file needs, and writes its lock. With `locked`, it fails where it would change the lock. */
export async function openProject(
  context: Context,
  path: string,
  pins: Pins,
  { locked = false, use = 'own' }: { locked?: boolean | undefined; use?: Purpose['use'] } = {},
): Promise<Project> {
  const { root, report } = context;
  const config = readConfig(path);
  const lockPath = lockPathOf(config.file.path);
  const { lock, doubt } = findLockOf(config.file.path);
  if (doubt && locked) throw untrusted(lockPath, doubt);
  if (doubt) report({ type: 'warning', message: passedOver(lockPath, doubt) });
  const fallback = readLock(fallbackLockOf(root, lockPath));
  const how: How = { kind: locked ? 'locked' : 'keep' };
  const order: Order = { config, lock, how, purpose: { use }, pins, standIn: () => standIns(root, fallback) };
  const reconciled = await reconcile(context, order);
  const selection = selectionFor(root, order, reconciled, NO_GENERATION);
  if (doubt) writeFallback(root, lockPath, reconciled.nextLock());
  else if (reconciled.hasChanged) lockOrFallBack(context, config, lock, reconciled.nextLock());
  else if (fallback) ignoring(CANNOT_WRITE, () => removeFile(fallbackLockOf(root, lockPath)));
  rememberProject(root, lockPath);
  if (reconciled.obtained.added.length > 0) {
    report({ type: 'note', message: `Fetched what ${config.file.path} needs` });
    await notifyDaemons(root, report);
  }
  if (use === 'own') await followSysroot(context, path, selection);
  return { config, selection };
}

export interface ProjectChange extends Partial<Pick<Order, 'how' | 'purpose'>> {
  /** The file's new text. */
  text: string;
  /** Packages that take the place of what the lock has for the same requirements. */
  fresh?: Obtained;
}

export interface ProjectOutcome extends Outcome {
  project: string;
  oldLock: Lock | undefined;
  lock: Lock;
}

type PlanChange = (config: Config, lock: Lock | undefined, pins: Pins) => Promise<ProjectChange>;

/** Writes the file and its lock, or neither. */
function saveProject(root: Root, old: Config, config: Config, next: Lock | undefined): void {
  const { path, text } = config.file;
  if (new TomlFile(path).text !== old.file.text)
    throw new RopkgError('conflict', `${path} was edited while this command ran`, { hint: 'run the command again.' });
  saveConfig(old, text);
  try {
    if (next) writeLock(lockPathOf(path), next, config);
  } catch (error) {
    saveConfig(config, old.file.text);
    throw cannot('write the lock file', error);
  }
  removeFile(fallbackLockOf(root, lockPathOf(path)));
  rememberProject(root, lockPathOf(path));
  if (isAllowed(root, path, old.file.text)) allowProject(root, path, text);
}

/** Changes a project's file and lock, once all that they will name is in the store. The root's generation stays. */
export async function changeProject(context: Context, path: string, plan: PlanChange): Promise<ProjectOutcome> {
  const { root, report, dryRun } = context;
  const change = async (pins: Pins): Promise<ProjectOutcome> => {
    const old = readConfig(path);
    const oldLock = readLockOf(old.file.path);
    const { text, fresh, how = { kind: 'keep' }, purpose = { use: 'own' } } = await plan(old, oldLock, pins);
    const config = parseConfig(new TomlFile(old.file.path, text));
    const order: Order = { config, lock: oldLock, how, purpose, pins, fresh, insists: true };
    const reconciled = await reconcile(context, order);
    const selection = selectionFor(root, order, reconciled, NO_GENERATION);
    const lock = reconciled.nextLock();
    const { added } = reconciled.obtained;
    const before = { ...NO_GENERATION, ...usedContents(root, old, oldLock ?? EMPTY_LOCK) };
    if (!dryRun) {
      if (added.length > 0) await notifyDaemons(root, report);
      // `lock` also writes what an earlier release has left out.
      saveProject(root, old, config, purpose.use === 'none' || !isSameLock(oldLock, lock) ? lock : undefined);
      if (purpose.use === 'own') {
        writeProfile(root, selection, old.file.path);
        await followSysroot(context, old.file.path, selection);
      }
    }
    return { before, after: { ...NO_GENERATION, ...selection }, added, project: old.file.path, oldLock, lock };
  };
  if (dryRun) return withPins(root, change, true);
  return oneAtATime(root, `project ${path}`, () => withPins(root, change));
}

/** Fails before anything is downloaded for a project that cannot take it. */
export function checkEditable(path: string): void {
  if (isReadOnly(dirname(path)))
    throw new RopkgError('system', `cannot change ${path}: its folder is read-only`, {
      hint: "add --global to change the root's packages instead.",
    });
}

/** Moves a file's lock on to the newest packages: all, or those named. */
export function updateProject(context: Context, path: string, words: string[]): Promise<ProjectOutcome> {
  return changeProject(context, resolve(path), async ({ file }) => ({
    text: file.text,
    how: { kind: 'update', words },
  }));
}

/** Brings a file's lock up to date for these architectures, by default its own and this machine's. Nothing is selected. */
export function lockProject(context: Context, path: string, machines?: string[]): Promise<ProjectOutcome> {
  return changeProject(context, resolve(path), async ({ file }) => ({
    text: file.text,
    purpose: { use: 'none', machines },
  }));
}
