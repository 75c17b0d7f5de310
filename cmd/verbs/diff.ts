import { existsSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain } from '../../base/text/text';
import { currentGeneration, readGeneration } from '../../store/generations';
import { requireProject } from '../../system/config/projects';
import { type Lock, lockPathOf } from '../../system/lock/lock';
import { readNamedLock } from '../../system/lock/lockfile';
import { previousNumber } from '../../system/operations/rollback';
import { difference } from '../../system/query/difference';
import { losses } from '../../system/query/losses';
import { settingsDifference } from '../../system/query/settings-difference';
import { type Call, parseInteger, rootToRead } from '../call';
import { differenceJson, differenceLines, lossLines, settingLines, showProjectFile } from '../outcome';
import { printJson, printLines } from '../output';

const loadLockReport = lazy<typeof import('../lock-report')>(() => require('../lock-report'));
const loadProject = lazy<typeof import('../../system/operations/project')>(() =>
  require('../../system/operations/project'),
);

/** A mistyped number should get the error for numbers. */
const isLockFile = (word: string): boolean => /\/|\.\D/.test(word) || (!/^\s*-?\d+\s*$/.test(word) && existsSync(word));

function diffGenerations(call: Call): void {
  const root = rootToRead(call);
  const { args, json } = call;
  const [first, second] = args.map((word) => parseInteger('a generation', word));
  const after = second === undefined ? currentGeneration(root) : readGeneration(root, second);
  const before = readGeneration(root, first ?? previousNumber(root, after) ?? 0);
  const changes = difference(before, after);
  const lost = losses(root, before, after);
  const settings = settingsDifference(root, before, after);
  if (json) return printJson({ from: before.number, to: after.number, ...differenceJson(changes), settings, lost });
  const lines = [...lossLines(lost), ...differenceLines(changes), ...settingLines(settings)];
  printLines([
    `Generation ${before.number} -> ${after.number}${lines.length > 0 ? '' : ': the same packages'}`,
    ...lines,
  ]);
}

function printLocks(
  { root, json }: Call,
  names: Record<'from' | 'to', string>,
  old: Lock | undefined,
  next: Lock,
): void {
  const { lockChangeJson, lockChangeLines } = loadLockReport();
  if (json) return printJson({ ...names, ...lockChangeJson(root, old, next) });
  const lines = lockChangeLines(root, old, next);
  printLines([plain(`${names.from} -> ${names.to}${lines.length > 0 ? '' : ': the same packages'}`), ...lines]);
}

export async function diff(call: Call<{ project?: boolean }>): Promise<void> {
  const { root, report, args, options } = call;
  if (!options.project && !args.some(isLockFile)) return diffGenerations(call);
  if (!args.every(isLockFile))
    throw new RopkgError('usage', 'diff compares two generations, or two lock files, and not one with the other');
  const [from, named] = args;
  if (from !== undefined) {
    const to = named ?? lockPathOf(showProjectFile(requireProject(root, report)));
    return printLocks(call, { from, to }, readNamedLock(from), readNamedLock(to));
  }
  // What the file would make of its lock.
  const file = showProjectFile(requireProject(root, report));
  const { oldLock, lock } = await loadProject().lockProject({ ...call, dryRun: true }, file);
  printLocks(call, { from: lockPathOf(file), to: file }, oldLock, lock);
}
