/** `echo` and `printf`, whose escapes differ between dash and bash. */

import type { Builtin } from './access';
import { parseInteger } from './arithmetic';
import { UNKNOWN } from './types';

const ESCAPES: Record<string, string> = {
  ...{ a: '\x07', b: '\b', e: '\x1b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' },
  '\\': '\\',
};
const MAX_WIDTH = 4096;

type Place = 'echo' | 'format' | '%b';

/** `stops` says that the text had `\c`, which ends all output. Undefined for an escape that depends on the locale. */
function unescaped(source: string, place: Place, isBash: boolean): { text: string; stops: boolean } | undefined {
  const octal = place === 'format' ? '[0-7]{1,3}' : isBash && place === 'echo' ? '0[0-7]{0,3}' : '0?[0-7]{1,3}';
  let text = '';
  for (const [whole, digits, hex, letter] of source.matchAll(
    new RegExp(`\\\\(?:(${octal})|x([\\da-fA-F]{1,2})|(.))|\\\\|[^\\\\]+`, 'gs'),
  )) {
    if (digits) text += String.fromCharCode(Number.parseInt(digits, 8) & 0xff);
    else if (hex && isBash) text += String.fromCharCode(Number.parseInt(hex, 16));
    else if (letter === undefined) text += whole;
    else if (letter === 'c' && place !== 'format') return { text, stops: true };
    else if (isBash && 'uUxE'.includes(letter)) return undefined;
    else if (isBash && place === 'format' && `"'?`.includes(letter)) text += letter;
    else text += ESCAPES[letter] ?? whole;
  }
  return { text, stops: false };
}

export const echo: Builtin = ({ args, write }, { process: { isBash } }) => {
  const count = isBash ? [...args, ''].findIndex((arg) => !/^-[neE]+$/.test(arg)) : Number(args[0] === '-n');
  const flags = args.slice(0, count).join('');
  const text = args.slice(count).join(' ');
  const result = !isBash || /e[^E]*$/.test(flags) ? unescaped(text, 'echo', isBash) : { text, stops: false };
  if (!result) return undefined;
  write(result.stops || flags.includes('n') ? result.text : `${result.text}\n`);
  return 0;
};

interface Conversion {
  flags: string;
  width: number;
  precision: number | undefined;
  letter: string;
}

function formatNumber(arg: string, { flags, width, precision, letter }: Conversion): string | undefined {
  const value = /^['"][ -~]/.test(arg) ? BigInt(arg.charCodeAt(1)) : parseInteger(arg || '0');
  if (value === undefined || precision === 0) return undefined;
  const isSigned = letter === 'd' || letter === 'i';
  const size = isSigned ? (value < 0n ? -value : value) : BigInt.asUintN(64, value);
  const sign = isSigned ? (value < 0n ? '-' : (['+', ' '].find((flag) => flags.includes(flag)) ?? '')) : '';
  const digits = size.toString({ o: 8, x: 16, X: 16 }[letter] ?? 10);
  const length = precision ?? (flags.includes('0') && !flags.includes('-') ? width - sign.length : 0);
  return sign + (letter === 'X' ? digits.toUpperCase() : digits).padStart(length, '0');
}

function convert(arg: string, conversion: Conversion, isBash: boolean): { text: string; stops: boolean } | undefined {
  const { flags, width, precision, letter } = conversion;
  if (width > MAX_WIDTH || (precision ?? 0) > MAX_WIDTH) return undefined;
  if (arg.includes(UNKNOWN)) return { text: UNKNOWN, stops: false };
  const escaped = letter === 'b' ? unescaped(arg, '%b', isBash) : { text: arg, stops: false };
  const text = 'sb'.includes(letter)
    ? escaped?.text.slice(0, precision)
    : letter === 'c'
      ? (arg[0] ?? '\0')
      : formatNumber(arg, conversion);
  if (text === undefined) return undefined;
  return { text: flags.includes('-') ? text.padEnd(width) : text.padStart(width), stops: Boolean(escaped?.stops) };
}

function format(template: string, args: string[], isBash: boolean): string | undefined {
  const rest = [...args];
  let output = '';
  if (template.includes(UNKNOWN)) return UNKNOWN;
  if (template.includes('\\%')) return undefined;
  do {
    for (const [whole, flags = '', width, precision, letter] of template.matchAll(
      /%([-+ 0]*)(\d*)(?:\.(\d*))?([sbcdiuoxX])|%%?|[^%]+/g,
    )) {
      if (whole === '%') return undefined;
      const digits = precision === undefined ? undefined : Number(precision);
      const result = letter
        ? convert(rest.shift() ?? '', { flags, width: Number(width), precision: digits, letter }, isBash)
        : unescaped(whole === '%%' ? '%' : whole, 'format', isBash);
      if (!result) return undefined;
      output += result.text;
      if (result.stops) return output;
    }
  } while (rest.length > 0 && rest.length < args.length);
  return output;
}

export const printf: Builtin = ({ args, write }, { process }) => {
  const variable = process.isBash && args[0] === '-v' && /^[A-Za-z_]\w*$/.test(args[1] ?? '') ? args[1] : undefined;
  const words = args.slice(variable ? 2 : 0);
  const [template, ...rest] = words.slice(Number(words[0] === '--'));
  if (template === undefined || /^-(?!-$)./s.test(words[0] ?? '')) return undefined;
  const text = format(template, rest, process.isBash);
  if (text === undefined || (variable && text.includes('\0'))) return undefined;
  if (variable) process.assign(variable, text);
  else write(text);
  return 0;
};
