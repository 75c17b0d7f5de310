/** What a builtin may ask of the shell that runs it. */
import type { Process } from './process';
import type { Invocation } from './types';

export interface ShellAccess {
  process: Process;
  /** The arrays among the operands, as in `local name=(a b)`. */
  lists?: Map<string, string[]>;
  /** Runs text in this shell. */
  evaluate(text: string): number;
  /** Runs a builtin or a program, but no function. */
  dispatch(words: string[]): number;
  /** Runs a program, with this environment if one is given. */
  start(words: string[], environment?: Map<string, string>): number;
  /** Runs text in a new shell. `line` is what would stand after `#!`. */
  startShell(line: string, text: string, args: string[], call: Invocation): number;
}

/** Returns the exit status, or undefined for a use that is not modelled. Most wrong uses are not. */
export type Builtin = (call: Invocation, shell: ShellAccess) => number | undefined;
