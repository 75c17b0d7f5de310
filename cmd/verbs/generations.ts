import { plural } from '../../base/text';
import { currentNumber, generationNumbers, tryReadGeneration } from '../../store/generations';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

export function generations({ root, json }: Call): void {
  const current = currentNumber(root);
  const rows = generationNumbers(root).map((number) => {
    const generation = tryReadGeneration(root, number);
    const { parent = 0, created = '', action = '', packages = [] } = generation ?? {};
    return {
      number,
      current: number === current,
      damaged: !generation,
      parent,
      created,
      action,
      packages: packages.length,
    };
  });
  if (json) return printJson(rows);
  const cells = rows.map(({ number, current, damaged, created, packages, action }) => [
    `${current ? '*' : ' '} ${number}`,
    ...(damaged
      ? ['damaged', '', '']
      : [
          `${created.slice(0, 16).replace('T', ' ')} UTC`,
          plural(packages, 'package'),
          action.length > 60 ? `${action.slice(0, 57)}...` : action,
        ]),
  ]);
  printLines(table(cells));
}
