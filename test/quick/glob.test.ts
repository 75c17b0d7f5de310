/** Shell patterns, each checked against dash's `case` too. */
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { globSource, literal } from '../../base/text/glob';

const ROWS = [
  { pattern: '', matches: [''], misses: ['a'] },
  { pattern: 'abc', matches: ['abc'], misses: ['ab', 'abcd', 'xabc', 'ABC'] },
  { pattern: '*', matches: ['', 'a', '.a', 'a/b', 'a\nb'], misses: [] },
  { pattern: '*.so', matches: ['.so', 'lib/a.so'], misses: ['a.so.1', 'also'] },
  { pattern: 'a**b*c', matches: ['abc', 'a1b2c', 'abcbc'], misses: ['acb', 'abcd'] },
  { pattern: 'a?c', matches: ['abc', 'a/c', 'a\nc'], misses: ['ac', 'abbc'] },
  { pattern: '?*', matches: ['a', 'ab'], misses: [''] },
  { pattern: 'a.b+(c|d){2}^$', matches: ['a.b+(c|d){2}^$'], misses: ['axbcd', 'a.bcc'] },
  { pattern: '[abc]', matches: ['a', 'c'], misses: ['d', 'ab', '', '[abc]'] },
  { pattern: '[a-c0-9]', matches: ['b', '5'], misses: ['-', 'd', 'B'] },
  { pattern: '[!a-c]', matches: ['d', '!', '\n'], misses: ['b', ''] },
  { pattern: '[a!^]', matches: ['a', '!', '^'], misses: ['b'] },
  { pattern: '[-a]', matches: ['-', 'a'], misses: ['.'] },
  { pattern: '[a-]', matches: ['-', 'a'], misses: ['b'] },
  { pattern: '[]a]', matches: [']', 'a'], misses: ['a]', '['] },
  { pattern: '[!]]', matches: ['a'], misses: [']', 'a]'] },
  { pattern: '[[]', matches: ['['], misses: [']'] },
  { pattern: '[*?.]', matches: ['*', '?', '.'], misses: ['a'] },
  { pattern: '[ab', matches: ['[ab'], misses: ['a'] },
  { pattern: 'a]', matches: ['a]'], misses: ['a'] },
  { pattern: '[[:alpha:]]', matches: ['a', 'Z'], misses: ['1', '_', ':'] },
  { pattern: '[[:digit:]x]', matches: ['0', 'x'], misses: ['d'] },
  { pattern: '[![:alnum:]]', matches: ['_', ' '], misses: ['a', 'Z', '1'] },
  { pattern: '[[:upper:]][[:lower:]]', matches: ['Ab'], misses: ['aB', 'AB'] },
  { pattern: '[[:space:]]', matches: [' ', '\t', '\n'], misses: ['s'] },
  { pattern: '[[:blank:]]', matches: [' ', '\t'], misses: ['\n', 't'] },
  { pattern: 'pci:v00008086d*sv*bc0[12]*', matches: ['pci:v00008086d1sv2bc01i'], misses: ['pci:v00008086d1sv2bc03i'] },
  { pattern: 'é*', matches: ['été'], misses: ['ete'] },
];

/** Prints a 1 or a 0 for each word after the pattern. */
const CASE = 'pattern=$1; shift; for word; do case $word in $pattern) printf 1;; *) printf 0;; esac; done';

t.test('patterns', async (t) => {
  for (const { pattern, matches, misses } of ROWS) {
    const words = [...matches, ...misses];
    const expression = new RegExp(`^${globSource(pattern)}$`, 's');
    const inDash = execFileSync('dash', ['-c', CASE, 'dash', pattern, ...words], { encoding: 'utf8' });
    t.strictSame(
      words.filter((word) => expression.test(word)),
      matches,
      `'${pattern}'`,
    );
    t.strictSame(
      words.filter((_, index) => inDash[index] === '1'),
      matches,
      `dash: '${pattern}'`,
    );
  }
});

t.test('a literal byte matches itself and no other', async (t) => {
  const bytes = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
  const matchedBy = (byte) =>
    bytes
      .join('')
      .match(new RegExp(literal(byte), 'gs'))
      .join('');
  t.strictSame(bytes.map(matchedBy), bytes);
});
