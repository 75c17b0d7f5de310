import { plural } from '../../base/text/text';
import { currentNumber, generationNumbers, tryReadGeneration } from '../../store/generations';
import { readStanding, type Standing } from '../../system/config/standing';
import { type Call, rootToRead } from '../call';
import { printJson, printLines, table } from '../output';

/** On a booted system. */
function standingOf(
  { good, undone, unconfirmed, staged }: Standing,
  number: number,
  created: string,
  current: number,
): string | undefined {
  if (unconfirmed?.generation === number && number === current) return 'waits to be confirmed';
  if (staged?.generation === number && staged.previous === current) return 'staged for the next boot';
  if (number === good) return 'last booted';
  return undone.findLast((each) => each.generation === number && each.created === created)?.why;
}

export function generations(call: Call): void {
  const root = rootToRead(call);
  const { json } = call;
  const current = currentNumber(root);
  const standing = readStanding(root);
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
      standing: standingOf(standing, number, created, current),
    };
  });
  if (json) return printJson(rows);
  const cells = rows.map(({ number, current, damaged, created, packages, action, standing: words }) => [
    `${current ? '*' : ' '} ${number}`,
    ...(damaged
      ? ['damaged', '', '']
      : [
          `${created.slice(0, 16).replace('T', ' ')} UTC`,
          plural(packages, 'package'),
          `${action.length > 60 ? `${action.slice(0, 57)}...` : action}${words ? ` (${words})` : ''}`,
        ]),
  ]);
  printLines(table(cells));
}
