/** Expands a shell's words: braces, the tilde, parameters, commands and arithmetic, and then splits them into fields. */

import { type HereDoc, type ParameterExpansionPart, type ParsedScript, parse, type Word, type WordPart } from 'unbash';
import type { Matcher } from '../../../base/text/glob';
import { calculate } from './arithmetic';
import { compileExtended, compilePattern, matchFiles, type Piece, textOf } from './patterns';
import { DEFAULT_IFS, type Process } from './process';
import { GiveUp, Jump, MAX_TEXT, PROCESS_ID, UNKNOWN } from './types';

/** Where a part stands. `operand` is the word in an unquoted `${name:-word}`, and `inner` that in a quoted one. */
type Context = 'word' | 'operand' | 'quotes' | 'inner' | 'document';

/** What a backslash can quote there. */
const ESCAPED = { quotes: /\\([$`"\\])|\\\n/g, inner: /\\([$`"\\}])|\\\n/g, document: /\\([$`\\])|\\\n/g };
/** Variables that a shell sets by itself, to what only a running one knows. */
const OWN = {
  dash: /^(PPID|LINENO|PS[124]|[-!_])$/,
  bash: /^(PPID|LINENO|PS4|[-!_]|BASH\w*|S?RANDOM|SECONDS|EPOCH\w+|FUNCNAME|PIPESTATUS|GROUPS|HOSTNAME|(HOST|OS|MACH)TYPE|SHLVL|SHELLOPTS)$/,
};
/** Removing or replacing a pattern tries every place. */
const MAX_SEARCHED = 20_000;
const MAX_WORDS = 100_000;
const END = 'END_OF_EXPRESSION';

const isQuoted = (context: Context): boolean => context !== 'word' && context !== 'operand';
const literal = (text: string): WordPart => ({ type: 'Literal', text, value: text, pos: 0, end: 0 });
const partsOf = ({ parts, text }: Pick<Word, 'parts' | 'text'>): readonly WordPart[] => parts ?? [literal(text)];
const expanded = (text: string, context: Context): Piece[] => [
  { text, kind: isQuoted(context) ? 'quoted' : 'expanded' },
];

/** The words of `{a,b}` or `{1..3}`. Undefined for the other forms. */
function alternatives(braces: string): string[] | undefined {
  const [, from, to] = (/^\{(0|[1-9]\d{0,2})\.\.(0|[1-9]\d{0,2})\}$/.exec(braces) ?? []).map(Number);
  if (from !== undefined && to !== undefined)
    return Array.from({ length: Math.abs(to - from) + 1 }, (_, index) => String(from + Math.sign(to - from) * index));
  return /^\{[^{}$`'"\\~]*,[^{}$`'"\\~]*\}$/.test(braces) ? braces.slice(1, -1).split(',') : undefined;
}

function withoutMatch(text: string, operator: string, matches: Matcher): string {
  const fromStart = operator.startsWith('#');
  for (let step = 0; step <= text.length; step++) {
    const at = fromStart === (operator.length === 1) ? step : text.length - step;
    if (matches(fromStart ? text.slice(0, at) : text.slice(at))) return fromStart ? text.slice(at) : text.slice(0, at);
  }
  return text;
}

function withReplaced(text: string, operator: string, matches: Matcher, replacement: string): string {
  let result = '';
  for (let at = 0; at < text.length; at++) {
    let end = operator === '/#' && at > 0 ? at : text.length;
    while (end > at && !matches(text.slice(at, end))) end = operator === '/%' ? at : end - 1;
    if (end > at && operator !== '//') return result + replacement + text.slice(end);
    result += end > at ? replacement : text[at];
    at = Math.max(at, end - 1);
  }
  return result;
}

/** Runs commands for their output. With `asFile`, that is taken as it is, and their status is lost. */
type Capture = (script: ParsedScript, asFile?: boolean) => string;

export class Expander {
  readonly #process: Process;
  readonly #capture: Capture;

  constructor(process: Process, capture: Capture) {
    this.#process = process;
    this.#capture = capture;
  }

  /** With no splitting and no file names. */
  text(word: Word): string {
    return this.#join(this.#pieces(partsOf(word), 'word'));
  }

  /** The value in an assignment, where a tilde also counts after a colon. */
  value(word: Word): string {
    const hasTilde = partsOf(word).some(({ type, text }) => type === 'Literal' && text.includes(':~'));
    return hasTilde ? this.#process.note({ kind: 'syntax', text: word.text }) : this.text(word);
  }

  document({ body, delimiter, operator }: HereDoc): string {
    const strips = operator === '<<-';
    if (delimiter?.quoted) return strips ? body.text.replace(/(?<=^|\n)\t+/g, '') : body.text;
    const parts = partsOf(body).map((part, index) => {
      if (strips && part.type !== 'Literal' && part.text.includes('\n\t'))
        return literal(this.#process.note({ kind: 'lines-in-document' }));
      if (!strips || part.type !== 'Literal') return part;
      const text = part.text.replace(/(\\.)|(\n)\t+/gs, '$1$2');
      return literal(index === 0 ? text.replace(/^\t+/, '') : text);
    });
    return this.#join(parts.flatMap((part) => this.#expand(part, 'document')));
  }

  pattern(word: Word): Matcher {
    const pieces = this.#flatten(this.#pieces(partsOf(word), 'word'));
    const matcher = compilePattern(pieces, this.#process.isBash);
    if (this.#process.decideBy(textOf(pieces)) && !matcher) this.#process.note({ kind: 'pattern', text: word.text });
    return matcher ?? ((): boolean => false);
  }

  /** The right side of `=~`. Undefined unless it means the same to JavaScript. */
  regularExpression(word: Word): RegExp | undefined {
    const source = this.#pieces(partsOf(word), 'word')
      .map(({ text, kind }) => (kind === 'quoted' ? text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&') : text))
      .join('');
    return compileExtended(source);
  }

  /** What `<(commands)` gives, if that is the whole word. */
  substitutedInput({ parts }: Word): string | undefined {
    const [part, ...more] = parts ?? [];
    const isInput = part?.type === 'ProcessSubstitution' && part.operator === '<' && more.length === 0;
    return isInput && part.script && this.#process.isBash ? this.#capture(part.script, true) : undefined;
  }

  fields(word: Word): string[] {
    if (this.#process.isBash && /^\w+=(.*:)?~/.test(word.text))
      return [this.#process.note({ kind: 'syntax', text: word.text })];
    return this.#withoutBraces(partsOf(word))
      .flatMap((parts) => this.#split(this.#pieces(parts, 'word')))
      .flatMap((field) => matchFiles(field, this.#process));
  }

  /** Expands and calculates the text of `$(( ))`. */
  arithmetic(source: string): bigint | undefined {
    // The text is expanded as a here-document is.
    const command = /[$`]/.test(source) ? parse(`<<${END}\n${source}\n${END}`).commands[0]?.command : undefined;
    const [body] = command?.type === 'Command' ? command.redirects : [];
    const text = body?.type === 'HereDoc' && !source.includes(END) ? this.document(body) : source;
    return text.includes(UNKNOWN) ? undefined : calculate(text, this.#process);
  }

  #withoutBraces(parts: readonly WordPart[]): (readonly WordPart[])[] {
    const at = this.#process.isBash ? parts.findIndex(({ type }) => type === 'BraceExpansion') : -1;
    const text = parts[at]?.text;
    if (text === undefined) return [parts];
    const words = parts[at - 1]?.type === 'SimpleExpansion' ? undefined : alternatives(text);
    const rests = this.#withoutBraces(parts.slice(at + 1));
    if (!words || words.length * rests.length > MAX_WORDS)
      return [[literal(this.#process.note({ kind: 'syntax', text }))]];
    return words.flatMap((word) => rests.map((rest) => [...parts.slice(0, at), literal(word), ...rest]));
  }

  /** Where there are no fields, the positional parameters are joined. */
  #flatten(pieces: Piece[]): Piece[] {
    return pieces.map((piece) => (piece.kind === 'boundary' ? { text: piece.text, kind: 'quoted' } : piece));
  }

  #join(pieces: Piece[]): string {
    const text = textOf(pieces);
    if (text.length > MAX_TEXT) throw new GiveUp({ kind: 'too-much-text' });
    return text;
  }

  #split(pieces: Piece[]): Piece[][] {
    const fields: Piece[][] = [];
    let field: Piece[] = [];
    /** The piece in which blanks have just ended a field. A separator that is no blank may still follow them. */
    let blanksIn: Piece | undefined;
    const finish = (): void => {
      if (fields.push(field) > MAX_WORDS) throw new GiveUp({ kind: 'too-many-words' });
      field = [];
    };
    const add = (piece: Piece): void => {
      if (piece.text === '' && piece.kind !== 'quoted') return;
      field.push(piece);
      blanksIn = undefined;
    };
    this.#join(pieces);
    // dash loses an empty parameter of "$@" beside an unquoted expansion.
    const has = (kind: Piece['kind']): boolean => pieces.some((piece) => piece.kind === kind);
    const mayLose = !this.#process.isBash && has('boundary') && has('expanded') && this.#process.args.includes('');
    if (mayLose && pieces.some(({ text, kind }) => kind === 'quoted' && text === ''))
      this.#process.note({ kind: 'splitting', text: '"$@"' });
    for (const piece of pieces) {
      if (piece.kind === 'boundary' && field.length > 0) finish();
      if (piece.kind === 'quoted' || piece.kind === 'literal') add(piece);
      if (piece.kind !== 'expanded') continue;
      const { text } = piece;
      const { separators } = this.#process;
      let start = 0;
      for (let at = 0; at < text.length; at++) {
        if (!separators.includes(text.charAt(at))) continue;
        add({ text: text.slice(start, at), kind: 'expanded' });
        start = at + 1;
        if (DEFAULT_IFS.includes(text.charAt(at))) {
          if (field.length === 0) continue;
          finish();
          blanksIn = piece;
          continue;
        }
        if (blanksIn ? blanksIn !== piece : field.length === 0 && fields.length === 0 && at > 0)
          this.#process.note({ kind: 'splitting', text });
        if (!blanksIn) finish();
        blanksIn = undefined;
      }
      add({ text: text.slice(start), kind: 'expanded' });
    }
    if (field.length > 0) finish();
    return fields;
  }

  #pieces(parts: readonly WordPart[], context: Context): Piece[] {
    const [first, ...rest] = parts;
    if (first?.type !== 'Literal' || !first.text.startsWith('~') || isQuoted(context))
      return parts.flatMap((part) => this.#expand(part, context));
    const isHome = first.text.startsWith('~/') || (first.text === '~' && rest.length === 0);
    const home =
      (isHome && this.#process.variables.get('HOME')) || this.#process.note({ kind: 'syntax', text: first.text });
    const after = [literal(first.text.slice(1)), ...rest].flatMap((part) => this.#expand(part, context));
    return [{ text: home, kind: 'quoted' }, ...after];
  }

  #literal(source: string, context: Context): Piece[] {
    if (context !== 'word' && context !== 'operand')
      return [{ text: source.replace(ESCAPED[context], '$1'), kind: 'quoted' }];
    const kind = context === 'word' ? 'literal' : 'expanded';
    return [...source.matchAll(/\\(.?)|[^\\]+/gs)].flatMap(([text, quoted]): Piece[] =>
      quoted === undefined ? [{ text, kind }] : quoted === '\n' ? [] : [{ text: quoted || '\\', kind: 'quoted' }],
    );
  }

  #expand(part: WordPart, context: Context): Piece[] {
    const process = this.#process;
    const unmodelled = (): Piece[] => expanded(process.note({ kind: 'syntax', text: part.text }), context);
    switch (part.type) {
      case 'Literal':
        return this.#literal(part.text, context);
      case 'Glob':
      case 'BraceExpansion':
        if (!part.parts) return this.#literal(part.text, context);
        return [literal(part.text.slice(0, 1)), ...part.parts, literal(part.text.slice(-1))].flatMap((each) =>
          this.#expand(each, context),
        );
      case 'SingleQuoted':
        if (!isQuoted(context)) return [{ text: part.value, kind: 'quoted' }];
        return /[$`"\\}]/.test(part.text) ? unmodelled() : expanded(part.text, context);
      case 'AnsiCQuoted':
        if (!process.isBash || isQuoted(context) || /\\[^abefnrtv\\'"]/.test(part.text)) return unmodelled();
        return [{ text: part.value, kind: 'quoted' }];
      case 'DoubleQuoted': {
        if (isQuoted(context) && part.text.includes('\\')) return unmodelled();
        const pieces = part.parts.flatMap((each) => this.#expand(each, 'quotes'));
        // With no parameters, "$@" is no word at all. The shells disagree on "$@$empty".
        const hasNoWords = part.parts.some(
          ({ text }) => /\[@\]/.test(text) || (process.args.length === 1 && /^\$\{?@/.test(text)),
        );
        if (hasNoWords && part.parts.length > 1 && textOf(pieces) === '' && process.isBash) return unmodelled();
        return part.parts.length === 0 ? expanded('', 'quotes') : pieces;
      }
      case 'SimpleExpansion':
        return this.#plain(part.text.slice(1), context);
      case 'ParameterExpansion':
        return this.#parameter(part, context) ?? unmodelled();
      case 'CommandExpansion':
        if (!part.script || part.text.startsWith('${')) return unmodelled();
        // Backquotes take away a backslash before a double quote only within double quotes.
        if (part.text.startsWith('`') && part.text.includes('\\"') && context !== 'word' && context !== 'quotes')
          return unmodelled();
        return expanded(this.#capture(part.script), context);
      case 'ArithmeticExpansion': {
        const value = part.text.startsWith('$((') ? this.arithmetic(part.text.slice(3, -2)) : undefined;
        return value === undefined ? unmodelled() : expanded(String(value), context);
      }
      default:
        return unmodelled();
    }
  }

  #lookUp(name: string): string | undefined {
    const { args, status, variables, dialect, isBash } = this.#process;
    if (/^\d+$/.test(name)) return args[Number(name)];
    if (name === '#' || name === '?') return String(name === '#' ? args.length - 1 : status);
    if (name === '$') return PROCESS_ID;
    if (isBash && (name === 'UID' || name === 'EUID')) return '0';
    return (
      variables.get(name) ??
      (OWN[dialect].test(name) ? this.#process.note({ kind: 'syntax', text: `$${name}` }) : undefined)
    );
  }

  /** Ends the shell, as an expansion that fails does. */
  #fail(): never {
    throw new Jump('exit', this.#process.complain(this.#process.isBash ? 1 : 2), true);
  }

  #required(name: string): string {
    return this.#lookUp(name) ?? (this.#process.options.has('nounset') ? this.#fail() : '');
  }

  #plain(name: string, context: Context): Piece[] {
    if (name !== '@' && name !== '*') return expanded(this.#required(name), context);
    return this.#list(name, this.#process.args.slice(1), context);
  }

  #list(name: '@' | '*', values: readonly string[], context: Context): Piece[] {
    const { separators, isBash } = this.#process;
    const joint = name === '@' && isBash ? ' ' : separators.slice(0, 1);
    const isUnusual = isBash && context !== 'word' && context !== 'quotes' && !separators.startsWith(' ');
    if (name === '*' && isQuoted(context) && !isUnusual) return expanded(values.join(joint), context);
    // Each shell has its own rule for a parameter that is empty or has a separator at an end.
    const others = [...separators].filter((each) => !DEFAULT_IFS.includes(each));
    const isUnclear = (value: string): boolean =>
      value === '' || [value.charAt(0), value.slice(-1)].some((each) => separators.includes(each));
    if ((!isQuoted(context) && others.length > 0 && values.some(isUnclear)) || isUnusual)
      return expanded(this.#process.note({ kind: 'unusual-separators', variable: name }), context);
    const boundary: Piece = { text: joint, kind: 'boundary' };
    return values.flatMap((value, index) => [...(index > 0 ? [boundary] : []), ...expanded(value, context)]);
  }

  #parameter(part: ParameterExpansionPart, context: Context): Piece[] | undefined {
    const { prefix, index, operation } = part;
    const process = this.#process;
    if (index)
      return process.isBash && !operation && prefix !== '!'
        ? this.#items(part.parameter, index, prefix === '#', context)
        : undefined;
    if ((prefix === '!' && !process.isBash) || (prefix === '#' && operation)) return undefined;
    const name = prefix === '!' ? (this.#lookUp(part.parameter) ?? '') : part.parameter;
    if (!/^([A-Za-z_]\w*|\d+|[-@*#?$!])$/.test(name)) return undefined;
    if (!operation && prefix !== '#') return this.#plain(name, context);
    if (operation?.type === 'Default') return this.#alternative(name, operation.operator, operation.operand, context);
    if (name === '@' || name === '*') return undefined;
    const value = this.#required(name);
    if (value.includes(UNKNOWN)) return expanded(UNKNOWN, context);
    // With nothing to match, a pattern is not even expanded.
    if (operation?.type === 'Remove' && (process.isBash ? value === '' : this.#lookUp(name) === undefined))
      return expanded('', context);
    const text = operation ? this.#edit(value, operation) : String(value.length);
    return text === undefined ? undefined : expanded(text, context);
  }

  /** `${name[index]}`, or with `counts`, `${#name[index]}`. */
  #items(name: string, { text: index }: Word, counts: boolean, context: Context): Piece[] | undefined {
    const { variables, options } = this.#process;
    const items = variables.items(name);
    if (OWN.bash.test(name) || (items.length === 0 && counts && options.has('nounset'))) return undefined;
    if (index === '@' || index === '*')
      return counts ? expanded(String(items.length), context) : this.#list(index, items, context);
    const at = Number(this.arithmetic(index));
    if (counts || !(at >= 0)) return undefined;
    return expanded(items[at] ?? (options.has('nounset') ? this.#fail() : ''), context);
  }

  /** `${name:-word}` and its kin. */
  #alternative(name: string, operator: string, operand: Word, context: Context): Piece[] | undefined {
    const process = this.#process;
    const isList = name === '@' || name === '*';
    if (isList && (!operator.startsWith(':') || (process.args.length > 2 && !process.args[1]))) return undefined;
    const value = isList ? process.args[1] : this.#lookUp(name);
    if (value?.replaceAll(UNKNOWN, '') === '' && value !== '' && operator.startsWith(':'))
      return expanded(UNKNOWN, context);
    const isSet = operator.startsWith(':') ? Boolean(value) : value !== undefined;
    const action = operator.at(-1);
    if (action === '+' && !isSet) return isList ? undefined : expanded('', context);
    if (action !== '+' && isSet) return this.#plain(name, context);
    const pieces = this.#pieces(partsOf(operand), isQuoted(context) ? 'inner' : 'operand');
    if (action === '?') this.#fail();
    if (action !== '=') return isQuoted(context) ? [...expanded('', context), ...pieces] : pieces;
    if (!/^[A-Za-z_]/.test(name)) return undefined;
    process.assign(name, this.#join(pieces));
    return expanded(textOf(pieces), context);
  }

  #edit(value: string, operation: NonNullable<ParameterExpansionPart['operation']>): string | undefined {
    if (value.length > MAX_SEARCHED) return undefined;
    if (operation.type === 'Remove') return withoutMatch(value, operation.operator, this.pattern(operation.operand));
    if (!this.#process.isBash) return undefined;
    switch (operation.type) {
      case 'Replace': {
        const matches = this.pattern(operation.pattern);
        const pieces = this.#pieces(partsOf(operation.replacement), 'word');
        const hasReference = pieces.some(({ text, kind }) => kind !== 'quoted' && /[&\\]/.test(text));
        if (hasReference || matches('') || value.length > MAX_SEARCHED / 20) return undefined;
        return withReplaced(value, operation.operator, matches, this.#join(pieces));
      }
      case 'Slice': {
        const offset = Number(this.arithmetic(operation.offset.text));
        const length = operation.length ? Number(this.arithmetic(operation.length.text)) : value.length;
        const start = offset < 0 ? value.length + offset : offset;
        const end = length < 0 ? value.length + length : start + length;
        return end >= start ? (start < 0 ? '' : value.slice(start, end)) : undefined;
      }
      case 'CaseModification': {
        if (operation.operand) return undefined;
        const letters = operation.operator.length === 1 ? /^[A-Za-z]/ : /[A-Za-z]/g;
        return value.replace(letters, (each) =>
          operation.operator[0] === '^' ? each.toUpperCase() : each.toLowerCase(),
        );
      }
      default:
        return undefined;
    }
  }
}
