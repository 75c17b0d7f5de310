import { existsSync } from 'node:fs';
import { errnoOf, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/suggest';
import { currentGeneration, type Generation, type Selection } from '../../store/generations';
import { type Pins, withPins } from '../../store/locking';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, readConfig } from '../config/config';
import { describeChange, isSameLock, type Lock, lockPathOf, writeLock } from '../config/lockfile';
import { lockFor } from '../config/renamed';
import { saveSettings, settingsDigest } from '../config/settings';
import { readLockOf } from '../config/trusted';
import type { Context } from '../context';
import { checkAgainstLock, realize } from '../resolve/realize';
import { type Obtained, select } from '../resolve/selection';
import { withGenerationHint } from './install';
import { recoverAfterBoot } from './recovery';
import { commit, type Outcome } from './transaction';

function checkChoices({ file, alternatives }: Config, { packages }: Selection): void {
  const offers = packages.flatMap(
    ({ name: owner, rules }) => rules?.alternatives?.map(({ name }) => ({ name, owner })) ?? [],
  );
  for (const [name, choice] of Object.entries(alternatives)) {
    const owners = offers.filter((offer) => offer.name === name).map(({ owner }) => owner);
    if (owners.includes(choice)) continue;
    const hint =
      owners.length > 0
        ? `choose ${owners.join(' or ')}.`
        : didYouMean(
            name,
            offers.map((offer) => offer.name),
          );
    throw file.error(
      ['alternatives', name],
      `alternatives.${name}: no selected package named ${choice} offers it`,
      hint,
    );
  }
}

/** What a file comes to, checked against its lock. */
export function selectionFor(
  root: Root,
  config: Config,
  base: Selection,
  obtained: Obtained,
  lock: Lock | undefined,
  locked: boolean,
): Selection {
  const selection = {
    ...select(root, base, obtained.requests, obtained.packages),
    alternatives: config.alternatives,
    settings: settingsDigest(config.settings),
  };
  // Under --locked, a request has another full name only if the locked files gave it one.
  const listed = new Set(locked ? lock?.requests.map(({ fullName }) => fullName) : []);
  const renamed = obtained.requests
    .filter(({ fullName }) => locked && !listed.has(fullName))
    .flatMap(
      ({ fullName }) =>
        (obtained.packages.find((each) => each.fullName === fullName) ?? readManifest(root, fullName)).closure,
    );
  checkAgainstLock(config, lock, selection, locked, new Set(renamed));
  checkChoices(config, selection);
  return selection;
}

/** Another command switched generations while this one was at work. */
class Overtaken extends Error {}

async function applyOnce(context: Context, path: string, locked: boolean, pins: Pins): Promise<Outcome> {
  const { root } = context;
  // The generation is read first: a switch writes the files before itself, so they are at least as new.
  const base = currentGeneration(root);
  const config = readConfig(path);
  const lock = readLockOf(config.file.path);
  const obtained = await realize(context, config, { lock, base, locked, pins });
  const change = (current: Generation): Selection => {
    if (current.number !== base.number) throw new Overtaken();
    const selection = selectionFor(root, config, current, obtained, lock, locked);
    const next = locked || context.dryRun ? undefined : lockFor(root, selection, lock);
    if (next && !isSameLock(lock, next)) {
      const lockPath = lockPathOf(config.file.path);
      writeLock(lockPath, next);
      if (lock) context.report({ type: 'note', message: describeChange(lockPath, lock, next) });
    }
    if (config.settings && !context.dryRun) saveSettings(root, config.settings);
    return selection;
  };
  return commit(context, `apply ${config.file.path}`, change, obtained.added, base);
}

function isNoSuchFile(error: unknown): boolean {
  return errnoOf(error) === 'ENOENT' || (error instanceof Error && isNoSuchFile(error.cause));
}

/** Makes the current generation equal to a file, by default the root's own. */
export async function apply(context: Context, file: string | undefined, locked: boolean): Promise<Outcome> {
  const path = file ?? context.root.systemFile;
  await recoverAfterBoot(context);
  for (;;) {
    try {
      return await withPins(context.root, (pins) => applyOnce(context, path, locked, pins), context.dryRun);
    } catch (error) {
      if (error instanceof Overtaken) continue;
      if (!file && error instanceof RopkgError && isNoSuchFile(error) && !existsSync(path)) {
        const hint = 'write one, or name another file: `ropkg apply FILE`.';
        throw new RopkgError('not-found', error.message, { hint, cause: error });
      }
      throw withGenerationHint(context, error);
    }
  }
}
