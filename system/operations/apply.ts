import { existsSync } from 'node:fs';
import { errnoOf, RopkgError } from '../../base/errors';
import { currentGeneration, type Generation, type Request, type Selection } from '../../store/generations';
import { type Pins, withPins } from '../../store/locking';
import { readConfig } from '../config/config';
import { keepOrder, locateIn, settingsDigest } from '../config/settings';
import { readLockOf } from '../config/trusted';
import type { Context } from '../context';
import type { Lock } from '../lock/lock';
import { type Order, reconcile } from '../lock/reconcile';
import type { Purpose } from '../lock/requirements';
import { lockFor, writeRootLock } from '../lock/root-lock';
import { saveLock } from '../lock/save';
import { selectionFor } from '../lock/select';
import { selectAlso } from '../resolve/selection';
import { withGenerationHint } from './install';
import { recoverAfterBoot } from './recovery';
import { commit, type Outcome, Overtaken, requireRunningSystem } from './transaction';

const OWN: Purpose = { use: 'own' };

export interface ApplyOptions {
  locked: boolean;
  /** In milliseconds. */
  confirmWithin?: number | undefined;
  nextBoot?: boolean | undefined;
  /** Packages that are also to move to their newest versions, with the words for that in the list of generations. */
  update?: { words: string[]; action: string } | undefined;
}

/** The root's own lock has them, and that of a file for `pack` has not. */
function withoutCarried(lock: Lock | undefined, carried: Request[]): Lock | undefined {
  if (!lock || carried.length === 0) return lock;
  const queries = new Set(carried.map(({ query }) => query));
  const left = new Set(lock.requests.filter(({ query }) => queries.has(query)).map(({ fullName }) => fullName));
  const isKept = ({ fullName }: { fullName: string }): boolean => !left.has(fullName);
  return { ...lock, requests: lock.requests.filter(isKept), packages: lock.packages.filter(isKept) };
}

async function applyOnce(context: Context, path: string, options: ApplyOptions, pins: Pins): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const { locked, confirmWithin, nextBoot, update } = options;
  // The generation is read first: a switch writes the files before itself, so they are at least as new.
  const base = currentGeneration(root);
  const written = readConfig(path);
  const system = context.packedSystem?.(root, report);
  requireRunningSystem(context, options);
  written.settings = keepOrder(root, written.settings, base.settings);
  const { config, purpose, carried } = system?.complete(written, base, locked) ?? {
    config: written,
    purpose: OWN,
    carried: [],
  };
  const lock = withoutCarried(readLockOf(config.file.path), carried);
  const order: Order = {
    config,
    lock,
    how: update ? { kind: 'update', words: update.words } : { kind: locked ? 'locked' : 'keep' },
    purpose,
    pins,
    standIn: () => [lockFor(root, base, undefined)],
    present: new Set(base.packages.map(({ fullName }) => fullName)),
  };
  const reconciled = await reconcile(context, order);
  const { obtained } = reconciled;
  // Only the packages can tell whether a new table is right, so a dry run has to fetch them.
  if (dryRun && system && obtained.added.length > 0 && settingsDigest(config.settings) !== base.settings) {
    report({ type: 'note', message: 'note: the new packages are fetched, to check the [system] table against them' });
    await withPins(root, (held) => reconcile({ ...context, dryRun: false }, { ...order, pins: held }));
  }
  let listed: Selection;
  const change = (current: Generation): Selection => {
    if (current.number !== base.number) throw new Overtaken();
    listed = selectionFor(root, order, reconciled, current);
    return carried.length > 0 ? selectAlso(root, listed, { requests: carried, packages: [], added: [] }) : listed;
  };
  const record = (): void => {
    if (!reconciled.hasChanged) return;
    // The root's own lock is for this machine alone, and its change is the one that the verb itself reports.
    if (config.file.path === root.systemFile) writeRootLock(root, listed);
    else saveLock(context, config, lock, reconciled.nextLock());
  };
  const how = { known: base, settings: config.settings, record, confirmWithin, nextBoot };
  return commit(context, update?.action ?? `apply ${config.file.path}`, change, obtained.added, how).catch(
    (error: unknown) => {
      throw locateIn(config.file, error);
    },
  );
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
