/** A folder's own development environment: a file like system.toml, with its lock, that selects nothing in the root. */

import { RopkgError } from '../../base/errors';
import { notifyDaemons } from '../../store/daemons';
import { NO_GENERATION, type Selection } from '../../store/generations';
import { type Pins, withPins } from '../../store/locking';
import { tryParseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { type Config, readConfig, requirementKey } from '../config/config';
import { lockPathOf, readLock, writeLock } from '../config/lockfile';
import { rememberProject } from '../config/projects';
import type { Context } from '../context';
import { realize, resolveRequirements } from '../resolve/realize';
import { mergeObtained } from '../resolve/selection';
import { selectionFor } from './apply';
import type { Outcome } from './transaction';

export interface Project {
  config: Config;
  selection: Selection;
}

/** Fetches what the file needs, and writes its lock. */
export async function openProject(context: Context, path: string, pins: Pins): Promise<Project> {
  const { root, report } = context;
  const config = readConfig(path);
  const lock = readLock(lockPathOf(config.file.path));
  const obtained = await realize(context, config, { lock, base: NO_GENERATION, locked: false, pins });
  const selection = selectionFor(root, config, NO_GENERATION, obtained, lock, false);
  writeLock(lockPathOf(config.file.path), selection);
  rememberProject(root, lockPathOf(config.file.path));
  if (obtained.added.length > 0) {
    report({ type: 'note', message: `Fetched what ${config.file.path} needs` });
    await notifyDaemons(root, report);
  }
  return { config, selection };
}

/** Moves a file's lock on to the newest packages: all, or those named. The root's generation stays. */
export function updateProject(context: Context, path: string, names: string[]): Promise<Outcome> {
  const { root, dryRun } = context;
  const config = readConfig(path);
  const old = readLock(lockPathOf(config.file.path));
  const nameOf = (query: string): string => tryParseQuery(query)?.name ?? '';
  const unknown = names.find((name) => !config.requirements.some((requirement) => nameOf(requirement.query) === name));
  if (unknown) throw new RopkgError('not-found', `cannot update ${unknown}: ${config.file.path} does not list it`);
  const update = async (pins: Pins): Promise<Outcome> => {
    const fresh = await resolveRequirements(
      context,
      config,
      config.requirements.filter((requirement) => names.length === 0 || names.includes(nameOf(requirement.query))),
      pins,
      true,
    );
    const moved = new Set(fresh.requests.map(requirementKey));
    const rest = await realize(
      context,
      { ...config, requirements: config.requirements.filter((requirement) => !moved.has(requirementKey(requirement))) },
      { lock: old, base: NO_GENERATION, locked: false, pins },
    );
    const obtained = mergeObtained([fresh, rest]);
    const selection = selectionFor(root, config, NO_GENERATION, obtained, old, false);
    if (!dryRun) {
      writeLock(lockPathOf(config.file.path), selection);
      rememberProject(root, lockPathOf(config.file.path));
    }
    const before = {
      ...NO_GENERATION,
      requests: old?.requests ?? [],
      packages: old?.packages.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []) ?? [],
    };
    return { before, after: { ...NO_GENERATION, ...selection }, added: obtained.added };
  };
  return withPins(root, update, dryRun);
}
