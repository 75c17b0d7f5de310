/**
 * Glob patterns as glob(7) describes them, in the C locale: `*`, `?`, `[...]`, and a backslash that quotes the next
 * character. A leading dot is not special. docs/architecture.md says why no library does this.
 */

export type Matcher = (text: string) => boolean;

/** A star, or a test for one character. */
type Token = '*' | Matcher;

interface Pattern {
  /** The pattern without its quoting backslashes. */
  characters: string;
  /** The same with NUL in place of each quoted character, so that only the others are taken for syntax. */
  syntax: string;
}

const QUOTED = /\\(.)/gs;

const CLASSES = new Map(
  Object.entries({
    alnum: /[A-Za-z0-9]/,
    alpha: /[A-Za-z]/,
    blank: /[ \t]/,
    cntrl: /[^ -~\x80-\uffff]/,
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

/** A pattern that matches just this text. Letters are quoted too, since they could name a class in a longer one. */
export function escapeGlob(text: string): string {
  return text.replace(/[^/]/g, '\\$&');
}

/** The text that a pattern with no wildcards matches. */
export function unescapeGlob(pattern: string): string {
  return pattern.replace(QUOTED, '$1');
}

function syntaxOf(pattern: string): string {
  return pattern.replace(QUOTED, '\0');
}

export function hasWildcards(pattern: string): boolean {
  return /[*?]|\[.+\]/s.test(syntaxOf(pattern));
}

/** Whether it has a `[^`, which POSIX leaves open. It means `[!` here, as in bash and glibc. */
export function negatesWithCaret(pattern: string): boolean {
  return syntaxOf(pattern).includes('[^');
}

/** Reads the bracket expression whose `[` is at `start`. `end` is the place of its `]`. */
function readBracket(
  { characters, syntax }: Pattern,
  start: number,
): { matches: Matcher; end: number } | 'unclosed' | 'malformed' {
  const isNegated = syntax[start + 1] === '!' || syntax[start + 1] === '^';
  const first = start + (isNegated ? 2 : 1);
  const members: Matcher[] = [];
  for (let at = first; at < syntax.length; at++) {
    if (syntax[at] === ']' && at > first)
      return { matches: (character) => members.some((member) => member(character)) !== isNegated, end: at };
    const low = characters.charAt(at);
    if (/^\[[:.=]/.test(syntax.slice(at, at + 2))) {
      const name = /^\[:(\w+):\](?!-[^\]])/.exec(syntax.slice(at))?.[1] ?? '';
      const named = CLASSES.get(name);
      if (!named) return 'malformed';
      members.push((character) => named.test(character));
      at += name.length + 3;
    } else if (syntax[at + 1] === '-' && syntax[at + 2] !== ']') {
      const high = characters[at + 2];
      if (high === undefined || high === '[' || high > '\x7f') return 'malformed';
      members.push((character) => character >= low && character <= high);
      at += 2;
    } else members.push((character) => character === low);
  }
  return 'unclosed';
}

function readTokens(pattern: Pattern): Token[] | undefined {
  const { characters, syntax } = pattern;
  const tokens: Token[] = [];
  for (let at = 0; at < syntax.length; at++) {
    const bracket = syntax[at] === '[' ? readBracket(pattern, at) : 'unclosed';
    if (bracket === 'malformed') return undefined;
    const own = characters[at];
    if (bracket !== 'unclosed') {
      tokens.push(bracket.matches);
      at = bracket.end;
    } else if (syntax[at] === '*') tokens.push('*');
    else if (syntax[at] === '?') tokens.push(() => true);
    else tokens.push((character) => character === own);
  }
  return tokens;
}

/** Only the latest star is ever tried again, so the time is at most the product of the two lengths. */
function matchTokens(tokens: Token[], text: string): boolean {
  let next = 0;
  let at = 0;
  let afterStar: number | undefined;
  let starEnd = 0;
  while (at < text.length) {
    const token = tokens[next];
    if (token === '*') {
      afterStar = ++next;
      starEnd = at;
    } else if (token?.(text.charAt(at))) {
      next++;
      at++;
    } else if (afterStar === undefined) return false;
    else {
      next = afterStar;
      at = ++starEnd;
    }
  }
  return tokens.slice(next).every((token) => token === '*');
}

/**
 * Matches whole texts, in which a slash is a character like any other, as the shell's `case` does. Undefined for a
 * pattern that programs read in different ways: one with a backslash at its end, an unknown class, `[.a.]` or `[=a=]`,
 * or a range that is unfinished or ends outside ASCII.
 */
export function compileGlob(pattern: string): Matcher | undefined {
  const syntax = syntaxOf(pattern);
  const tokens = syntax.endsWith('\\') ? undefined : readTokens({ characters: unescapeGlob(pattern), syntax });
  return tokens && ((text): boolean => matchTokens(tokens, text));
}

/** The same for paths: only a slash matches a slash. */
export function compilePathGlob(pattern: string): Matcher | undefined {
  const matchers: Matcher[] = [];
  const withPlainSlashes = pattern.replace(QUOTED, (quoted, character) => (character === '/' ? '/' : quoted));
  for (const part of withPlainSlashes.split('/')) {
    const matches = compileGlob(part);
    if (!matches) return undefined;
    matchers.push(matches);
  }
  return (path) => {
    const names = path.split('/');
    return names.length === matchers.length && names.every((name, index) => matchers[index]?.(name));
  };
}
