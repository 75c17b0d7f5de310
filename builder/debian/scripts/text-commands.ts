/**
 * Filters, for which the host's own programs are used: they are standard, and a copy would be wrong in small ways.
 * Each gets text on its standard input and only options that are listed here, so it can reach no file of the host.
 */
import { spawnSync } from 'node:child_process';
import { debug } from '../../../base/debug';
import { RopkgError } from '../../../base/errors';
import { fromBytes } from '../../../base/text';
import { type Invocation, UNKNOWN } from '../shell/types';
import { parseArguments, prints, type Simulated } from './machine';

interface Filter {
  /** Letters that take no value, and letters that take one. */
  flags: string;
  valued?: string;
  /** Its first operand is a program or pattern, unless -e gives one. */
  hasProgram?: boolean;
}

const FILTERS: Record<string, Filter> = {
  cut: { flags: 's', valued: 'bcdf' },
  grep: { flags: 'EFGPacihoqsvwx', valued: 'ABCem', hasProgram: true },
  head: { flags: 'q', valued: 'cn' },
  md5sum: { flags: '' },
  sed: { flags: 'Einrz', valued: 'e', hasProgram: true },
  sha256sum: { flags: '' },
  sha512sum: { flags: '' },
  sort: { flags: 'Vfnru', valued: 'kt' },
  tail: { flags: 'q', valued: 'cn' },
  uniq: { flags: 'cdu' },
  wc: { flags: 'clw' },
};
const LONG_FLAGS: Record<string, string> = {
  '--quiet': '-q',
  '--silent': '-q',
  '--in-place': '-i',
  '--regexp-extended': '-E',
};
/** These read no file whatever their arguments. */
const CALCULATORS = ['basename', 'dirname', 'expr', 'printf', 'seq', 'tr'];

function onHost(name: string, args: string[], input: string): { status: number; output: string } {
  if ([input, ...args].some((text) => text.includes(UNKNOWN))) return { status: 1, output: UNKNOWN };
  const options = {
    input: Buffer.from(input, 'latin1'),
    env: { PATH: '/usr/bin:/bin', LC_ALL: 'C' },
    timeout: 20_000,
    maxBuffer: 16 * 1024 * 1024,
  };
  debug('process', () => fromBytes([name, ...args].join(' ')));
  const { status, stdout, error } = spawnSync(
    name,
    args.map((arg) => fromBytes(arg).replaceAll('\0', '')),
    options,
  );
  if ((error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT')
    throw new RopkgError('missing-tool', `${name} is not installed`, { cause: error });
  return status === null ? { status: 1, output: UNKNOWN } : { status, output: stdout.toString('latin1') };
}

/** The options to pass on, and the files to read. Undefined if an option is not known. */
function sortArguments(
  { flags, valued = '', hasProgram }: Filter,
  args: string[],
): { options: string[]; paths: string[] } | undefined {
  const rest = args.map((arg) => LONG_FLAGS[arg] ?? arg.replace(/^-(\d+)$/, '-n$1'));
  const [options, paths] = [[] as string[], [] as string[]];
  const known = new RegExp(`^-([${flags}]*)(?:([${valued}])(.*))?$`, 's');
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const match = known.exec(arg);
    if (arg === '--') paths.push(...rest.splice(0));
    else if (!/^-./.test(arg)) paths.push(arg);
    else if (!match) return undefined;
    else
      options.push(
        ...[...(match[1] ?? '')].map((flag) => `-${flag}`),
        ...(match[2] ? [`-${match[2]}`, match[3] || (rest.shift() ?? '')] : []),
      );
  }
  if (hasProgram && !options.includes('-e')) options.push('-e', paths.shift() ?? '');
  return { options, paths };
}

function filter(name: string, ...implied: string[]): Simulated {
  return (call, { files }) => {
    const sorted = sortArguments(FILTERS[name] as Filter, [...implied, ...call.args]);
    if (!sorted) return undefined;
    const inPlace = name === 'sed' && sorted.options.includes('-i');
    // With --sandbox, sed refuses the commands that read, write and run.
    const options =
      name === 'sed' ? ['--sandbox', ...sorted.options.filter((option) => option !== '-i')] : sorted.options;
    const texts =
      sorted.paths.length > 0
        ? sorted.paths.map((path) => (path === '-' ? call.input.text : files.read(call.resolve(path))))
        : [call.input.text];
    if (texts.every((text) => text === undefined)) return 2;
    for (const [index, text] of (inPlace ? texts : [texts.join('')]).entries()) {
      const { status, output } = onHost(name, options, text ?? '');
      if (name === 'sed' && status !== 0 && output !== UNKNOWN) return undefined;
      if (inPlace && text !== undefined && output !== text)
        files.write(call.resolve(sorted.paths[index] as string), output);
      if (inPlace) continue;
      call.write(output);
      return status;
    }
    return 0;
  };
}

function calculator(name: string): Simulated {
  return (call: Invocation) => {
    const { status, output } = onHost(name, call.args, name === 'tr' ? call.input.text : '');
    call.write(output);
    return status;
  };
}

export const TEXT_COMMANDS: Record<string, Simulated> = {
  ...Object.fromEntries(Object.keys(FILTERS).map((name) => [name, filter(name)])),
  ...Object.fromEntries(CALCULATORS.map((name) => [name, calculator(name)])),
  egrep: filter('grep', '-E'),
  fgrep: filter('grep', '-F'),
  cat: (call, { files }) => {
    const { operands } = parseArguments(call.args);
    const texts = (operands.length > 0 ? operands : ['-']).map((path) =>
      path === '-' ? call.input.text : files.read(call.resolve(path)),
    );
    call.write(texts.join(''));
    return Number(texts.includes(undefined));
  },
  // awk can reach files and programs, so only its commonest use is known: picking a field.
  awk: (call) => {
    const { operands, get } = parseArguments(call.args, 'F', 'v');
    const field =
      operands.length === 1 ? /^\s*\{\s*print \$(\d)\s*;?\s*\}\s*$/.exec(operands[0] as string)?.[1] : undefined;
    if (operands.length === 1 && call.input.text === '' && !/BEGIN|END/.test(operands[0] as string)) return 0;
    if (!field || call.input.text.includes(UNKNOWN)) return undefined;
    return prints(
      call,
      ...call.input.text
        .replace(/\n$/, '')
        .split('\n')
        .map((line) => [line, ...line.trim().split(get('F') ?? /\s+/)][Number(field)] ?? ''),
    );
  },
};
