import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { errnoOf, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { currentGeneration, type Generation, type Request, type Selection } from '../../store/generations';
import { type Pins, withPins } from '../../store/locking';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, readConfig } from '../config/config';
import { findSettings, locateIn, settingsDigest } from '../config/settings';
import { readLockOf } from '../config/trusted';
import type { Context } from '../context';
import { describeChange, isSameLock, type Lock, lockPathOf, writeLock } from '../lock/lockfile';
import { checkAgainstLock, realize } from '../lock/obtain';
import { lockFor } from '../lock/renamed';
import { type Obtained, select, selectAlso } from '../resolve/selection';
import { withGenerationHint } from './install';
import { recoverAfterBoot } from './recovery';
import { commit, type Outcome, Overtaken } from './transaction';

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

export interface ApplyOptions {
  locked: boolean;
  /** In milliseconds. */
  confirmWithin?: number | undefined;
}

/** The root's own lock has them, and that of a file for `pack` has not. */
function withoutCarried(lock: Lock | undefined, carried: Request[]): Lock | undefined {
  if (!lock || carried.length === 0) return lock;
  const queries = new Set(carried.map(({ query }) => query));
  const left = new Set(lock.requests.filter(({ query }) => queries.has(query)).map(({ fullName }) => fullName));
  const isKept = ({ fullName }: { fullName: string }): boolean => !left.has(fullName);
  return { requests: lock.requests.filter(isKept), packages: lock.packages.filter(isKept) };
}

async function applyOnce(context: Context, path: string, options: ApplyOptions, pins: Pins): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const { locked, confirmWithin } = options;
  // The generation is read first: a switch writes the files before itself, so they are at least as new.
  const base = currentGeneration(root);
  const written = readConfig(path);
  const system = context.packedSystem?.(root, report);
  if (confirmWithin && !(system && root.path === '/'))
    throw new RopkgError('usage', '--confirm-within works only on a running system that `ropkg pack` has made');
  // The order of a table's keys is no change.
  const same = written.settings && base.settings ? findSettings(root, base.settings) : undefined;
  if (same && isDeepStrictEqual(JSON.parse(JSON.stringify(written.settings)), JSON.parse(JSON.stringify(same))))
    written.settings = same;
  const { config, carried } = system?.complete(written, base, locked) ?? { config: written, carried: [] };
  const lockPath = lockPathOf(config.file.path);
  const lock = withoutCarried(readLockOf(config.file.path), carried);
  const obtained = await realize(context, config, { lock, base, locked, pins });
  // Only the packages can tell whether a new table is right, so a dry run has to fetch them.
  if (dryRun && system && obtained.added.length > 0 && settingsDigest(config.settings) !== base.settings) {
    report({ type: 'note', message: 'note: the new packages are fetched, to check the [system] table against them' });
    await withPins(root, (held) => realize({ ...context, dryRun: false }, config, { lock, base, locked, pins: held }));
  }
  let listed: Selection;
  const change = (current: Generation): Selection => {
    if (current.number !== base.number) throw new Overtaken();
    listed = selectionFor(root, config, current, obtained, lock, locked);
    return carried.length > 0 ? selectAlso(root, listed, { requests: carried, packages: [], added: [] }) : listed;
  };
  const record = (): void => {
    const next = locked ? undefined : lockFor(root, listed, lock);
    if (!next || isSameLock(lock, next)) return;
    writeLock(lockPath, next);
    if (lock) report({ type: 'note', message: describeChange(lockPath, lock, next) });
  };
  const how = { known: base, settings: config.settings, record, confirmWithin };
  return commit(context, `apply ${config.file.path}`, change, obtained.added, how).catch((error: unknown) => {
    throw locateIn(config.file, error);
  });
}

function isNoSuchFile(error: unknown): boolean {
  return errnoOf(error) === 'ENOENT' || (error instanceof Error && isNoSuchFile(error.cause));
}

/** Makes the current generation equal to a file, by default the root's own. */
export async function apply(context: Context, file: string | undefined, options: ApplyOptions): Promise<Outcome> {
  const path = file ?? context.root.systemFile;
  await recoverAfterBoot(context);
  for (;;) {
    try {
      return await withPins(context.root, (pins) => applyOnce(context, path, options, pins), context.dryRun);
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
