/** Reads TOML that people type. Every error gives the file, the line and, where there is one, the key. */
import { parse, TomlError } from 'smol-toml';
import { hideLogins } from '../debug';
import { RopkgError } from '../errors';
import { checkFormat, describeIssue, type KeyPath, keyPath } from '../formats';
import { lazy } from '../lazy';
import { conflictError } from '../text/merge-conflicts';
import { didYouMean } from '../text/suggest';
import { readTyped } from '../text/text';
import type * as z from '../zod';

const loadPlaces = lazy<typeof import('./places')>(() => require('./places'));

const MAX_DEPTH = 32;

export class TomlFile {
  readonly path: string;
  readonly text: string;
  #value: Record<string, unknown> | undefined;

  constructor(path: string, text: string = readTyped(path)) {
    this.path = path;
    this.text = text;
  }

  /** What the text says, before any schema. */
  get value(): Record<string, unknown> {
    this.#value ??= this.#parse();
    return this.#value;
  }

  /** An error about the value at `key`. */
  error(key: KeyPath, message: string, hint?: string, cause?: unknown): RopkgError {
    const { lineOf } = loadPlaces();
    return new RopkgError('invalid', `${this.path}:${lineOf(this.text, key)}: ${message}`, { hint, cause });
  }

  read<Value>(schema: z.ZodMiniType<Value>, newestFormat = 1): Value {
    const { value } = this;
    checkFormat(this.path, value.format, newestFormat);
    const result = schema.safeParse(value, { reportInput: true });
    if (result.success) return result.data;
    const issues = result.error.issues.flatMap((issue) => narrow(issue));
    // A misspelt key also shows as a missing one, and the misspelling is what to mend.
    const issue = issues.find((each) => each.code === 'unrecognized_keys') ?? (issues[0] as z.core.$ZodIssue);
    const path = issue.path as KeyPath;
    if (issue.code !== 'unrecognized_keys') throw this.error(path, `${keyPath(path)} ${describeIssue(issue)}`);
    const key = issue.keys[0] as string;
    const known = keysAt(schema, path);
    throw this.error(
      [...path, key],
      `unknown key ${keyPath([...path, key])}`,
      didYouMean(key, known) ?? `the keys here are ${known.join(', ')}.`,
    );
  }

  #parse(): Record<string, unknown> {
    try {
      return parse(this.text, { maxDepth: MAX_DEPTH });
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      const wayOut =
        'keep the lines that you want, and delete those that start with <<<<<<<, |||||||, ======= or >>>>>>>.';
      const conflict = conflictError(this.path, this.text, wayOut, error);
      if (conflict) throw conflict;
      const line = this.text.split('\n')[error.line - 1] ?? '';
      const reason = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
      const hint = /[\u00a0\u2000-\u200f\u2018-\u201f\u202f\u3000]/.test(line)
        ? 'the line has a typographic quote or space; type a plain one.'
        : undefined;
      throw new RopkgError(
        'invalid',
        `${this.path}:${error.line}: ${reason}, in \`${hideLogins(line.trim()).slice(0, 80)}\``,
        {
          hint,
          cause: error,
        },
      );
    }
  }
}

/** Of the ways in which a value could have been written, the faults of the one whose type it has. */
function narrow(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  if (issue.code !== 'invalid_union') return [issue];
  const isOtherType = (each: z.core.$ZodIssue): boolean => each.code === 'invalid_type' && each.path.length === 0;
  const closest = issue.errors.find((issues) => !issues.some(isOtherType)) ?? issue.errors[0];
  return closest?.flatMap((each) => narrow({ ...each, path: [...issue.path, ...each.path] })) ?? [issue];
}

/** The keys that a schema allows in the table at `path`. */
function keysAt(schema: z.core.$ZodType, path: KeyPath): string[] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return keysAt(def.innerType, path);
  if (def.type === 'union') return def.options.flatMap((option) => keysAt(option, path));
  if (def.type === 'array') return typeof path[0] === 'number' ? keysAt(def.element, path.slice(1)) : [];
  if (def.type === 'record') return keysAt(def.valueType, path.slice(1));
  if (def.type !== 'object') return [];
  if (path.length === 0) return Object.keys(def.shape);
  const inner = def.shape[path[0] as string];
  return inner ? keysAt(inner, path.slice(1)) : [];
}
