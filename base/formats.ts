import { messageOf, RopkgError } from './errors';
import * as z from './zod';

type Issue = z.core.$ZodIssue;

/** Says what is wrong with a value, in place of zod's messages, which are not bundled. */
export function describeIssue(issue: Issue): string {
  switch (issue.code) {
    case 'invalid_type': {
      const words: Record<string, string> = {
        object: 'a table',
        record: 'a table',
        array: 'a list',
        int: 'a whole number',
      };
      return issue.input === undefined ? 'is missing' : `must be ${words[issue.expected] ?? `a ${issue.expected}`}`;
    }
    case 'invalid_value':
      return `must be ${issue.values.map((value) => JSON.stringify(value)).join(' or ')}`;
    case 'too_big':
      return `is over the limit of ${issue.maximum}`;
    case 'too_small':
      return issue.origin === 'number' ? `must be at least ${issue.minimum}` : 'must not be empty';
    case 'unrecognized_keys':
      return `has an unknown key ${issue.keys[0]}`;
    case 'invalid_key':
      return 'is not a valid name';
    default:
      return issue.message.startsWith('Invalid') ? 'is not valid' : issue.message;
  }
}

export function keyPath(path: readonly PropertyKey[]): string {
  return path.map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i ? '.' : ''}${String(key)}`)).join('');
}

/** Refuses data that a later ropkg wrote. */
export function checkFormat(what: string, found: unknown, known: number): void {
  if (typeof found === 'number' && found > known) {
    const message = `${what} has format ${found}, and this ropkg knows formats up to ${known}`;
    throw new RopkgError('too-new', message, { hint: 'upgrade ropkg.' });
  }
}

/** Checks a value of one of the stored JSON formats, whose latest version is `newest`. */
export function validate<Value>(what: string, schema: z.ZodMiniType<Value>, value: unknown, newest = 1): Value {
  checkFormat(what, Object(value).format, newest);
  const result = schema.safeParse(value, { reportInput: true });
  if (result.success) return result.data;
  const issue = result.error.issues[0] as Issue;
  const shown = typeof issue.input === 'string' ? ` (${JSON.stringify(issue.input.slice(0, 80))})` : '';
  throw new RopkgError('invalid', `${what} is invalid: ${keyPath(issue.path) || 'it'}${shown} ${describeIssue(issue)}`);
}

/** The schema of the rows of each `longList`, which zod itself cannot see. */
export const ROW_SCHEMAS = new WeakMap<object, z.ZodMiniType>();

/**
 * A list that can have 10,000 rows, which zod would take 100 ms over. `looksRight` checks what the code relies on; only
 * a row that fails it goes to the schema, for the message.
 */
export function longList<Row>(
  row: z.ZodMiniType<Row>,
  looksRight: (value: Partial<Row>) => boolean,
): z.ZodMiniCustom<Row[]> {
  const list = z.custom<Row[]>().check((payload) => {
    if (!Array.isArray(payload.value))
      return void payload.issues.push({ code: 'invalid_type', expected: 'array', input: payload.value });
    for (const [index, value] of payload.value.entries()) {
      const issue =
        value && looksRight(value) ? undefined : row.safeParse(value, { reportInput: true }).error?.issues[0];
      if (issue) return void payload.issues.push({ ...issue, path: [index, ...issue.path] } as z.core.$ZodRawIssue);
    }
  });
  ROW_SCHEMAS.set(list, row);
  return list;
}

export function parseJson<Value>(what: string, schema: z.ZodMiniType<Value>, text: string, newest = 1): Value {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const cause = /^\0*$/.test(text) ? 'it is empty or zeroed' : messageOf(error);
    throw new RopkgError('invalid', `${what} is not JSON: ${cause}`, { cause: error });
  }
  return validate(what, schema, value, newest);
}

export type KeyPath = readonly (string | number)[];
