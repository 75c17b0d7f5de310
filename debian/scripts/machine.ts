import type { Member } from '../../hermetic/closure';
import type { Permissions } from '../deb/unpack';
import type { Accounts } from './accounts';
import type { Debconf } from './debconf';
import type { Effects } from './effects';
import type { ScriptFiles } from './files';
import type { Invocation } from './shell/types';

export interface Machine {
  files: ScriptFiles;
  effects: Effects;
  arch: string;
  /** The package itself, then the rest of its closure. */
  packages: Map<string, Member>;
  accounts: Accounts;
  debconf: Debconf;
  /** What dpkg-statoverride was told, by path. */
  overrides: Map<string, Permissions>;
  temporaries: number;
}

/** Returns the exit status, or undefined if it does not know this use of the command. */
export type Simulated = (call: Invocation, machine: Machine) => number | undefined;

export interface Arguments {
  /** By name, without dashes. A flag that takes no value has ''. */
  options: Map<string, string>;
  operands: string[];
  has(...names: string[]): boolean;
  get(...names: string[]): string | undefined;
}

/** Reads options as getopt does. `valued` are the names, short or long, of those that take a value. */
export function parseArguments(args: string[], ...valued: string[]): Arguments {
  const options = new Map<string, string>();
  const operands: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, long, value] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === '--') operands.push(...rest.splice(0));
    else if (long) options.set(long, value ?? (valued.includes(long) ? (rest.shift() ?? '') : ''));
    else if (!/^-./.test(arg)) operands.push(arg);
    else {
      const at = [...arg.slice(1)].findIndex((letter) => valued.includes(letter)) + 1;
      for (const letter of arg.slice(1, at || undefined)) options.set(letter, '');
      if (at) options.set(arg[at] as string, arg.slice(at + 1) || (rest.shift() ?? ''));
    }
  }
  const get = (...names: string[]): string | undefined =>
    names.map((name) => options.get(name)).find((value) => value !== undefined);
  return { options, operands, get, has: (...names) => get(...names) !== undefined };
}

export function prints(call: Invocation, ...lines: string[]): number {
  call.write(lines.map((line) => `${line}\n`).join(''));
  return 0;
}
