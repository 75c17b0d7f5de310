/** Quotes and escapes, as systemd.syntax(7) has them. */
import { toBytes } from '../base/text/text';
import { invalid } from './config-files';

/**
 * What a backslash does. `kept`: nothing, as in the names of units. `literal`: it protects the next character.
 * `c`: it starts one of C's escapes.
 */
export type Backslashes = 'kept' | 'literal' | 'c';

const LETTERS: Record<string, string> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  s: ' ',
  t: '\t',
  v: '\v',
  '\\': '\\',
  '"': '"',
  "'": "'",
};
const ESCAPE = /\\(?:x\p{AHex}{2}|[0-3][0-7]{2}|u\p{AHex}{4}|U\p{AHex}{8}|.?)/gsu;
const MAX_CODE_POINT = 0x10ffff;

function decodeEscape(escaped: string): string {
  const letter = escaped.charAt(1);
  if (escaped.length <= 2) {
    if (LETTERS[letter] === undefined) throw invalid(`${escaped} is not an escape`);
    return LETTERS[letter];
  }
  const code = /\d/.test(letter) ? Number.parseInt(escaped.slice(1), 8) : Number.parseInt(escaped.slice(2), 16);
  if (code === 0 || code > MAX_CODE_POINT) throw invalid(`${escaped} is not a character`);
  return /u/i.test(letter) ? toBytes(String.fromCodePoint(code)) : String.fromCharCode(code);
}

export function decodeEscapes(text: string): string {
  return text.replace(ESCAPE, decodeEscape);
}

function decodeWord(word: string, backslashes: Backslashes): string {
  if (backslashes === 'c') return decodeEscapes(word);
  return backslashes === 'literal' ? word.replace(/\\(.)/gs, '$1') : word;
}

/** Reads the word at the start of `text`. It drops the quotes, and leaves the backslashes. */
function firstWord(text: string, backslashes: Backslashes): { word: string; length: number } {
  let word = '';
  let quote = '';
  let at = 0;
  for (; at < text.length && (quote || !' \t'.includes(text.charAt(at))); at++) {
    const character = text.charAt(at);
    if (character === '\\' && backslashes !== 'kept') {
      if (++at === text.length) throw invalid('it ends with a backslash');
      word += character + text.charAt(at);
    } else if (character === quote) quote = '';
    else if (!quote && `"'`.includes(character)) quote = character;
    else word += character;
  }
  if (quote) throw invalid('a quote is not closed');
  return { word, length: at };
}

/** Takes at most `limit` words. `rest` is what follows them, as it was written. */
export function splitWords(
  text: string,
  backslashes: Backslashes,
  limit: number = Number.POSITIVE_INFINITY,
): { words: string[]; rest: string } {
  const words: string[] = [];
  let rest = text.replace(/^[ \t]+/, '');
  while (rest !== '' && words.length < limit) {
    const { word, length } = firstWord(rest, backslashes);
    words.push(decodeWord(word, backslashes));
    rest = rest.slice(length).replace(/^[ \t]+/, '');
  }
  return { words, rest };
}

/** In sysusers.d and tmpfiles.d, a dash stands for a field that is not given. */
export function unlessDash(field: string | undefined): string | undefined {
  return field === '-' || field === '' ? undefined : field;
}

const CONTROL_CHARACTERS = /[^\t -\xff]/g;

/** Whether `formatField` keeps all of this text. */
export function fitsInField(text: string): boolean {
  return text.search(CONTROL_CHARACTERS) < 0;
}

/** A field of sysusers.d or tmpfiles.d. A control character becomes a space. */
export function formatField(text: string | undefined): string {
  const escaped = (text ?? '-').replaceAll('%', '%%').replace(CONTROL_CHARACTERS, ' ');
  return /^[\w/.+:@-]+$/.test(escaped) ? escaped : `"${escaped.replace(/["\\]/g, '\\$&')}"`;
}
