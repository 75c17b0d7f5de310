/** The commands that are the shell's own. */
import { evaluateTest } from './conditions';
import { type Host, type Invocation, Jump, type State, UNKNOWN } from './types';

export interface ShellAccess {
  state: State;
  host: Host;
  hasFunction(name: string): boolean;
  /** Runs text in this shell. */
  evaluate(text: string, call: Invocation): number;
  /** Runs a command that is not a function. */
  dispatch(call: Invocation): number;
  /** Has the variable put back when the function returns. */
  makeLocal(name: string): void;
}

type Builtin = (call: Invocation, shell: ShellAccess) => number;

const succeed: Builtin = () => 0;

const jump =
  (kind: Jump['kind']): Builtin =>
  ({ args: [value] }, { state }): never => {
    throw new Jump(
      kind,
      value === undefined ? (kind === 'break' || kind === 'continue' ? 1 : state.status) : Number(value) || 0,
    );
  };

const declare: Builtin = ({ name, args }, { state, makeLocal }) => {
  for (const [, variable = '', value] of args.map((arg) => /^(\w+)(?:=(.*))?$/s.exec(arg) ?? [])) {
    if (name === 'local') makeLocal(variable);
    if (value !== undefined) state.variables.set(variable, value);
  }
  return 0;
};

const test: Builtin = ({ name, args, resolve }, { host }) =>
  Number(!evaluateTest(name === '[' ? args.slice(0, -1) : args, host.files, resolve));

const locate: Builtin = ({ args, write }, shell) => {
  const name = args.find((arg) => !arg.startsWith('-')) ?? '';
  const found = shell.hasFunction(name) || Object.hasOwn(BUILTINS, name) ? name : shell.host.locate(name);
  if (found) write(`${found}\n`);
  return Number(!found);
};

const runRest: Builtin = (call, shell) => {
  const [name, ...args] = call.args.slice(call.args.findIndex((arg) => !arg.startsWith('-') && !/^\w+=/.test(arg)));
  return name === undefined || name.startsWith('-') ? 0 : shell.dispatch({ ...call, name, args });
};

const source: Builtin = (call, shell) => {
  const path = call.resolve(call.args[0] ?? '');
  if (shell.host.provides(path)) return 0;
  const text = shell.host.files.read(path);
  if (text === undefined) shell.host.unhandled(`. ${path}`);
  try {
    return text === undefined ? 1 : shell.evaluate(text, call);
  } catch (error) {
    if (error instanceof Jump && error.kind === 'return') return error.value;
    throw error;
  }
};

const read: Builtin = ({ args, input }, { state }) => {
  if (input.text === '') return 1;
  const [line = '', rest = ''] = input.text.split(/\n(.*)/s);
  input.text = rest;
  const separators = (state.variables.get('IFS') ?? ' \t').replace(/[\]\\^-]/g, '\\$&');
  const names = args.filter((arg) => !arg.startsWith('-'));
  let left = separators.includes(' ') ? line.trim() : line;
  for (const [index, name] of names.entries()) {
    const [value = '', after = ''] =
      index === names.length - 1
        ? [left]
        : left.split(new RegExp(`[${separators}]${separators.includes(' ') ? '+' : ''}(.*)`, 's'));
    state.variables.set(name, line.includes(UNKNOWN) ? UNKNOWN : value);
    left = after;
  }
  return 0;
};

export const BUILTINS: Record<string, Builtin> = {
  ...{ ':': succeed, true: succeed, trap: succeed, umask: succeed, wait: succeed, ulimit: succeed, shopt: succeed },
  ...{ break: jump('break'), continue: jump('continue'), return: jump('return'), exit: jump('exit') },
  ...{ local: declare, export: declare, readonly: declare, declare, test, '[': test, '.': source, source, read },
  ...{ which: locate, type: locate, hash: locate, env: runRest },
  false: () => 1,
  command: (call, shell) =>
    (call.args.some((arg, index) => index < 2 && /^-p?[vV]$/.test(arg)) ? locate : runRest)(call, shell),
  exec: (call, shell) => {
    if (call.args.length === 0) return 0;
    throw new Jump('exit', runRest(call, shell));
  },
  eval: (call, shell) => shell.evaluate(call.args.join(' '), call),
  echo: ({ args, write }) => {
    const [flags = ''] = /^-[neE]+$/.exec(args[0] ?? '') ?? [];
    const text = args
      .slice(flags ? 1 : 0)
      .join(' ')
      .replace(/\\([nt\\])/g, (_, each: string) => ({ n: '\n', t: '\t' })[each] ?? each);
    write(flags.includes('n') ? text : `${text}\n`);
    return 0;
  },
  // `set -e` is not honoured: here a command is more likely to fail for what is not simulated than for a real cause.
  set: ({ args }, { state }) => {
    const first = args.findIndex(
      (arg, index) => arg === '--' || !(/^[-+]/.test(arg) || /^[-+]\w*o$/.test(args[index - 1] ?? '')),
    );
    if (first >= 0) state.args = [state.args[0] as string, ...args.slice(args[first] === '--' ? first + 1 : first)];
    return 0;
  },
  shift: ({ args }, { state }) => {
    state.args = state.args.toSpliced(1, Number(args[0] ?? 1));
    return 0;
  },
  unset: ({ args }, { state }) => {
    for (const name of args) state.variables.delete(name);
    return 0;
  },
  cd: ({ args, resolve }, { state, host }) => {
    const path = resolve(args.at(-1) ?? '/');
    if (host.files.kind(path, true) !== 'directory') return 1;
    state.cwd = path;
    return 0;
  },
  getopts: ({ args: [letters = '', name = ''] }, { state: { variables, args } }) => {
    const at = Number(variables.get('OPTIND') ?? 1);
    const [, letter, rest = ''] = /^-([^-])(.*)$/s.exec(args[at] ?? '') ?? [];
    const takesValue = letters.includes(`${letter}:`);
    // The rest of a cluster such as -qv is left in its place for the next call.
    if (letter && rest && !takesValue) args[at] = `-${rest}`;
    else
      variables.set('OPTIND', String(at + Number(Boolean(letter) || args[at] === '--') + Number(takesValue && !rest)));
    if (letter)
      variables
        .set(name, letters.includes(letter) ? letter : '?')
        .set('OPTARG', takesValue ? rest || (args[at + 1] ?? '') : '');
    return Number(!letter);
  },
  pwd: ({ write }, { state }) => {
    write(`${state.cwd}\n`);
    return 0;
  },
};
