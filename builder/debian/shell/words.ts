/** Expands a shell's words: parameters, commands, arithmetic, splitting and patterns. */

import { posix } from 'node:path';
import type { ArithmeticExpression, ParameterExpansionPart, ParsedScript, Word, WordPart } from 'unbash';
import { globSource, literal } from '../../../base/glob';
import { type FileSystem, type State, UNKNOWN } from './types';

/** `quoted` text is taken as it is, `pattern` text may match file names, and `expanded` text is split first. */
interface Piece {
  text: string;
  kind: 'quoted' | 'pattern' | 'expanded' | 'boundary';
}

const OPERATORS: Record<string, (a: number, b: number) => number | boolean> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => Math.trunc(a / b),
  '%': (a, b) => a % b,
  '<': (a, b) => a < b,
  '>': (a, b) => a > b,
  '<=': (a, b) => a <= b,
  '>=': (a, b) => a >= b,
  '==': (a, b) => a === b,
  '!=': (a, b) => a !== b,
};

function toRegExp(pieces: Piece[]): RegExp {
  return new RegExp(
    `^${pieces.map(({ text, kind }) => (kind === 'quoted' ? literal(text) : globSource(text))).join('')}$`,
    's',
  );
}

export class Expander {
  readonly #state: State;
  readonly #files: FileSystem;
  readonly #capture: (script: ParsedScript | undefined) => string;

  constructor(state: State, files: FileSystem, capture: (script: ParsedScript | undefined) => string) {
    this.#state = state;
    this.#files = files;
    this.#capture = capture;
  }

  /** With no splitting and no file names, as in an assignment. */
  text(word: Pick<Word, 'value' | 'parts'>): string {
    return this.#pieces(word)
      .map(({ text, kind }) => (kind === 'boundary' ? ' ' : text))
      .join('');
  }

  pattern(word: Word): RegExp {
    return toRegExp(this.#pieces(word));
  }

  fields(word: Word): string[] {
    const separators = this.#state.variables.get('IFS') ?? ' \t\n';
    const fields: Piece[][] = [[]];
    for (const piece of this.#pieces(word)) {
      const parts =
        piece.kind === 'boundary'
          ? ['', '']
          : piece.kind === 'expanded' && separators
            ? piece.text.split(new RegExp(`[${literal(separators)}]+`))
            : [piece.text];
      for (const [index, text] of parts.entries()) {
        if (index > 0) fields.push([]);
        if (text || piece.kind === 'quoted') fields.at(-1)?.push({ text, kind: piece.kind });
      }
    }
    return fields.filter((field) => field.length > 0).flatMap((field) => this.#matchFiles(field));
  }

  #matchFiles(field: Piece[]): string[] {
    const text = field.map((piece) => piece.text).join('');
    if (!field.some((piece) => piece.kind !== 'quoted' && /[*?]|\[.*\]/.test(piece.text))) return [text];
    const names: Piece[][] = [[]];
    for (const { text: whole, kind } of field) {
      for (const [index, part] of whole.split('/').entries())
        index > 0 ? names.push([{ text: part, kind }]) : names.at(-1)?.push({ text: part, kind });
    }
    let found = [''];
    for (const [index, name] of names.entries()) {
      const [plain, pattern] = [name.map((piece) => piece.text).join(''), toRegExp(name)];
      const matching = (folder: string): string[] =>
        /^\.{0,2}$/.test(plain)
          ? [plain]
          : this.#files
              .list(posix.resolve(this.#state.cwd, folder))
              .filter((each) => pattern.test(each) && (each[0] !== '.' || plain[0] === '.'));
      found = found.flatMap((path) =>
        matching(index ? `${path}/` : '').map((each) => (index ? `${path}/${each}` : each)),
      );
    }
    return found.length > 0 ? found : [text];
  }

  #pieces(word: Pick<Word, 'value' | 'parts'>, quoted = false): Piece[] {
    return word.parts
      ? word.parts.flatMap((part) => this.#expand(part, quoted))
      : [{ text: word.value, kind: 'quoted' }];
  }

  #expand(part: WordPart, quoted: boolean): Piece[] {
    const result = (text: string): Piece[] => [{ text, kind: quoted ? 'quoted' : 'expanded' }];
    switch (part.type) {
      case 'Literal':
      case 'SingleQuoted':
      case 'AnsiCQuoted':
        return [{ text: part.value, kind: 'quoted' }];
      case 'Glob':
        return [{ text: part.text, kind: quoted ? 'quoted' : 'pattern' }];
      case 'DoubleQuoted':
      case 'LocaleString':
        return part.parts.length > 0
          ? part.parts.flatMap((each) => this.#expand(each, true))
          : [{ text: '', kind: 'quoted' }];
      case 'SimpleExpansion':
        return part.text === '$@' ? this.#allArguments(quoted) : result(this.#value(part.text.slice(1)) ?? '');
      case 'ParameterExpansion':
        return this.#parameter(part, quoted);
      case 'CommandExpansion':
        return result(this.#capture(part.script));
      case 'ArithmeticExpansion': {
        const value = this.#calculate(part.expression);
        return result(Number.isFinite(value) ? String(value) : UNKNOWN);
      }
      default:
        return result(UNKNOWN);
    }
  }

  #allArguments(quoted: boolean): Piece[] {
    const kind = quoted ? 'quoted' : 'expanded';
    return this.#state.args
      .slice(1)
      .flatMap((text, index): Piece[] => [...(index ? [{ text: '', kind: 'boundary' as const }] : []), { text, kind }]);
  }

  #value(name: string): string | undefined {
    const { args, status, variables, cwd } = this.#state;
    if (/^\d+$/.test(name)) return args[Number(name)];
    const special: Record<string, string> = {
      '#': String(args.length - 1),
      '?': String(status),
      $: '1',
      '-': '',
      PWD: cwd,
    };
    return name === '*' || name === '@'
      ? args.slice(1).join(' ')
      : Object.hasOwn(special, name)
        ? special[name]
        : variables.get(name);
  }

  #parameter({ parameter, prefix, index, operation }: ParameterExpansionPart, quoted: boolean): Piece[] {
    const result = (text: string): Piece[] => [{ text, kind: quoted ? 'quoted' : 'expanded' }];
    const value = this.#value(parameter);
    if (index || prefix === '!' || value?.includes(UNKNOWN)) return result(UNKNOWN);
    if (prefix === '#') return result(String(value?.length ?? 0));
    if (!operation) return parameter === '@' ? this.#allArguments(quoted) : result(value ?? '');
    if (operation.type === 'Default') {
      const isSet = operation.operator.startsWith(':') ? Boolean(value) : value !== undefined;
      const action = operation.operator.at(-1);
      if (isSet !== (action === '+')) return result(action === '+' ? '' : (value ?? ''));
      if (action === '=') this.#state.variables.set(parameter, this.text(operation.operand));
      return operation.operand.parts ? this.#pieces(operation.operand, quoted) : result(operation.operand.value);
    }
    if (operation.type !== 'Remove') return result(UNKNOWN);
    const [text, pattern, fromStart] = [
      value ?? '',
      this.pattern(operation.operand),
      operation.operator.startsWith('#'),
    ];
    const lengths = Array.from({ length: text.length + 1 }, (_, length) =>
      operation.operator.length === 2 ? text.length - length : length,
    );
    const length =
      lengths.find((each) => pattern.test(fromStart ? text.slice(0, each) : text.slice(text.length - each))) ?? 0;
    return result(fromStart ? text.slice(length) : text.slice(0, text.length - length));
  }

  #calculate(expression: ArithmeticExpression | undefined): number {
    if (expression?.type === 'ArithmeticGroup') return this.#calculate(expression.expression);
    if (expression?.type === 'ArithmeticBinary')
      return Number(
        OPERATORS[expression.operator]?.(this.#calculate(expression.left), this.#calculate(expression.right)),
      );
    if (expression?.type !== 'ArithmeticWord') return Number.NaN;
    const text = this.text(expression).replace(/^\$(?=\D)/, '');
    return Number(/^\d/.test(text) ? text : (this.#value(text.replace('$', '')) ?? 0));
  }
}
