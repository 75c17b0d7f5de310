/** `update --security`: moves only what a security archive has a later version of. */
import { isDeepStrictEqual } from 'node:util';
import { RopkgError } from '../../base/errors';
import { sortedUnique } from '../../base/text/text';
import { currentGeneration, type Generation } from '../../store/generations';
import type { Root } from '../../store/root';
import { type Config, readConfigIfPresent, requirementKey } from '../config/config';
import { findSettings } from '../config/settings';
import type { Context } from '../context';
import type { Lock } from '../lock/lock';
import { lockFor } from '../lock/root-lock';
import { findUpdates } from '../query/updates';
import { apply } from './apply';
import { type CommitOptions, type Outcome, requireRunningSystem } from './transaction';

/** Of the named packages, or of all. */
export async function withSecurityUpdates(
  context: Context,
  config: Config,
  lock: Lock,
  words: string[],
): Promise<string[]> {
  const updates = await findUpdates(context, config, lock, words);
  return sortedUnique(updates.filter(({ security }) => security).map(({ name }) => name));
}

function isApplied(root: Root, config: Config, current: Generation): boolean {
  const keysOf = (items: Parameters<typeof requirementKey>[0][]): string[] => sortedUnique(items.map(requirementKey));
  const settings = current.settings === undefined ? undefined : findSettings(root, current.settings);
  const [written, applied] = [
    [keysOf(config.requirements), config.alternatives, config.settings],
    [keysOf(current.requests), current.alternatives, settings],
  ].map((value) => JSON.parse(JSON.stringify(value)));
  return isDeepStrictEqual(written, applied);
}

/** It goes by the root's own file, so that must say nothing else than the generation does. */
export async function updateForSecurity(
  context: Context,
  names: string[],
  options: Pick<CommitOptions, 'nextBoot'>,
): Promise<Outcome> {
  const { root } = context;
  requireRunningSystem(context, options);
  const current = currentGeneration(root);
  const config = readConfigIfPresent(root.systemFile);
  if (!isApplied(root, config, current))
    throw new RopkgError('conflict', `${root.systemFile} has changes that are not applied`, {
      hint: 'run `ropkg apply` first, or take them out.',
    });
  const words = await withSecurityUpdates(context, config, lockFor(root, current, undefined), names);
  if (words.length === 0) return { before: current, after: current, added: [] };
  return apply(context, undefined, { ...options, locked: false, update: { words, action: 'update --security' } });
}
