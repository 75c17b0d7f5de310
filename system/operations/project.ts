/** A folder's own development environment: a file like system.toml, with its lock, that selects nothing in the root. */

import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { CANNOT_WRITE, cannot, errnoOf, explain, ignoring, RopkgError } from '../../base/errors';
import { makeFolder, removeFile } from '../../base/fs/files';
import { TomlFile } from '../../base/toml/read';
import { notifyDaemons } from '../../store/daemons';
import { currentGeneration, NO_GENERATION, type Selection } from '../../store/generations';
import { oneAtATime, type Pins, withPins } from '../../store/locking';
import { isExactPin, tryParseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, parseConfig, readConfig, requirementKey } from '../config/config';
import { saveConfig } from '../config/edit';
import { fallbackLockOf, rememberProject } from '../config/projects';
import { findLockOf, readLockOf } from '../config/trusted';
import type { Context } from '../context';
import { describeChange, isSameLock, type Lock, lockPathOf, readLock, writeLock } from '../lock/lockfile';
import { realize, resolveRequirements } from '../lock/obtain';
import { localRequest, lockFor } from '../lock/renamed';
import { allowProject, isAllowed } from '../profile/allow';
import { writeProfile } from '../profile/write';
import { mergeObtained, type Obtained } from '../resolve/selection';
import { selectionFor } from './apply';
import type { Outcome } from './transaction';

export interface Project {
  config: Config;
  selection: Selection;
}

function isReadOnly(folder: string): boolean {
  return existsSync(folder) && !ignoring(CANNOT_WRITE, () => accessSync(folder, constants.W_OK) ?? true);
}

/** Requests for what a project's lock lacks: its fallback lock's, and if nothing can be fetched, the generation's. */
function standIns(root: Root, fallback: Lock | undefined): Selection {
  const installed = isReadOnly(root.images) ? currentGeneration(root).requests : [];
  return { ...NO_GENERATION, requests: [...installed, ...(fallback?.requests ?? [])] };
}

function writeFallback(root: Root, lockPath: string, lock: Lock): void {
  const fallback = fallbackLockOf(root, lockPath);
  ignoring(CANNOT_WRITE, () => {
    makeFolder(dirname(fallback));
    writeLock(fallback, lock);
  });
}

/** If the project's folder cannot be written, the root keeps the lock, so that the versions hold on this machine. */
function lockOrFallBack({ root, report }: Context, lockPath: string, old: Lock | undefined, next: Lock): void {
  try {
    writeLock(lockPath, next);
    if (old) report({ type: 'note', message: describeChange(lockPath, old, next) });
  } catch (error) {
    if (!CANNOT_WRITE.includes(errnoOf(error) ?? '')) throw error;
    if (isSameLock(readLock(fallbackLockOf(root, lockPath)), next)) return;
    const why = isReadOnly(dirname(lockPath)) ? 'its folder is read-only' : explain(error)?.message;
    report({ type: 'warning', message: `going on without writing ${lockPath}: ${why}` });
    writeFallback(root, lockPath, next);
  }
}

/** Fetches what the file needs, and writes its lock. With `locked`, it fails where it would change the lock. */
export async function openProject(context: Context, path: string, pins: Pins, locked = false): Promise<Project> {
  const { root, report } = context;
  const config = readConfig(path);
  const lockPath = lockPathOf(config.file.path);
  const { lock, doubt } = findLockOf(config.file.path);
  if (doubt) report({ type: 'warning', message: `passed over ${lockPath}: ${doubt}` });
  const fallback = readLock(fallbackLockOf(root, lockPath));
  const obtained = await realize(context, config, { lock, base: standIns(root, fallback), locked, pins });
  const selection = selectionFor(root, config, NO_GENERATION, obtained, lock, locked);
  const next = lockFor(root, selection, lock);
  if (doubt) writeFallback(root, lockPath, next);
  else if (!locked && !isSameLock(lock, next)) lockOrFallBack(context, lockPath, lock, next);
  else if (fallback) ignoring(CANNOT_WRITE, () => removeFile(fallbackLockOf(root, lockPath)));
  rememberProject(root, lockPath);
  if (obtained.added.length > 0) {
    report({ type: 'note', message: `Fetched what ${config.file.path} needs` });
    await notifyDaemons(root, report);
  }
  return { config, selection };
}

export interface ProjectChange {
  /** The file's new text. */
  text: string;
  /** Packages that take the place of what the lock has for the same requirements. */
  fresh: Obtained;
}

type PlanChange = (config: Config, lock: Lock | undefined, pins: Pins) => Promise<ProjectChange>;

/** Writes the file and its lock, or neither. */
function saveProject(root: Root, old: Config, oldLock: Lock | undefined, { config, selection }: Project): void {
  const { path, text } = config.file;
  if (new TomlFile(path).text !== old.file.text)
    throw new RopkgError('conflict', `${path} was edited while this command ran`, { hint: 'run the command again.' });
  saveConfig(old, text);
  try {
    const next = lockFor(root, selection, oldLock);
    if (!isSameLock(oldLock, next)) writeLock(lockPathOf(path), next);
  } catch (error) {
    saveConfig(config, old.file.text);
    throw cannot('write the lock file', error);
  }
  removeFile(fallbackLockOf(root, lockPathOf(path)));
  rememberProject(root, lockPathOf(path));
  if (isAllowed(root, path, old.file.text)) allowProject(root, path, text);
  writeProfile(root, selection, path);
}

/** Changes a project's file and lock, once all that they will name is in the store. The root's generation stays. */
export async function changeProject(context: Context, path: string, plan: PlanChange): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const change = async (pins: Pins): Promise<Outcome> => {
    const old = readConfig(path);
    const lock = readLockOf(old.file.path);
    const { text, fresh } = await plan(old, lock, pins);
    const config = parseConfig(new TomlFile(old.file.path, text));
    const moved = new Set(fresh.requests.map(requirementKey));
    const requirements = config.requirements.filter((requirement) => !moved.has(requirementKey(requirement)));
    const rest = await realize(
      context,
      { ...config, requirements },
      { lock, base: NO_GENERATION, locked: false, pins },
    );
    const obtained = mergeObtained([fresh, rest]);
    const selection = selectionFor(root, config, NO_GENERATION, obtained, lock, false);
    if (!dryRun) {
      if (obtained.added.length > 0) await notifyDaemons(root, report);
      saveProject(root, old, lock, { config, selection });
    }
    const requests = lock?.requests.map((request) => localRequest(root, lock, request)) ?? [];
    const names = new Set(requests.flatMap(({ fullName }) => findWholeManifest(root, fullName)?.closure ?? []));
    const packages = [...names].sort().flatMap((fullName) => findWholeManifest(root, fullName) ?? []);
    const before = { ...NO_GENERATION, requests, packages };
    return { before, after: { ...NO_GENERATION, ...selection }, added: obtained.added, project: old.file.path };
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
export function updateProject(context: Context, path: string, names: string[]): Promise<Outcome> {
  const nameOf = (query: string): string => tryParseQuery(query)?.name ?? '';
  return changeProject(context, readConfig(path).file.path, async (config, lock, pins) => {
    const { requirements, file } = config;
    const unknown = names.find((name) => !requirements.some(({ query }) => nameOf(query) === name));
    if (unknown) throw new RopkgError('not-found', `cannot update ${unknown}: ${file.path} does not list it`);
    const pinned = new Set(lock?.requests.filter(isExactPin).map(requirementKey));
    const chosen = requirements
      .filter(({ query }) => names.length === 0 || names.includes(nameOf(query)))
      .map((requirement) => ({ ...requirement, exact: pinned.has(requirementKey(requirement)) }));
    return { text: file.text, fresh: await resolveRequirements(context, config, chosen, pins, true) };
  });
}
