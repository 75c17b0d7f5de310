/** Reads the files that the key `env-file` names. Their values are text: nothing in them is expanded or run. */
import { parse } from 'dotenv';
import { RopkgError } from '../../base/errors';
import { conflictError } from '../../base/text/merge-conflicts';
import { readTyped } from '../../base/text/text';
import { refusalOf } from './variables';

const MAX_LENGTH = 256 * 1024;
const SETS_A_VARIABLE = /^\s*(export\s+)?[\w.-]+\s*(=|:\s)/;

/**
 * The library passes over a line that it cannot read. A line that sets nothing is in order only inside a quoted value, so
 * each is marked with its number, and one whose mark ends up in no value is at fault. Typed text has no NUL of its own.
 */
function firstStrayLine(lines: string[]): number | undefined {
  const isDoubtful = (line: string): boolean => !/^\s*(#|$)/.test(line) && !SETS_A_VARIABLE.test(line);
  // Each variable gets a name of its own, since a later line may set it again.
  const marked = lines.map((line, index) =>
    isDoubtful(line) ? `\0${index}\0${line}` : line.replace(/^\s*(export\s+)?(?=[\w.-])/, `N${index}_`),
  );
  const values = Object.values(parse(marked.join('\n'))).join('');
  const quoted = new Set(values.split('\0').filter((_, position) => position % 2 === 1));
  const index = lines.findIndex((line, at) => isDoubtful(line) && !quoted.has(String(at)));
  return index < 0 ? undefined : index + 1;
}

/** An error never quotes a line, which may hold a secret. */
export function readEnvFile(path: string): Record<string, string> {
  const text = readTyped(path, { regularOnly: true });
  if (text.length > MAX_LENGTH) throw new RopkgError('too-large', `${path} is larger than the limit of 256 KiB`);
  const lines = text.split('\n');
  const stray = firstStrayLine(lines);
  if (stray !== undefined) {
    throw (
      conflictError(path, text, 'keep the lines that you want, and delete the markers.', undefined) ??
      new RopkgError('invalid', `${path}:${stray}: this line is not NAME=VALUE`, {
        hint: 'start a comment with #, and put a value of several lines in quotes.',
      })
    );
  }
  const variables = parse(text);
  for (const [name, value] of Object.entries(variables)) {
    const refusal = refusalOf(name, value);
    if (!refusal) continue;
    const line = lines.findIndex((each) => Object.hasOwn(parse(each), name)) + 1;
    throw new RopkgError('invalid', `${path}:${line}: ${name} ${refusal.problem}`, { hint: refusal.hint });
  }
  return variables;
}
