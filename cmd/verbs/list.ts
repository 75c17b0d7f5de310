import { showSize } from '../../base/text';
import { storedPackages } from '../../store/catalog';
import { setOf } from '../../store/exchange';
import { currentGeneration } from '../../store/generations';
import { showName, showRelease } from '../../store/names';
import type { Call } from '../call';
import { packageJson } from '../outcome';
import { printJson, printLines, table } from '../output';

export function list({ root, options, json }: Call<{ asked?: boolean; all?: boolean }>): void {
  const generation = currentGeneration(root);
  const { asked } = setOf(generation);
  const packages = (options.all ? storedPackages(root) : generation.packages).filter(
    (each) => !options.asked || asked.has(each.fullName),
  );
  if (json) {
    const current = new Set(generation.packages.map((each) => each.fullName));
    printJson(
      packages.map((each) => ({
        ...packageJson(each),
        asked: asked.has(each.fullName),
        current: current.has(each.fullName),
      })),
    );
    return;
  }
  const rows = packages.map((each) => [
    ...(options.all ? [each.fullName] : [showName(each), showRelease(each)]),
    showSize(each.size),
    each.summary,
  ]);
  printLines(table(rows));
}
