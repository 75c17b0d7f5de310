/** Reads the options of a modelled command, and refuses those that are not modelled. */

import type { Machine, Simulated } from './machine';
import { type Invocation, UNKNOWN } from './shell/types';

export interface Options {
  /** In order, each by the first of its names. A flag has the value ''. */
  given: { name: string; value: string }[];
  operands: string[];
  has(...names: string[]): boolean;
  get(name: string): string | undefined;
}

/**
 * `known` lists the options, such as `f|force m|mode= tmpdir?`: one with `=` takes a value, and one with `?` takes it
 * only if it is attached. Undefined if there is another option, or if an argument is unknown.
 */
function readOptions(args: string[], known: string): Options | undefined {
  const table = known.split(' ').map((entry) => ({ names: entry.replace(/[=?]$/, '').split('|'), mark: entry.at(-1) }));
  const given: Options['given'] = [];
  const operands: string[] = [];
  const rest = [...args];
  if (args.some((arg) => arg.includes(UNKNOWN))) return undefined;
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, long, attached] = /^--([^=]{2,})(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === '--') operands.push(...rest.splice(0));
    else if (!/^-./s.test(arg)) operands.push(arg);
    else {
      const option = table.find(({ names }) => names.includes(long ?? (arg[1] as string)));
      const tail = long ? attached : arg.slice(2) || undefined;
      const value = option?.mark === '=' ? (tail ?? rest.shift()) : option?.mark === '?' ? (tail ?? '') : '';
      if (!option || value === undefined) return undefined;
      if (tail !== undefined && option.mark !== '=' && option.mark !== '?') {
        if (long || tail.startsWith('-')) return undefined;
        rest.unshift(`-${tail}`);
      }
      given.push({ name: option.names[0] as string, value });
    }
  }
  const get = (name: string): string | undefined => given.findLast((each) => each.name === name)?.value;
  return { given, operands, get, has: (...names) => names.some((name) => get(name) !== undefined) };
}

export type Modelled = (options: Options, call: Invocation, machine: Machine) => number | undefined;

export function withOptions(known: string, command: Modelled): Simulated {
  return (call, machine) => {
    const options = readOptions(call.args, known);
    return options && command(options, call, machine);
  };
}

/** Writes a message to standard error, and returns the status. */
export function complain(call: Invocation, status = 1): number {
  call.writeError?.(UNKNOWN);
  return status;
}

/** Does something to each item. The status is the worst, or undefined as soon as one is not modelled. */
export function forEach<T>(items: T[], act: (item: T) => number | undefined): number | undefined {
  let worst = 0;
  for (const item of items) {
    const status = act(item);
    if (status === undefined) return undefined;
    worst = Math.max(worst, status);
  }
  return worst;
}

/** The content of a file, or for `-` all that is left of standard input. */
export function readOperand(operand: string, call: Invocation, { files }: Machine): string | undefined {
  if (operand !== '-' && operand !== '/dev/stdin')
    return /\/\.?$/.test(operand) ? undefined : files.read(call.resolve(operand));
  const { text } = call.input;
  call.input.text = '';
  return text;
}

/** Devices and the kernel's files, which an import does not have. */
export const isOfKernel = (path: string): boolean =>
  /^\/(dev|proc|sys)\//.test(path) && !/^\/dev\/(null|stdin)$/.test(path);
