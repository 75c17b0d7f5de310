/** A generation that `apply --confirm-within` has made stays only if it is confirmed. */
import { RopkgError } from '../../base/errors';
import { currentNumber } from '../../store/generations';
import type { Root } from '../../store/root';
import { changeStanding, readStanding, type Standing } from '../config/standing';
import type { Context } from '../context';

/** The record is written before the switch, so it counts only while its generation is the current one. */
export function findUnconfirmed(root: Root): Standing['unconfirmed'] {
  const { unconfirmed } = readStanding(root);
  return unconfirmed?.generation === currentNumber(root) ? unconfirmed : undefined;
}

export function refuseWhileUnconfirmed(root: Root): void {
  const { generation } = findUnconfirmed(root) ?? {};
  if (generation === undefined) return;
  throw new RopkgError('busy', `generation ${generation} still waits to be confirmed`, {
    hint: 'keep it with `ropkg confirm`, or leave it with `ropkg rollback`.',
  });
}

/** Returns the generation that is now confirmed. */
export function confirm({ root, dryRun }: Context): number {
  const waiting = findUnconfirmed(root);
  // Whoever takes the record first, this or the timer, decides.
  if (waiting && (dryRun || changeStanding(root, () => ({ unconfirmed: undefined })).unconfirmed))
    return waiting.generation;
  const last = readStanding(root).undone.at(-1);
  throw new RopkgError('not-found', 'no generation waits to be confirmed', {
    hint:
      last && last.generation > currentNumber(root)
        ? `generation ${last.generation} ${last.why}, and was rolled back.`
        : undefined,
  });
}
