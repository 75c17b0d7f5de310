import { posix } from 'node:path';
import { fromBytes } from '../../base/text/text';
import { type FilterResult, runFilter } from './filters';
import { type Machine, prints, type Simulated } from './machine';
import { complain, forEach, isOfKernel, type Modelled, type Options, readOperand, withOptions } from './options';
import { type Invocation, UNKNOWN } from './shell/types';

/** Undefined if an argument cannot be passed as it is, or if the output is too long. */
function onHost(name: string, args: string[], input: string, call: Invocation): FilterResult | undefined {
  if (args.some((arg) => /[\0\ufffd]/.test(fromBytes(arg)) || arg.includes(UNKNOWN))) return undefined;
  const { result, hasComplained } = runFilter(name, args, input);
  if (hasComplained) complain(call);
  return result;
}

/** The options as the host's program gets them, without those that are dealt with here. */
function passedOn({ given }: Options, known: string, ...handled: string[]): string[] {
  const takesValue = (name: string): boolean =>
    known.split(' ').some((each) => each.split(/[|=]/)[0] === name && each.endsWith('='));
  return given
    .filter(({ name }) => !handled.includes(name))
    .flatMap(({ name, value }) => [name.length > 1 ? `--${name}` : `-${name}`, ...(takesValue(name) ? [value] : [])]);
}

interface Input {
  name: string;
  /** Undefined if there is no such file. */
  text: string | undefined;
}

/** Undefined if one of them is a folder or the kernel's. */
function readInputs(operands: string[], call: Invocation, machine: Machine): Input[] | undefined {
  const paths = operands.filter((operand) => operand !== '-').map(call.resolve);
  if (paths.some((path) => isOfKernel(path) || machine.files.kind(path, true) === 'directory')) return undefined;
  return (operands.length > 0 ? operands : ['-']).map((name) => ({ name, text: readOperand(name, call, machine) }));
}

/** A command that stops early leaves some of its standard input, and how much depends on its buffers. */
function leaveInput(inputs: Input[], call: Invocation): void {
  if (inputs.some(({ name, text }) => name === '-' && text)) call.input.text = UNKNOWN;
}

/** Runs a filter whose status does not depend on its input, so that unknown input only makes unknown output. */
function filtered(name: string, args: string[], text: string, call: Invocation): FilterResult | undefined {
  return text.includes(UNKNOWN) ? { status: 0, output: UNKNOWN } : onHost(name, args, text, call);
}

function printed(result: FilterResult | undefined, call: Invocation): number | undefined {
  if (result) call.write(result.output);
  return result?.status;
}

/** Several files as one text, in which each starts on a new line. */
function joined(inputs: Input[]): string {
  const texts = inputs.flatMap(({ text }) => text || []);
  return texts.map((text, index) => (index === texts.length - 1 || text.endsWith('\n') ? text : `${text}\n`)).join('');
}

/** A filter of one file. With `joins`, of several. `failure` is its status when a file is missing. */
function filter(name: string, known: string, { joins = false, failure = 1 } = {}): Simulated {
  const command = withOptions(known, (options, call, machine) => {
    const inputs = readInputs(options.operands, call, machine);
    if (!inputs || (inputs.length > 1 && !joins)) return undefined;
    if (inputs.some(({ text }) => text === undefined)) return inputs.length > 1 ? undefined : complain(call, failure);
    if (name === 'head') leaveInput(inputs, call);
    return printed(filtered(name, passedOn(options, known), joined(inputs), call), call);
  });
  const counts = name === 'head' || name === 'tail';
  return (call, machine) =>
    command(
      { ...call, args: call.args.map((arg, index) => (counts && index === 0 ? arg.replace(/^-(?=\d+$)/, '-n') : arg)) },
      machine,
    );
}

/** A filter that names its file after its result. */
function summary(name: string, known: string): Simulated {
  return withOptions(known, (options, call, machine) => {
    const inputs = readInputs(options.operands, call, machine);
    // wc lines up several numbers by the size of its input.
    if (!inputs || (name === 'wc' && (inputs.length > 1 || options.given.length !== 1))) return undefined;
    return forEach(inputs, ({ name: file, text }) => {
      if (text === undefined) return complain(call);
      const result = /[\\\n\r]/.test(file) ? undefined : filtered(name, passedOn(options, known), text, call);
      const label = name !== 'wc' ? `  ${file}` : options.operands.length > 0 ? ` ${file}` : '';
      return result && prints(call, result.output.replace(/( {2}-)?\n$/, '') + label);
    });
  });
}

const GREP = `E|extended-regexp F|fixed-strings G P|perl-regexp a|text c|count i|ignore-case o|only-matching v|invert-match \
w|word-regexp x|line-regexp n|line-number q|quiet|silent s|no-messages h|no-filename H|with-filename l|files-with-matches \
L|files-without-match A= B= C= e|regexp= m|max-count=`;

const grep: Modelled = (options, call, machine) => {
  const { has, given } = options;
  const operands = [...options.operands];
  const pattern = has('e') ? [] : ['-e', ...operands.splice(0, 1)];
  const inputs = pattern.length === 1 ? undefined : readInputs(operands, call, machine);
  if (!inputs || inputs.some(({ text }) => text?.includes(UNKNOWN)) || (inputs.length > 1 && has('A', 'B', 'C')))
    return undefined;
  if (has('q', 'm', 'l', 'L')) leaveInput(inputs, call);
  const naming = given.findLast(({ name }) => name === 'h' || name === 'H')?.name ?? (inputs.length > 1 ? 'H' : 'h');
  const statuses: number[] = [];
  for (const { name, text } of inputs) {
    const args = [...passedOn(options, GREP), ...pattern, `-${naming}`, ...(name === '-' ? [] : [`--label=${name}`])];
    const status =
      text === undefined ? (has('s') ? 2 : complain(call, 2)) : printed(onHost('grep', args, text, call), call);
    if (status === undefined || (status === 0 && has('q'))) return status;
    statuses.push(status);
  }
  return statuses.includes(2) ? 2 : Math.min(...statuses);
};

const SED = 'E|r|regexp-extended n|quiet|silent z|null-data e|expression= i|in-place? s|separate follow-symlinks';

const sed: Modelled = (options, call, machine) => {
  const { has, get } = options;
  const { files } = machine;
  const operands = [...options.operands];
  const program = has('e') ? [] : ['-e', ...operands.splice(0, 1)];
  const inputs = program.length === 1 ? undefined : readInputs(operands, call, machine);
  // With --sandbox, sed refuses the commands that read, write and run.
  const args = ['--sandbox', ...passedOn(options, SED, 'i', 's', 'follow-symlinks'), ...program];
  const suffix = get('i');
  if (!inputs || /[*/]/.test(suffix ?? '') || (has('i') && inputs.some(({ name }) => name === '-'))) return undefined;
  // These commands stop early, name the file, or carry text from one file to the next.
  const commands = args
    .slice(1)
    .join('\n')
    .replace(/s([/|#,@:])(?:(?:\\.|(?!\1)[^\\])*\1){2}\w*|\/(?:\\.|[^\\/])*\//gs, '');
  const isSeparate = has('i', 's');
  if (/F/.test(commands) || (inputs.length > 1 && (has('z') || (isSeparate ? /[qQxhH]/ : /[qQ]/).test(commands))))
    return undefined;
  if (/[qQ]/.test(commands)) leaveInput(inputs, call);
  const edit = (text: string): string | undefined => {
    const result = filtered('sed', args, text, call);
    return result?.status === 0 ? result.output : undefined;
  };
  const missing = inputs.some(({ text }) => text === undefined) ? complain(call, 2) : 0;
  if (!has('i')) {
    const output = has('s') && inputs.length > 1 ? undefined : edit(joined(inputs));
    return output === undefined ? undefined : printed({ status: missing, output }, call);
  }
  return forEach(operands.map(call.resolve), (named) => {
    const path = has('follow-symlinks') ? files.realPath(named) : named;
    const text = files.read(path);
    const permissions = files.permissionsOf(path);
    const output = edit(text ?? '');
    if (output === undefined || path === '/dev/null' || (text === undefined && has('follow-symlinks')))
      return undefined;
    if (text === undefined || !permissions) return 2;
    // The result is a new file, which takes the place of a link.
    const put = (place: string, content: string): void => {
      if (files.kind(place, false) === 'symlink' || files.isShared(place)) files.remove(place);
      if (files.read(place) !== content || content === UNKNOWN) files.write(place, content);
      files.copyPermissions(place, permissions);
    };
    if (suffix && (files.kind(path, false) === 'symlink' || files.kind(path + suffix, false) === 'directory'))
      return undefined;
    if (suffix) put(path + suffix, text);
    put(path, output);
    return 0;
  });
};

const basename: Modelled = ({ operands: [path, suffix = '', ...more] }, call) => {
  if (path === undefined || more.length > 0) return undefined;
  const name = posix.basename(path) || path.slice(0, 1);
  return prints(call, name !== suffix && name.endsWith(suffix) ? name.slice(0, name.length - suffix.length) : name);
};

const dirname: Modelled = ({ operands }, call) => {
  const folderOf = (path: string): string => /^(.*[^/])\/+[^/]+\/*$/s.exec(path)?.[1] ?? (path[0] === '/' ? '/' : '.');
  return operands.length > 0 ? prints(call, ...operands.map(folderOf)) : undefined;
};

/** A command that only works on its operands' text, so that an unknown one gives unknown output. */
function onNames(command: Modelled): Simulated {
  return (call, machine) =>
    call.args.join('').includes(UNKNOWN) ? prints(call, UNKNOWN) : withOptions('', command)(call, machine);
}

/** These read no file whatever their arguments. */
function calculator(name: string): Simulated {
  return (call, machine) => {
    if (call.args.some((arg) => /^--(h|v)/.test(arg))) return undefined;
    if (name === 'tr')
      return printed(filtered(name, call.args, readOperand('-', call, machine) ?? UNKNOWN, call), call);

    return printed(onHost(name, call.args, '', call), call);
  };
}

/** awk can reach files and programs, so only its commonest use is known: printing a field of the lines that match. */
const awk: Modelled = ({ operands: [program = '', ...paths], get }, call, machine) => {
  const [, pattern, field] = /^\s*(?:\/(\^?[\w :=-]+)\/)?\s*\{\s*print\s*\$(\d|NF)\s*;?\s*\}\s*$/.exec(program) ?? [];
  const [inputs, separator = ' '] = [readInputs(paths, call, machine), get('F')];
  if (!inputs || inputs.some(({ text }) => text === undefined) || paths.some((path) => path.includes('=')))
    return undefined;
  const text = joined(inputs);
  if (text === '' && !/BEGIN|END/.test(program)) return 0;
  if (!field || !/^[^\\t]$/.test(separator) || text.includes('\0')) return undefined;
  if (text.includes(UNKNOWN)) return prints(call, UNKNOWN);
  const pick = (line: string): string => {
    const fields = separator === ' ' ? (line.match(/[^ \t]+/g) ?? []) : line.split(separator);
    return [line, ...fields][field === 'NF' ? fields.length : Number(field)] ?? '';
  };
  const lines = text.replace(/\n$/, '').split('\n');
  return prints(call, ...lines.filter((line) => new RegExp(pattern ?? '').test(line)).map(pick));
};

const cat: Modelled = ({ operands }, call, machine) =>
  forEach(operands.length > 0 ? operands : ['-'], (operand) => {
    if (isOfKernel(call.resolve(operand))) return undefined;
    const text = readOperand(operand, call, machine);
    return text === undefined ? complain(call) : printed({ status: 0, output: text }, call);
  });

/** Beyond this, xargs would start its command more than once. */
const MAX_COMMAND_LINE = 100_000;

const xargs: Simulated = (call, machine) => {
  const first = call.args.findIndex(
    (arg, index) => !arg.startsWith('-') && !/^-[r0]*[nI]$/.test(call.args[index - 1] ?? ''),
  );
  const command = first < 0 ? ['echo'] : call.args.slice(first);
  const run = withOptions('r|no-run-if-empty 0|null n|max-args= I=', ({ has, get }) => {
    const text = readOperand('-', call, machine) ?? UNKNOWN;
    const marker = get('I');
    if (text.includes(UNKNOWN) || text.length > MAX_COMMAND_LINE || (!has('0') && /['"\\\0]/.test(text)))
      return undefined;
    if (!/^[1-9]\d*$/.test(get('n') ?? '1') || marker === '' || (marker && has('n'))) return undefined;
    const items = text.match(has('0') ? /[^\0]*\0|[^\0]+/g : marker ? /[^ \t\n][^\n]*/g : /[^ \t\n]+/g) ?? [];
    const rest = items.map((item) => item.replace('\0', ''));
    const lines = rest.length === 0 && !has('r', 'I') ? [command] : [];
    while (rest.length > 0) {
      const some = rest.splice(0, marker ? 1 : Number(get('n') ?? rest.length));
      lines.push(
        marker
          ? command.map((word, index) => (index > 0 ? word.split(marker).join(some[0]) : word))
          : [...command, ...some],
      );
    }
    return forEach(lines, (words) => {
      const status = call.start(words);
      return status > 125 ? undefined : status && 123;
    });
  });
  return run({ ...call, args: call.args.slice(0, first < 0 ? undefined : first) }, machine);
};

const withFlag =
  (flag: string): Simulated =>
  (call, machine): number | undefined =>
    withOptions(GREP, grep)({ ...call, args: [flag, ...call.args] }, machine);

export const TEXT_COMMANDS: Record<string, Simulated> = {
  ...Object.fromEntries(['expr', 'seq', 'tr'].map((name) => [name, calculator(name)])),
  ...Object.fromEntries(['md5sum', 'sha1sum', 'sha256sum', 'sha512sum'].map((name) => [name, summary(name, '')])),
  awk: withOptions('F= v=', (options, call, machine) =>
    options.given.some(({ name, value }) => name === 'v' && /^[A-Z]+=/.test(value))
      ? undefined
      : awk(options, call, machine),
  ),
  basename: onNames(basename),
  cat: withOptions('', cat),
  cut: filter('cut', 's|only-delimited b|bytes= c|characters= d|delimiter= f|fields= complement', { joins: true }),
  dirname: onNames(dirname),
  egrep: withFlag('-E'),
  fgrep: withFlag('-F'),
  grep: withOptions(GREP, grep),
  head: filter('head', 'q c|bytes= n|lines='),
  sed: withOptions(SED, sed),
  sort: filter('sort', 'V|version-sort b f n|numeric-sort r|reverse s u|unique k|key= t=', { joins: true, failure: 2 }),
  tac: filter('tac', ''),
  tail: filter('tail', 'q c|bytes= n|lines='),
  uniq: filter('uniq', 'c d u'),
  wc: summary('wc', 'c|bytes l|lines w|words'),
  xargs,
};
