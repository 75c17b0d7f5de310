/** The commands that are the shell's own. */
import { posix } from 'node:path';
import type { Builtin } from './access';
import { evaluateTest } from './conditions';
import { echo, printf } from './printing';
import type { Option, Process } from './process';
import { getopts, read } from './reading';
import { Jump, UNKNOWN } from './types';

/** In dash, an assignment before one of these lasts, and a failed redirection ends the shell. */
export const SPECIAL = new Set(
  '. : break continue eval exec exit export local readonly return set shift times trap unset'.split(' '),
);
/** These can pass unknown text on, and decide nothing by it. */
export const PASSING = new Set(': true false echo printf local export readonly declare typeset'.split(' '));

const KEYWORDS = /^(!|\{|\}|\[\[|case|do|done|elif|else|esac|fi|for|function|if|in|select|then|time|until|while)$/;
/** By letter and by name. Those that only print have no entry in `Process.options`. */
const OPTIONS = new Map<string, Option | null>(
  Object.entries({
    ...{ a: 'allexport', e: 'errexit', C: 'noclobber', f: 'noglob', u: 'nounset', x: null, v: null },
    ...{ allexport: 'allexport', errexit: 'errexit', noclobber: 'noclobber', noglob: 'noglob', nounset: 'nounset' },
    ...{ pipefail: 'pipefail', xtrace: null, verbose: null },
  } as const),
);

const unmodelled: Builtin = () => undefined;
const count = (text: string | undefined, usual: number): number | undefined =>
  text === undefined ? usual : /^\d{1,9}$/.test(text) ? Number(text) : undefined;

const leaveLoop: Builtin = ({ name, args }, { process: { nesting } }) => {
  const levels = count(args[0], 1);
  if (!levels || args.length > 1 || nesting.loops === 0) return undefined;
  throw new Jump(name === 'break' ? 'break' : 'continue', Math.min(levels, nesting.loops));
};

const leave: Builtin = ({ name, args }, { process }) => {
  const status = count(args[0], (name === 'exit' ? process.leaving : undefined) ?? process.status);
  const isMisplaced = name === 'return' && process.isBash && process.nesting.functions + process.nesting.sources === 0;
  if (isMisplaced) return undefined;
  if (status === undefined || args.length > 1 || (name === 'return' && status > 255 && !process.isBash))
    process.note({ kind: 'command', words: [name, ...args] });
  throw new Jump(name === 'exit' ? 'exit' : 'return', (status ?? 2) & 0xff);
};

const declare: Builtin = ({ name, args }, { process, lists }) => {
  const { variables, isBash, nesting } = process;
  const [, flags = ''] = (isBash && name !== 'export' && /^-([rxga]+)$/.exec(args[0] ?? '')) || [];
  const isLocal = name !== 'export' && name !== 'readonly' && nesting.functions > 0 && !flags.includes('g');
  const operands = args.slice(flags ? 1 : 0).map((arg) => /^([A-Za-z_]\w*)(?:=(.*))?$/s.exec(arg));
  if (operands.length === 0 || operands.includes(null) || (name === 'local' && !isLocal)) return undefined;
  for (const [, variable = '', value] of operands.map((each) => each ?? [])) {
    if ((isLocal && variables.isReadonly(variable)) || (flags.includes('g') && variables.isLocal(variable)))
      return undefined;
    // In dash, a local variable starts with the value that it hides.
    if (isLocal && variables.makeLocal(variable) && isBash)
      variables.change(variable, { value: undefined, items: undefined });
    const items = lists?.get(variable);
    if (flags.includes('a') && value?.startsWith('(')) return undefined;
    if (value !== undefined) process.assign(variable, value);
    if (items || flags.includes('a')) process.assignItems(variable, items ?? variables.items(variable));
    if (name === 'export' || flags.includes('x')) variables.change(variable, { exported: true });
    if (name === 'readonly' || flags.includes('r')) variables.change(variable, { readonly: true });
  }
  return 0;
};

const unset: Builtin = ({ args }, { process: { variables, functions, isBash } }) => {
  const flag = /^-[fv]$/.exec(args[0] ?? '')?.[0];
  for (const name of args.slice(flag ? 1 : 0)) {
    if (flag === '-f') functions.delete(name);
    else if (!/^[A-Za-z_]\w*$/.test(name) || variables.isReadonly(name)) return undefined;
    else if (isBash && (variables.isLocal(name, 1) || functions.has(name))) return undefined;
    else variables.unset(name);
  }
  return 0;
};

function setArguments(process: Process, args: string[]): number {
  process.args = [process.args[0] as string, ...args];
  if (!process.isBash) process.variables.cursor = { index: 1, offset: 0 };
  return 0;
}

/** Takes the options from the start of `words`. False if one is not modelled. */
export function takeOptions(words: string[], process: Process): boolean {
  while (/^[-+]/.test(words[0] ?? '') && words[0] !== '--') {
    const [sign, ...letters] = words.shift() as string;
    if (letters.length === 0) return false;
    for (const letter of letters) {
      const option = OPTIONS.get(letter === 'o' ? (words.shift()?.replace(/^.$/, '') ?? '') : letter);
      if (option === undefined || (option === 'pipefail' && !process.isBash)) return false;
      if (option) process.options[sign === '-' ? 'add' : 'delete'](option);
    }
  }
  return true;
}

const set: Builtin = ({ args }, { process }) => {
  const words = [...args];
  if (args.length === 0 || !takeOptions(words, process)) return undefined;
  return words.length > 0 ? setArguments(process, words.slice(Number(words[0] === '--'))) : 0;
};

const shift: Builtin = ({ args }, { process }) => {
  const places = count(args[0], 1);
  if (places === undefined || args.length > 1) return undefined;
  if (places < process.args.length) return setArguments(process, process.args.slice(1 + places));
  if (process.isBash) return 1;
  throw new Jump('exit', process.complain(2));
};

/** No signal arrives, so only the trap on leaving matters. */
const trap: Builtin = ({ args }, { process }) => {
  const words = args.slice(Number(args[0] === '--'));
  const action = words.length === 1 || /^\d+$/.test(words[0] ?? '') ? '-' : words.shift();
  const signal = /^(\d|[12]\d|EXIT|HUP|INT|QUIT|ILL|TRAP|ABRT|BUS|FPE|KILL|USR[12]|SEGV|PIPE|ALRM|TERM)$/;
  const names = words.map((word) => (process.isBash ? word.replace(/^SIG(?=[A-DF-Z])/i, '') : word).toUpperCase());
  if (action === undefined || /^-./.test(action) || !names.every((name) => signal.test(name))) return undefined;
  if (names.includes('0') || names.includes('EXIT')) process.exitTrap = action === '-' ? undefined : action;
  return 0;
};

const cd: Builtin = ({ args, write }, { process }) => {
  const { variables, host } = process;
  const isPhysical = args[0] === '-P';
  const [operand, ...more] = args.slice(Number(isPhysical || args[0] === '--'));
  const name = operand === '-' ? variables.get('OLDPWD') : (operand ?? variables.get('HOME'));
  if (!name || more.length > 0 || /^(-|\/\/)/.test(name) || variables.get('CDPATH')) return undefined;
  const old = variables.get('PWD') ?? process.cwd;
  const path = isPhysical ? process.resolve(name) : posix.resolve(old, name);
  const [isFolder, isReachable] = [path, process.resolve(name)].map(
    (each) => host.files.kind(each, true) === 'directory',
  );
  if (isFolder !== isReachable || host.files.realPath(old) !== process.cwd) return undefined;
  if (!isFolder) return process.complain(process.isBash ? 1 : 2);
  process.cwd = host.files.realPath(path);
  variables.change('OLDPWD', { value: old, exported: true });
  variables.change('PWD', { value: isPhysical ? process.cwd : path });
  if (operand === '-') write(`${path}\n`);
  return 0;
};

const pwd: Builtin = ({ args, write }, { process: { cwd, variables, host } }) => {
  const logical = variables.get('PWD') ?? '';
  if (!/^(-[LP])?$/.test(args.join(' ')) || host.files.realPath(logical) !== cwd) return undefined;
  write(`${args[0] === '-P' ? cwd : logical}\n`);
  return 0;
};

const source: Builtin = ({ args: [name = '', ...args], resolve }, { process, evaluate }) => {
  const path = name.includes('/') ? resolve(name) : undefined;
  if (path && process.host.provides(path)) return 0;
  const text = path && process.host.files.read(path);
  if (text === undefined || args.length > 0) return undefined;
  const { nesting, isTested } = process;
  process.nesting = { ...nesting, loops: 0, sources: nesting.sources + 1 };
  process.isTested &&= process.isBash;
  try {
    return evaluate(text);
  } catch (error) {
    if (!(error instanceof Jump) || error.kind !== 'return') throw error;
    // dash applies `set -e` to this `return`, even if the status of `.` is tested.
    return error.value !== 0 && isTested && !process.isBash && process.options.has('errexit') ? undefined : error.value;
  } finally {
    Object.assign(process, { nesting, isTested });
  }
};

export function locateProgram(name: string, process: Process): string | undefined {
  return name.includes('/') ? process.host.locate(process.resolve(name)) && name : process.host.locate(name);
}

/** `command -v`, `type` and `hash`. */
const locate: Builtin = ({ name: verb, args, write }, { process }) => {
  const [name] = args;
  if (!name || args.length > 1 || name.startsWith('-') || KEYWORDS.test(name)) return undefined;
  const isOwn = process.functions.has(name) || builtinOf(name, process) !== undefined;
  const found = isOwn ? name : locateProgram(name, process);
  if (verb === 'hash') return found ? 0 : process.complain(1);
  if (verb === 'command') write(found ? `${found}\n` : '');
  else if (found && !isOwn) write(`${name} is ${found}\n`);
  else if (found)
    write(`${name} is a ${process.functions.has(name) || SPECIAL.has(name) ? UNKNOWN : 'shell builtin'}\n`);
  else if (process.isBash) process.complain(1);
  else write(`${name}: not found\n`);
  return found ? 0 : process.isBash ? 1 : 127;
};

const command: Builtin = (call, shell) => {
  const [first = '', ...rest] = call.args;
  if (first === '-v') return locate({ ...call, args: rest }, shell);
  const words = first === '-p' || first === '--' ? rest : call.args;
  if (words[0]?.startsWith('-') || SPECIAL.has(words[0] ?? '')) return undefined;
  return words.length > 0 ? shell.dispatch(words) : 0;
};

export const test: Builtin = ({ name, args }, { process }) => {
  if (name !== '[') return evaluateTest(args, process);
  return args.at(-1) === ']' ? evaluateTest(args.slice(0, -1), process) : undefined;
};

const COMMON: Record<string, Builtin> = {
  ...{ ':': () => 0, true: () => 0, false: () => 1, echo, printf, read, getopts, test, '[': test },
  ...{ break: leaveLoop, continue: leaveLoop, return: leave, exit: leave, '.': source, trap },
  ...{ local: declare, export: declare, readonly: declare, unset, set, shift, cd, pwd, command, type: locate },
  ...Object.fromEntries('alias unalias bg fg jobs kill times ulimit'.split(' ').map((name) => [name, unmodelled])),
  hash: (call, shell) => (call.args.join() === '-r' ? 0 : locate(call, shell)),
  wait: ({ args }) => (args.length === 0 ? 0 : undefined),
  eval: ({ args }, shell) => (args[0]?.startsWith('-') ? undefined : shell.evaluate(args.join(' '))),
  exec: ({ args }, { process, start }) => {
    if (args.length === 0) return 0;
    process.exitTrap = undefined;
    throw new Jump('exit', start(args));
  },
  umask: ({ args: [mask, ...more], write }, { process }) => {
    if (mask === undefined) write(`${process.umask.toString(8).padStart(4, '0')}\n`);
    else if (/^0?[0-7]{1,3}$/.test(mask) && more.length === 0) process.umask = Number.parseInt(mask, 8);
    else return undefined;
    return 0;
  },
};

const OF_BASH: Record<string, Builtin> = {
  ...{ source, declare, typeset: declare },
  ...Object.fromEntries('builtin let mapfile readarray pushd popd'.split(' ').map((name) => [name, unmodelled])),
  shopt: ({ args: [flag, ...names] }, { process }) => {
    if ((flag !== '-s' && flag !== '-u') || names.join() !== 'nullglob') return undefined;
    process.options[flag === '-s' ? 'add' : 'delete']('nullglob');
    return 0;
  },
};

export function builtinOf(name: string, { isBash }: Process): Builtin | undefined {
  if (Object.hasOwn(COMMON, name)) return COMMON[name];
  return isBash && Object.hasOwn(OF_BASH, name) ? OF_BASH[name] : undefined;
}
