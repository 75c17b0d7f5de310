import { currentGeneration, readGeneration } from '../../store/generations';
import { previousNumber } from '../../system/operations/rollback';
import { difference, losses } from '../../system/query/difference';
import { settingsDifference } from '../../system/query/settings-difference';
import { type Call, parseInteger, rootToRead } from '../call';
import { differenceJson, differenceLines, lossLines, settingLines } from '../outcome';
import { printJson, printLines } from '../output';

export function diff(call: Call): void {
  const root = rootToRead(call);
  const { args, json } = call;
  const [first, second] = args.map((word) => parseInteger('a generation', word));
  const after = second === undefined ? currentGeneration(root) : readGeneration(root, second);
  const before = readGeneration(root, first ?? previousNumber(root, after) ?? 0);
  const changes = difference(before, after);
  const lost = losses(root, before, after);
  const settings = settingsDifference(root, before, after);
  if (json) return printJson({ from: before.number, to: after.number, ...differenceJson(changes), settings, lost });
  const lines = [...differenceLines(changes), ...settingLines(settings), ...lossLines(lost)];
  printLines([
    `Generation ${before.number} -> ${after.number}${lines.length > 0 ? '' : ': the same packages'}`,
    ...lines,
  ]);
}
