/** Searches names and summaries. The command line, the API and the web page all rank alike. */
import { RopkgError } from '../../base/errors';
import type { Listed } from './name-index';

export const MAX_SEARCH = 200;

export interface Match {
  /** 0 for the very name, then a name that starts so, a name that has every word, and last the summary. */
  rank: number;
  line: number;
}

export function wordsOf(text: string): string[] {
  if (text.length > MAX_SEARCH) throw new RopkgError('usage', `a search may have at most ${MAX_SEARCH} characters`);
  return [...new Set(text.toLowerCase().split(/\s+/).filter(Boolean))];
}

/** The lines that may match. For a single search, this is far quicker than to decode and split them all. */
export function likelyLines(names: Buffer, words: string[]): string {
  const [longest] = words.flatMap((word) => word.match(/[a-z0-9]+/g) ?? []).sort((a, b) => b.length - a.length);
  if (!longest || longest.length < 3) return names.toString();
  const [text, pattern] = [names.toString('latin1'), new RegExp(longest, 'gi')];
  let lines = '';
  for (let found = pattern.exec(text); found; found = pattern.exec(text)) {
    pattern.lastIndex = text.indexOf('\n', found.index) + 1 || text.length;
    lines += names.toString('utf8', text.lastIndexOf('\n', found.index) + 1, pattern.lastIndex);
  }
  return lines;
}

/** The lines of a `names` extra. */
export class NameList {
  readonly #lines: string[];
  readonly #folded: string[];

  constructor(text: string) {
    this.#lines = text.split('\n').slice(0, -1);
    this.#folded = text.toLowerCase().split('\n').slice(0, -1);
  }

  /** The packages whose name or summary has each of the words, the best first. With no words, all. */
  search(words: string[]): Match[] {
    const ranks: Match[][] = [[], [], [], []];
    const whole = words.join('-');
    const lines = this.#folded;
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
      if (rank >= 0) ranks[rank]?.push({ rank, line });
    }
    return ([] as Match[]).concat(...ranks);
  }

  at({ line }: Match): Listed {
    const [name = '', arch = '', version = '', summary = ''] = (this.#lines[line] as string).split('\t');
    return { name, arch, version, summary };
  }
}
