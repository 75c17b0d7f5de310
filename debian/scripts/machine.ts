/** What the simulated commands share, and how they read their arguments. */
import type { Member } from '../../hermetic/closure';
import type { Permissions } from '../deb/unpack';
import type { Accounts } from './accounts';
import type { Debconf } from './debconf';
import type { ScriptFiles } from './files';
import type { Invocation } from './shell/types';

export interface Alternative {
  name: string;
  priority: number;
  /** The master link first. Each `path` is what `link` leads to. */
  links: { name: string; link: string; path: string }[];
}

export interface Account {
  name: string;
  /** The package makes a group of this name. */
  hasGroup?: true;
  /** Only a number that the script chose, as for a user. */
  groupId?: string | undefined;
  /** Undefined for a group alone. */
  user?: { id?: string | undefined; group: string; home: string; shell: string; comment: string };
}

/** What a package's scripts do besides writing files, as data. */
export interface Effects {
  alternatives: Map<string, Alternative>;
  /** Where another package's file goes, by its usual path. */
  diversions: Map<string, string>;
  accounts: Map<string, Account>;
  memberships: { user: string; group: string }[];
  /** systemd units to enable. */
  units: Set<string>;
  /** Calls of programs that `generators.ts` runs for real. */
  jobs: string[][];
  unhandled: Set<string>;
}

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
