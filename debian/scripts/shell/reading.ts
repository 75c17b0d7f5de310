/** `read` and `getopts`, which take text apart into variables. */
import type { Builtin } from './access';
import { DEFAULT_IFS } from './process';
import { UNKNOWN } from './types';

const NAME = /^[A-Za-z_]\w*$/;

/** Gives each of `count` variables its part of a line. `quoted` has the places that followed a backslash. */
function splitLine(line: string, quoted: Set<number>, count: number, separators: string): string[] {
  const separates = (at: number): boolean =>
    at < line.length && !quoted.has(at) && separators.includes(line[at] as string);
  const isBlank = (at: number): boolean => separates(at) && DEFAULT_IFS.includes(line[at] as string);
  let at = 0;
  let end = line.length;
  const skipBlanks = (): void => {
    while (isBlank(at)) at++;
  };
  while (end > 0 && isBlank(end - 1)) end--;
  skipBlanks();
  return Array.from({ length: count }, (_, index) => {
    const start = at;
    while (at < line.length && !separates(at)) at++;
    const field = line.slice(start, at);
    skipBlanks();
    if (separates(at)) at++;
    skipBlanks();
    return index === count - 1 && at < line.length ? line.slice(start, end) : field;
  });
}

export const read: Builtin = ({ args, input }, { process }) => {
  const isRaw = args[0] === '-r';
  const names = args.slice(Number(isRaw));
  const takesAll = names.length === 0;
  if (takesAll && process.isBash) names.push('REPLY');
  if (names.length === 0 || !names.every((name) => NAME.test(name))) return undefined;
  const { text } = input;
  const quoted = new Set<number>();
  let line = '';
  let at = 0;
  for (; at < text.length && text[at] !== '\n'; at++) {
    if (text[at] !== '\\' || isRaw) line += text[at];
    else if (++at === text.length) return undefined;
    else if (text[at] !== '\n') {
      quoted.add(line.length);
      line += text[at];
    }
  }
  input.text = text.slice(at + 1);
  // Each shell has its own idea of a quoted separator at the end of a line.
  const isUnclear = [...quoted].some((place) =>
    [...line.slice(place)].every((each) => process.separators.includes(each)),
  );
  if (line.includes('\0') || (isUnclear && !takesAll)) return undefined;
  const isKnown = process.decideBy(line);
  const values = takesAll ? [line] : splitLine(line, quoted, names.length, process.separators);
  for (const [index, name] of names.entries()) process.assign(name, isKnown ? (values[index] as string) : UNKNOWN);
  return Number(at >= text.length);
};

export const getopts: Builtin = ({ args: [letters, name = '', ...given] }, { process }) => {
  const { variables, isBash } = process;
  const words = given.length > 0 ? given : process.args.slice(1);
  let { index, offset } = variables.cursor;
  const word = words[index - 1] ?? '';
  if (letters === undefined || !NAME.test(name) || index > words.length + 1 || (offset > 0 && offset >= word.length))
    return undefined;
  const finish = (status: number, found: string, value: string | undefined): number => {
    process.assign(name, found);
    if (value !== undefined) process.assign('OPTARG', value);
    else if (isBash || status === 0) variables.unset('OPTARG');
    // Within a cluster such as -qv, dash already points at the next argument.
    process.assign('OPTIND', String(index + Number(offset > 0 && !isBash)));
    variables.cursor = { index, offset };
    return status;
  };
  if (!/^-./s.test(word) || word === '--') {
    index += Number(word === '--');
    return finish(1, '?', undefined);
  }
  const letter = word[offset || 1] as string;
  const rest = word.slice((offset || 1) + 1);
  const isKnown = letter !== ':' && letters.includes(letter);
  const isSilent = letters.startsWith(':');
  const takesValue = isKnown && letters.includes(`${letter}:`);
  if (rest && !takesValue) offset = (offset || 1) + 1;
  else {
    index = index + 1;
    offset = 0;
  }
  if (isKnown && !takesValue) return finish(0, letter, isBash ? undefined : '');
  if (takesValue && (rest || index <= words.length)) return finish(0, letter, rest || words[index++ - 1]);
  return isSilent ? finish(0, isKnown ? ':' : '?', letter) : finish(process.complain(0), '?', undefined);
};
