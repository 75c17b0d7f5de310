import { existsSync } from 'node:fs';
import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import {
  currentNumber,
  type Generation,
  generationFile,
  generationNumbers,
  NO_GENERATION,
  readGeneration,
  tryReadGeneration,
} from '../../store/generations';
import type { Root } from '../../store/root';
import { damagedError, isSealed } from '../../store/seal';
import { findFaults } from '../../store/verify';
import { readSettings } from '../config/settings';
import { findStaged } from '../config/standing';
import type { Context, Undo } from '../context';
import { runAfterSwitch, switchGeneration } from './switch';
import { keepFilesInStep, type Outcome } from './transaction';

const loadRepair = lazy<typeof import('./repair')>(() => require('./repair'));

/** The generation that this one was made from, or if gc has taken it, the nearest before that. */
export function previousNumber(
  root: Root,
  { number, parent }: Pick<Generation, 'number' | 'parent'>,
): number | undefined {
  const numbers = generationNumbers(root);
  return numbers.includes(parent) ? parent : numbers.findLast((each) => each < (parent || number));
}

async function makeWhole(context: Context, target: Generation, current: Generation): Promise<void> {
  const { root } = context;
  const inUse = new Set(current.packages.map((each) => each.fullName));
  const doubtful = target.packages.filter(
    (each) => !inUse.has(each.fullName) && !isSealed(root.image(each.fullName), each),
  );
  const faults = await findFaults(root, doubtful);
  if (faults.length === 0 || !existsSync(generationFile(root, target.number))) return;
  const { repairPackages } = loadRepair();
  const [left] = context.dryRun ? faults : await repairPackages(context, faults);
  if (left)
    throw new RopkgError(
      'damaged',
      `cannot roll back to generation ${target.number}: ${damagedError(left.fullName, left.cause).message}`,
      { hint: 'choose another generation.' },
    );
}

async function prepareAnyway({ root, report, packedSystem }: Context, target: Generation): Promise<Undo | undefined> {
  try {
    return await packedSystem?.(root, report)?.prepare(target, readSettings(root, target.settings));
  } catch (error) {
    if (!explain(error)) throw error;
    report({ type: 'warning', message: explain(error)?.message as string });
    return undefined;
  }
}

/** Takes back what `--next-boot` has staged, and returns its number. Undefined if nothing is staged. */
export async function unstage({ root, report, dryRun, packedSystem }: Context): Promise<number | undefined> {
  const staged = findStaged(root);
  if (staged !== undefined && !dryRun) await packedSystem?.(root, report)?.stage();
  return staged;
}

/** Makes an existing generation current. It must work when little else does: with a broken system.toml, or a full disk. */
export async function rollback(context: Context, wanted: number | undefined): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const number = currentNumber(root);
  const before = tryReadGeneration(root, number) ?? { ...NO_GENERATION, number };
  const target = wanted ?? previousNumber(root, before);
  if (target === undefined) throw new RopkgError('not-found', 'cannot roll back: there is no earlier generation');
  const after = target === number && before.created ? before : readGeneration(root, target);
  await makeWhole(context, after, before);
  if (dryRun || after === before) {
    await runAfterSwitch(context);
    return { before, after, added: [] };
  }
  const undo = await prepareAnyway(context, after);
  const switched = await switchGeneration(context, (switchTo) => {
    if (currentNumber(root) !== number || !existsSync(generationFile(root, target))) return false;
    try {
      keepFilesInStep(root, before, after);
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      report({ type: 'warning', message: `system.toml and its lock file were not brought in step: ${cause.message}` });
    }
    switchTo(target);
    return true;
  });
  if (switched) return { before, after, added: [] };
  await undo?.();
  return rollback(context, wanted);
}
