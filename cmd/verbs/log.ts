import { readFileSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { plain } from '../../base/text/text';
import { listLogs } from '../../builder/recipe/logs';
import { type Call, parseInteger } from '../call';
import { printJson, printLines, table } from '../output';

export function log({ root, args: [name], options, json }: Call<{ back?: string }>): void {
  const logs = listLogs(root);
  if (name === undefined)
    return json
      ? printJson(logs)
      : printLines(table(logs.map(({ started, status, fullName }) => [started, status, fullName])));
  const found = logs.filter((each) => each.name === name || each.fullName === name)[
    parseInteger('--back', options.back ?? '0')
  ];
  if (!found)
    throw new RopkgError('not-found', `there is no such log of ${name}`, {
      hint:
        didYouMean(
          name,
          logs.map((each) => each.name),
        ) ?? '`ropkg log` lists them.',
    });
  const text = readFileSync(found.path, 'utf8');
  if (json) printJson({ ...found, text });
  else
    printLines(
      text
        .trimEnd()
        .split('\n')
        .map((line) => line.split('\t').map(plain).join('\t')),
    );
}
