/** Searches what a server has, together with the rest of the suite that it converts on demand. */
import { formatNames, type Listed, parseNames } from '../format/name-index';
import { type Match, NameList, wordsOf } from '../format/name-search';
import type { Entry } from '../format/schema';
import type { OfferedSuite } from '../serve/offered-suite';

/** A package of the repository, or one that the server would convert. */
export type Found = Entry | Listed;

export interface Results {
  length: number;
  slice(start: number, end: number): Found[];
}

export const isEntry = (found: Found): found is Entry => 'fullName' in found;

const keyOf = ({ name, arch }: Listed): string => `${name} ${arch}`;

interface SuiteNames {
  list: NameList;
  keys: Set<string>;
}

/** A suite changes a few times a day, and the repository with each conversion. So its list outlives a search object. */
const suiteNames = new WeakMap<Buffer, SuiteNames>();

function namesOf(suite: OfferedSuite | undefined): SuiteNames {
  const names = suite?.names() ?? Buffer.alloc(0);
  const known = suiteNames.get(names) ?? { list: new NameList(names), keys: new Set(parseNames(names.toString())) };
  suiteNames.set(names, known);
  return known;
}

export class PackageSearch {
  readonly #suite: SuiteNames;
  /** What the suite's list does not have. */
  readonly #own: Entry[];
  readonly #ownList: NameList;
  readonly #converted = new Map<string, Entry>();

  /** `preferred` has one entry for each name and architecture. */
  constructor(preferred: Entry[], suite: OfferedSuite | undefined) {
    this.#suite = namesOf(suite);
    this.#own = [];
    for (const entry of preferred) {
      if (entry.arch === suite?.arch && this.#suite.keys.has(entry.name)) this.#converted.set(entry.name, entry);
      else this.#own.push(entry);
    }
    this.#ownList = new NameList(formatNames(this.#own));
  }

  /** `first` goes before the matches, and is not repeated among them. */
  search(text: string, first: Found | undefined): Results {
    const words = wordsOf(text);
    const own = this.#ownList.search(words);
    const offered = this.#suite.list.search(words);
    const best = (count: number): (() => Found)[] => {
      const rows = [
        ...own.slice(0, count).map((match) => ({ match, read: (): Found => this.#own[match.line] as Entry })),
        ...offered.slice(0, count).map((match) => ({ match, read: (): Found => this.#offered(match) })),
      ];
      return rows.sort((a, b) => a.match.rank - b.match.rank).map(({ read }) => read);
    };
    const matches = own.length + offered.length;
    if (!first) return { length: matches, slice: (start, end): Found[] => readAll(best(end).slice(start, end)) };
    const isMatch = new NameList(formatNames([first])).search(words).length > 0;
    const slice = (start: number, end: number): Found[] => {
      const others = readAll(best(end)).filter((found) => keyOf(found) !== keyOf(first));
      return [first, ...others].slice(start, end);
    };
    return { length: isMatch ? matches : matches + 1, slice };
  }

  /** The suite's version, which is an entry if it has been converted. */
  #offered(match: Match): Found {
    const listed = this.#suite.list.at(match);
    const entry = this.#converted.get(listed.name);
    return entry?.version === listed.version ? entry : listed;
  }
}

function readAll(readers: (() => Found)[]): Found[] {
  return readers.map((read) => read());
}
