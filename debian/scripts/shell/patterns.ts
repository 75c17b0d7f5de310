/** Matches the shell's patterns against text and file names, in the C locale. */
import type { Process } from './process';

/** A part of an expanded word. `quoted` text stands for itself, and only `expanded` text is split into fields. */
export interface Piece {
  text: string;
  kind: 'quoted' | 'literal' | 'expanded' | 'boundary';
}

interface Letter {
  letter: string;
  isActive: boolean;
}

type Token = '*' | ((letter: string) => boolean);

export type Matcher = (text: string) => boolean;

const CLASSES = new Map(
  Object.entries({
    alnum: /[A-Za-z0-9]/,
    alpha: /[A-Za-z]/,
    blank: /[ \t]/,
    cntrl: /[^ -~\x80-\xff]/,
    digit: /[0-9]/,
    graph: /[!-~]/,
    lower: /[a-z]/,
    print: /[ -~]/,
    punct: /[!-/:-@[-`{-~]/,
    space: /[ \t-\r]/,
    upper: /[A-Z]/,
    xdigit: /[0-9A-Fa-f]/,
  }),
);

export const textOf = (pieces: Piece[]): string => pieces.map(({ text }) => text).join('');

/** A backslash that a variable holds quotes the next letter. Undefined if there is none. */
function lettersOf(pieces: Piece[]): Letter[] | undefined {
  const letters: Letter[] = [];
  for (const { text, kind } of pieces)
    for (let at = 0; at < text.length; at++) {
      const isEscape = kind !== 'quoted' && text[at] === '\\';
      if (isEscape && ++at === text.length) return undefined;
      letters.push({ letter: text[at] as string, isActive: kind !== 'quoted' && !isEscape });
    }
  return letters;
}

/** Reads a bracket expression. `syntax` has the active letters, and NUL in place of the others. */
function bracket(letters: Letter[], syntax: string, start: number): { token: Token; end: number } | 'none' | undefined {
  const isNegated = syntax[start] === '!' || syntax[start] === '^';
  const first = start + Number(isNegated);
  const members: Matcher[] = [];
  for (let at = first; at < letters.length; at++) {
    if (syntax[at] === ']' && at > first)
      return { token: (letter) => members.some((member) => member(letter)) !== isNegated, end: at };
    const low = letters[at]?.letter as string;
    if (/^\[[:.=]/.test(syntax.slice(at, at + 2))) {
      const name = /^\[:(\w+):\](?!-[^\]])/.exec(syntax.slice(at))?.[1] ?? '';
      const named = CLASSES.get(name);
      if (!named) return undefined;
      members.push((letter) => named.test(letter));
      at += name.length + 3;
    } else if (syntax[at + 1] === '-' && syntax[at + 2] !== ']') {
      const high = letters[at + 2]?.letter;
      if (high === undefined || high === '[' || high > '\x7f') return undefined;
      members.push((letter) => letter >= low && letter <= high);
      at += 2;
    } else members.push((letter) => letter === low);
  }
  return 'none';
}

function matches(tokens: Token[], text: string): boolean {
  let next = 0;
  let at = 0;
  let star = -1;
  let starAt = 0;
  while (at < text.length) {
    const token = tokens[next];
    if (token === '*') {
      star = next++;
      starAt = at;
    } else if (token?.(text[at] as string)) {
      next = next + 1;
      at = at + 1;
    } else if (star < 0) return false;
    else {
      next = star + 1;
      at = ++starAt;
    }
  }
  return tokens.slice(next).every((token) => token === '*');
}

/** Undefined for a pattern that shells read in different ways. `caretNegates` says that `[^a]` is `[!a]`. */
export function compilePattern(pieces: Piece[], caretNegates: boolean): Matcher | undefined {
  const letters = lettersOf(pieces);
  if (!letters) return undefined;
  const syntax = letters.map(({ letter, isActive }) => (isActive ? letter : '\0')).join('');
  if (!caretNegates && syntax.includes('[^')) return undefined;
  const tokens: Token[] = [];
  for (let at = 0; at < letters.length; at++) {
    const found = syntax[at] === '[' ? bracket(letters, syntax, at + 1) : 'none';
    const own = letters[at]?.letter;
    if (!found) return undefined;
    if (found !== 'none') {
      tokens.push(found.token);
      at = found.end;
    } else if (syntax[at] === '*') tokens.push('*');
    else tokens.push(syntax[at] === '?' ? (): boolean => true : (letter): boolean => letter === own);
  }
  return (text) => matches(tokens, text);
}

const POSIX_ATOM = /\\[$()*+.?[\\\]^{|}]|\[\^?(?:a-[fz]|A-[FZ]|[01]-9|[\w .:/,=+@])+-?\]|[^$()*+?[\\^{|}\uffff]/;
const POSIX_PIECE = `(?:${POSIX_ATOM.source})[*+?]?`;
const POSIX_GROUP = `\\((?:${POSIX_PIECE})+(?:\\|(?:${POSIX_PIECE})+)*\\)\\??`;
const PLAIN_EXTENDED = new RegExp(`^\\^?(?:${POSIX_PIECE}|${POSIX_GROUP})+\\$?$`);

/** An extended regular expression, if it is a short one of the plain kind that matches the same texts in JavaScript. */
export function compileExtended(source: string): RegExp | undefined {
  const isShort = source.length <= 100 && source.split(/[*+]/).length <= 4;
  return isShort && PLAIN_EXTENDED.test(source) ? new RegExp(source, 's') : undefined;
}

function isPattern(pieces: Piece[]): boolean {
  return /[*?]|\[.+\]/s.test(pieces.map(({ text, kind }) => (kind === 'quoted' ? text && '_' : text)).join(''));
}

/** The files that a field names, or else the field itself. */
export function matchFiles(field: Piece[], process: Process): string[] {
  const text = textOf(field);
  const { files } = process.host;
  if (process.options.has('noglob') || !isPattern(field) || !process.decideBy(text)) return [text];
  if (text.includes('//') || field.some((piece) => piece.kind !== 'quoted' && piece.text.includes('\\')))
    return [process.note({ kind: 'pattern', text })];
  const names: Piece[][] = [[]];
  for (const { text: whole, kind } of field)
    for (const [index, part] of whole.split('/').entries()) {
      if (index > 0) names.push([]);
      names.at(-1)?.push({ text: part, kind });
    }
  let found = [''];
  for (const [index, name] of names.entries()) {
    const plain = textOf(name);
    const pattern = compilePattern(name, process.isBash);
    if (!pattern) return [process.note({ kind: 'pattern', text })];
    const within = (folder: string): string[] => {
      const path = process.resolve(folder || '.');
      if (files.kind(path, true) !== 'directory') return [];
      if (!isPattern(name)) return files.kind(process.resolve(folder + plain || '/'), false) ? [plain] : [];
      const all = [...(process.isBash ? [] : ['.', '..']), ...files.list(path)];
      return all.filter((each) => pattern(each) && (each[0] !== '.' || plain[0] === '.'));
    };
    found = found.flatMap((path) => {
      const folder = index > 0 ? `${path}/` : '';
      return within(folder).map((each) => folder + each);
    });
  }
  return found.length > 0 || process.options.has('nullglob') ? found.sort() : [text];
}
