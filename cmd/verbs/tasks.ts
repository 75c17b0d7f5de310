import { readConfig } from '../../system/config/config';
import { requireProject } from '../../system/config/projects';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

function firstLine(text: string): string {
  const [first = '', ...rest] = text.trim().split('\n');
  return rest.length > 0 ? `${first} ...` : first;
}

export function tasks({ root, report, json }: Call): void {
  const file = requireProject(root, report);
  const all = [...readConfig(file).tasks];
  if (json) return printJson(all.map(([name, command]) => ({ name, command })));
  if (all.length === 0) report({ type: 'note', message: `${file} has no [tasks]` });
  printLines(table(all.map(([name, command]) => [name, firstLine(command)])));
}
