/** Matches the shell's patterns against text and file names, in the C locale. */
import { compileGlob, escapeGlob, hasWildcards, type Matcher, negatesWithCaret } from '../../../base/text/glob';
import type { Process } from './process';

/** A part of an expanded word. `quoted` text stands for itself, and only `expanded` text is split into fields. */
export interface Piece {
  text: string;
  kind: 'quoted' | 'literal' | 'expanded' | 'boundary';
}

export const textOf = (pieces: Piece[]): string => pieces.map(({ text }) => text).join('');

function globOf(pieces: Piece[]): string {
  return pieces.map(({ text, kind }) => (kind === 'quoted' ? escapeGlob(text) : text)).join('');
}

/** A backslash that a variable holds quotes the next letter. Shells differ if the variable has none left. */
function endsInBackslash({ text, kind }: Piece): boolean {
  return kind !== 'quoted' && text.replaceAll('\\\\', '').endsWith('\\');
}

/** Undefined for a pattern that shells read in different ways. `caretNegates` says that `[^a]` is `[!a]`. */
export function compilePattern(pieces: Piece[], caretNegates: boolean): Matcher | undefined {
  const glob = globOf(pieces);
  if (pieces.some(endsInBackslash) || (!caretNegates && negatesWithCaret(glob))) return undefined;
  return compileGlob(glob);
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

/** An unquoted backslash does not hide a wildcard here, since shells differ in that and `matchFiles` must note it. */
function isPattern(pieces: Piece[]): boolean {
  return hasWildcards(
    pieces.map(({ text, kind }) => (kind === 'quoted' ? text && '_' : text.replaceAll('\\', '_'))).join(''),
  );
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
