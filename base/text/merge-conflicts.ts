/** The markers that version control leaves in a file when a merge fails. */
import { RopkgError } from '../errors';

/** The line of the first marker. Ask only about text that does not parse: a string may hold such a line. */
export function conflictLine(text: string): number | undefined {
  const lines = text.split('\n');
  const index = [/^<{7,}(\s|$)/, /^([=>|])\1{6,}(\s|$)/]
    .map((marker) => lines.findIndex((line) => marker.test(line)))
    .find((each) => each >= 0);
  return index === undefined ? undefined : index + 1;
}

export function conflictError(path: string, text: string, hint: string, cause: unknown): RopkgError | undefined {
  const line = conflictLine(text);
  return line === undefined
    ? undefined
    : new RopkgError('invalid', `${path}:${line}: a merge left conflict markers here`, { hint, cause });
}
