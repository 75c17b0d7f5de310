/** Programs that find or start other programs, or that do the work of a builtin. */
import { posix } from 'node:path';
import type { Builtin } from './access';
import { locateProgram, test } from './builtins';
import { echo, printf } from './printing';

const startShell: Builtin = (call, { process, startShell }) => {
  const first = call.args.findIndex((arg) => !/^-[ceux]+$/.test(arg));
  const [operand = '-', ...args] = first < 0 ? [] : call.args.slice(first);
  const flags = call.args.slice(0, first).join('').replaceAll('-', '');
  const line = `/bin/${posix.basename(call.name)} ${flags.replaceAll('c', '').replace(/^./, '-$&')}`;
  if (/^[-+]/.test(operand)) return undefined;
  if (flags.includes('c')) return startShell(line, operand, args.length > 0 ? args : [call.name], call);
  const text = process.host.files.read(call.resolve(operand));
  return text === undefined ? undefined : startShell(line, text, [operand, ...args], call);
};

/** coreutils' twin of a builtin. They agree where there is no escape and no option but echo's -n. */
const twin =
  (builtin: Builtin): Builtin =>
  (call, shell): number | undefined =>
    call.args.some((arg) => /\\(?!n)|^--/.test(arg)) ||
    (builtin === echo && /\\|^(-n )?-(?!n |\s)|^-n -n/.test(call.args.join(' ')))
      ? undefined
      : builtin(call, shell);

export const PROGRAMS = new Map<string, Builtin>(
  Object.entries({
    ...{ sh: startShell, dash: startShell, bash: startShell, true: () => 0, false: () => 1 },
    ...{ echo: twin(echo), printf: twin(printf), test: twin(test) },
    which: ({ args, write }, { process }) => {
      if (args.some((arg) => arg.startsWith('-'))) return undefined;
      const found = args.flatMap((name) => locateProgram(name, process) ?? []);
      write(found.map((path) => `${path}\n`).join(''));
      return Number(args.length === 0 || found.length < args.length);
    },
    env: ({ args, variables }, { start }) => {
      const words = args.slice(Number(args[0] === '-i'));
      const environment = new Map(args[0] === '-i' ? [] : variables);
      while (words[0] === '-u') environment.delete(words.splice(0, 2)[1] ?? '');
      while (/^\w+=/.test(words[0] ?? '')) {
        const [name = '', ...value] = (words.shift() as string).split('=');
        environment.set(name, value.join('='));
      }
      return /^[^-]/.test(words[0] ?? '') ? start(words, environment) : undefined;
    },
  } satisfies Record<string, Builtin>),
);
