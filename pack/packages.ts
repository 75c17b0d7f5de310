/** Chooses the packages of what `pack` makes, and keeps the file's lock. */
import { CANNOT_WRITE, errnoOf } from '../base/errors';
import { NO_GENERATION, type Request, type Selection } from '../store/generations';
import type { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import type { Root } from '../store/root';
import type { Config } from '../system/config/config';
import { BASE_PACKAGE } from '../system/config/machine';
import { readLockOf } from '../system/config/trusted';
import type { Context } from '../system/context';
import { type Lock, type LockedAccounts, lockPathOf } from '../system/lock/lock';
import { type Order, reconcile } from '../system/lock/reconcile';
import type { Purpose } from '../system/lock/requirements';
import { saveLock } from '../system/lock/save';
import { selectionFor } from '../system/lock/select';
import { select, selectAlso } from '../system/resolve/selection';

/** The requests that were met by a package for this architecture, with their closures. */
export function partFor(root: Root, selection: Selection, arch: string): Selection {
  const own = new Set(selection.packages.filter((each) => each.arch === arch).map(({ fullName }) => fullName));
  const requests = selection.requests.filter(({ fullName }) => own.has(fullName));
  return select(root, { ...selection, requests: [], packages: [] }, requests, []);
}

export function withBasePackage(root: Root, selection: Selection, base: Manifest): Selection {
  const request: Request = { query: BASE_PACKAGE, fullName: base.fullName, source: { kind: 'store' } };
  return selectAlso(root, selection, { requests: [request], packages: [base], added: [] });
}

export interface LockedSelection {
  selection: Selection;
  /** The numbers that earlier images have given to users and groups. */
  accounts: LockedAccounts | undefined;
  /** Adds the numbers of this image to the lock. */
  recordAccounts(accounts: LockedAccounts | undefined): void;
}

export async function selectLocked(
  context: Context,
  config: Config,
  { purpose, locked, keepsLock }: { purpose: Purpose; locked: boolean; keepsLock?: boolean | undefined },
  pins: Pins,
): Promise<LockedSelection> {
  let lock = readLockOf(config.file.path);
  const order: Order = { config, lock, how: { kind: locked ? 'locked' : 'keep' }, purpose, pins };
  const reconciled = await reconcile(context, order);
  const selection = selectionFor(context.root, order, reconciled, NO_GENERATION);
  let canWrite = !locked && !keepsLock && !context.dryRun;
  const save = (next: Lock, report = context.report): void => {
    try {
      if (canWrite) saveLock({ ...context, report }, config, lock, next);
      lock = next;
    } catch (error) {
      // Besides a folder that is read-only, the lock file may be a mount point, or the config a pipe in /dev/fd.
      if (![...CANNOT_WRITE, 'EBUSY', 'ENOENT', 'EISDIR'].includes(errnoOf(error) ?? '')) throw error;
      canWrite = false;
      const message = `cannot write ${lockPathOf(config.file.path)}, so a later pack may take other versions`;
      context.report({ type: 'warning', message });
    }
  };
  if (reconciled.hasChanged) save(reconciled.nextLock());
  const isFirst = order.lock === undefined;
  const recordAccounts = (accounts: LockedAccounts | undefined): void => {
    // Another command may have changed the lock while the image was made.
    lock = canWrite ? readLockOf(config.file.path) : undefined;
    if (lock) save({ ...lock, accounts }, isFirst || reconciled.hasChanged ? (): void => {} : context.report);
  };
  return { selection, accounts: lock?.accounts, recordAccounts };
}
