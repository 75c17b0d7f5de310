/** The variables that a project's file may set, and the references to variables in its values. */

/** Linux starts no program with a variable of more than 128 KiB. */
export const MAX_VARIABLE_BYTES = 100_000;
const VARIABLE_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;
/** `$${`, a whole reference, or the start of something that is none. */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g;

export interface Refusal {
  /** It follows the variable's name in a sentence. */
  problem: string;
  hint?: string;
}

/** Why no program could be given this variable, or why only ropkg may set it. */
export function refusalOf(name: string, value: string): Refusal | undefined {
  if (!VARIABLE_NAME.test(name))
    return { problem: 'is not the name of a variable', hint: 'use letters, digits and _, and no digit first.' };
  if (name === 'PATH') {
    const hint = 'list your folders in the key `path`, as in path = ["bin"].';
    return { problem: "cannot be set: it leads to the project's commands", hint };
  }
  if (name.startsWith('ROPKG_')) return { problem: "cannot be set: names that start with ROPKG_ are ropkg's own" };
  if (value.includes('\0')) return { problem: 'holds a NUL character, which no variable can' };
  if (Buffer.byteLength(name + value) > MAX_VARIABLE_BYTES)
    return { problem: `is longer than ${MAX_VARIABLE_BYTES} bytes` };
  return undefined;
}

export function malformedReference(text: string): Refusal | undefined {
  if (![...text.matchAll(REFERENCE)].some(([whole]) => whole === '${')) return undefined;
  return {
    problem: 'has a ${ that names no variable',
    hint: `write \${NAME} or \${NAME:-text}, or $\${ for the characters themselves.`,
  };
}

/** What is put in is not looked at again. `fallback` is the text after `:-`. */
export function expandReferences(text: string, lookUp: (name: string, fallback: string | undefined) => string): string {
  return text.replace(REFERENCE, (_whole, name: string | undefined, fallback: string | undefined) =>
    name === undefined ? '${' : lookUp(name, fallback),
  );
}
