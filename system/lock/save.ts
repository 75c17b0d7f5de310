/** Writes a file's next lock, and says what has changed in it. */
import type { Root } from '../../store/root';
import type { Config } from '../config/config';
import type { Context } from '../context';
import { changeLines, type Difference, difference } from '../query/difference';
import { allContents, toolContents } from './contents';
import { EMPTY_LOCK, type Lock, lockPathOf } from './lock';
import { isSameLock, writeLock } from './write';

export interface LockDifference extends Difference {
  /** Of the packages that recipes are built with. */
  tools: Difference;
}

export function lockDifference(root: Root, old: Lock | undefined, next: Lock): LockDifference {
  const before = old ?? EMPTY_LOCK;
  return {
    ...difference(allContents(root, before), allContents(root, next)),
    tools: difference(toolContents(before), toolContents(next)),
  };
}

/** One line that says which requests have come and gone. */
function headline(path: string, old: Lock, next: Lock): string {
  const only = (verb: string, ours: Lock, theirs: Lock): string[] => {
    const others = new Set(theirs.requests.map(({ query }) => query));
    const queries = new Set(ours.requests.map(({ query }) => query).filter((query) => !others.has(query)));
    return queries.size > 0 ? [`${verb} ${[...queries].join(', ')}`] : [];
  };
  const changes = [...only('added', next, old), ...only('removed', old, next)].join('; ');
  return `Updated ${path}${changes && `: ${changes}`}`;
}

/** For a verb that changes the lock in passing. A first lock is written without a word. */
export function saveLock({ root, report }: Context, config: Config, old: Lock | undefined, next: Lock): void {
  if (isSameLock(old, next)) return;
  const path = lockPathOf(config.file.path);
  writeLock(path, next, config);
  if (!old) return;
  const lines = changeLines(lockDifference(root, old, next)).map(({ sign, text }) => ` ${sign} ${text}`);
  for (const message of [headline(path, old, next), ...lines]) report({ type: 'note', message });
}
