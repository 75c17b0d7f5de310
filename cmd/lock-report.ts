/** Renders the difference between two locks. */
import { plain } from '../base/text/text';
import type { Root } from '../store/root';
import { allContents } from '../system/lock/contents';
import { EMPTY_LOCK, type Lock } from '../system/lock/lock';
import { machinesOf } from '../system/lock/requirements';
import { lockDifference } from '../system/lock/save';
import { isSameLock } from '../system/lock/write';
import type { ProjectOutcome } from '../system/operations/project';
import { type Losses, losses } from '../system/query/losses';
import type { Call } from './call';
import { differenceJson, differenceLines, lossLines } from './outcome';
import { printJson, printLines } from './output';

function lostBetween(root: Root, old: Lock | undefined, next: Lock): Losses {
  return losses(root, allContents(root, old ?? EMPTY_LOCK), allContents(root, next));
}

export function lockChangeJson(root: Root, old: Lock | undefined, next: Lock): object {
  const changes = lockDifference(root, old, next);
  const lost = lostBetween(root, old, next);
  return { ...differenceJson(changes), tools: differenceJson(changes.tools), lost, architectures: machinesOf(next) };
}

export function lockChangeLines(root: Root, old: Lock | undefined, next: Lock): string[] {
  return [...lossLines(lostBetween(root, old, next)), ...differenceLines(lockDifference(root, old, next))];
}

/** `path` is the lock's, as it is to be shown. */
export function printLockChange(
  { root, json, dryRun = false }: Call,
  { oldLock, lock }: Pick<ProjectOutcome, 'oldLock' | 'lock'>,
  path: string,
): void {
  if (json) return printJson({ lock: path, dryRun, ...lockChangeJson(root, oldLock, lock) });
  if (isSameLock(oldLock, lock)) return printLines([plain(`Nothing to do; ${path} is up to date`)]);
  const words = oldLock ? ['Updated', 'Would update'] : ['Wrote', 'Would write'];
  printLines([plain(`${words[Number(dryRun)]} ${path}`), ...lockChangeLines(root, oldLock, lock)]);
}
