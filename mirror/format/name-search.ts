/** Searches names and summaries. The command line, the API and the web page all rank alike. */
import { RopkgError } from '../../base/errors';
import type { Listed } from './name-index';

export const MAX_SEARCH = 200;
const NEWLINE = 10;

export interface Match {
  /** 0 for the very name, then a name that starts so, a name that has every word, and last the summary. */
  rank: number;
  line: number;
}

/** One letter matches nearly every line, so only those that are asked for become objects. */
export interface Matches {
  length: number;
  slice(start?: number, end?: number): Match[];
}

function bestFirst(ranks: Int8Array, start: number, end: number): Match[] {
  const matches: Match[] = [];
  for (let rank = 0, seen = 0; rank <= 3; rank++)
    for (let line = ranks.indexOf(rank); line >= 0 && seen < end; line = ranks.indexOf(rank, line + 1))
      if (seen++ >= start) matches.push({ rank, line });
  return matches;
}

export function wordsOf(text: string): string[] {
  if (text.length > MAX_SEARCH) throw new RopkgError('usage', `a search may have at most ${MAX_SEARCH} characters`);
  return [...new Set(text.toLowerCase().split(/\s+/).filter(Boolean))];
}

/** The lines that may match. For a single search, this is far quicker than to decode and split them all. */
export function likelyLines(names: Buffer, words: string[]): Buffer {
  const [longest] = words.flatMap((word) => word.match(/[a-z0-9]+/g) ?? []).sort((a, b) => b.length - a.length);
  if (!longest || longest.length < 3) return names;
  const text = names.toString('latin1');
  const pattern = new RegExp(longest, 'gi');
  const lines: Buffer[] = [];
  for (let found = pattern.exec(text); found; found = pattern.exec(text)) {
    pattern.lastIndex = text.indexOf('\n', found.index) + 1 || text.length;
    lines.push(names.subarray(text.lastIndexOf('\n', found.index) + 1, pattern.lastIndex));
  }
  return Buffer.concat(lines);
}

/** The lines of a `names` extra. */
export class NameList {
  readonly #names: Buffer;
  readonly #starts: number[] = [0];
  readonly #folded: string[] = [];

  constructor(names: Buffer) {
    this.#names = names;
    for (let start = 0, end = names.indexOf(NEWLINE); end >= 0; start = end + 1, end = names.indexOf(NEWLINE, start)) {
      this.#folded.push(names.toString('utf8', start, end).toLowerCase());
      this.#starts.push(end + 1);
    }
  }

  /** The packages whose name or summary has each of the words, the best first. With no words, all. */
  search(words: string[]): Matches {
    const whole = words.join('-');
    const lines = this.#folded;
    const ranks = new Int8Array(lines.length);
    let length = 0;
    for (let line = 0; line < lines.length; line++) {
      const text = lines[line] as string;
      let nameEnd = -1;
      let rank = 2;
      for (const word of words) {
        const at = text.indexOf(word);
        if (at >= 0 && nameEnd < 0) nameEnd = text.indexOf('\t');
        // The architecture and the version lie between the name and the summary, and do not count.
        if (at >= nameEnd || at < 0)
          rank = at >= 0 && text.includes(word, text.indexOf('\t', text.indexOf('\t', nameEnd + 1) + 1)) ? 3 : -1;
        if (rank < 0) break;
      }
      if (rank === 2 && text.startsWith(whole)) rank = whole.length === nameEnd ? 0 : 1;
      ranks[line] = rank;
      if (rank >= 0) length++;
    }
    return { length, slice: (start = 0, end = length): Match[] => bestFirst(ranks, start, end) };
  }

  at({ line }: Match): Listed {
    const text = this.#names.toString('utf8', this.#starts[line], (this.#starts[line + 1] as number) - 1);
    const [name = '', arch = '', version = '', summary = ''] = text.split('\t');
    return { name, arch, version, summary };
  }
}
