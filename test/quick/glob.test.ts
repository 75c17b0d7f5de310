/** Glob patterns, checked against dash and bash. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { compileGlob, compilePathGlob, escapeGlob, hasWildcards, unescapeGlob } from '../../base/text/glob';
import { toBytes } from '../../base/text/text';
import { scratch, tool } from '../support/cli';
import { SEED, seeded } from '../support/random';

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

/** Prints a 1 or a 0 for each pair of a pattern and a word. */
const CASE = 'while [ $# != 0 ]; do case $2 in $1) printf 1;; *) printf 0;; esac; shift 2; done';

function askShell(shell, pairs) {
  const answers = tool([shell, '-c', CASE, shell, ...pairs.flat()], { env: { ...process.env, LC_ALL: 'C' } });
  return [...answers].map((answer) => answer === '1');
}

/** A pattern for text is matched against its bytes, as the shells do in the C locale. */
const askOurs = (pairs) => pairs.map(([pattern, word]) => compileGlob(toBytes(pattern))(toBytes(word)));

t.test('patterns', async (t) => {
  for (const { pattern, matches, misses } of ROWS) {
    const pairs = [...matches, ...misses].map((word) => [pattern, word]);
    const wanted = pairs.map(([, word]) => matches.includes(word));
    t.strictSame([askOurs(pairs), askShell('dash', pairs)], [wanted, wanted], `'${pattern}'`);
  }
});

/** Pieces of patterns, each with texts that it may or may not match. */
const PIECES = [
  ...[...'ab./-]()|+{}!$é'].map((character) => [character, character]),
  ['*', '', 'a', 'ab', '.a', 'a/b', '\n'],
  ['?', 'a', '.', '/', 'é'],
  ['[ab]', 'a', 'c'],
  ['[!a]', 'a', 'b', '/'],
  ['[a-c]', 'b', '-'],
  ['[]a]', ']', 'b'],
  ['[a\\]]', ']', '\\'],
  ['[![:punct:]]', '1', '+'],
  ['\\*', '*', 'a'],
  ['\\\\', '\\', ''],
];

t.test(`random patterns match what dash and bash match, with seed ${SEED}`, async (t) => {
  const random = seeded();
  const pairs = Array.from({ length: 3000 }, () => {
    const pieces = Array.from({ length: 1 + random.below(5) }, () => random.pick(PIECES));
    return [pieces.map(([pattern]) => pattern).join(''), pieces.map(([, ...texts]) => random.pick(texts)).join('')];
  });
  const ours = askOurs(pairs);
  for (const shell of ['dash', 'bash']) {
    const theirs = askShell(shell, pairs);
    t.strictSame(
      pairs.filter((_, at) => ours[at] !== theirs[at]),
      [],
      shell,
    );
  }
  const matched = ours.filter(Boolean).length;
  t.ok(matched > 500 && matched < 2500, `${matched} of ${pairs.length} match`);
});

t.test('in a path only a slash matches a slash, as when bash expands it', async (t) => {
  const folder = scratch();
  const files = ['a-b', 'a/b', 'a/.b', 'a/c/b', 'ab', 'x*'];
  mkdirSync(join(folder, 'a/c'), { recursive: true });
  for (const file of files) writeFileSync(join(folder, file), '');
  const paths = [...files, 'a', 'a/c'].sort();
  for (const pattern of ['a?b', 'a[!x]b', 'a[+-9]b', 'a*', '*/*', '**/b', '?/?/?', 'a\\/?', '?\\*', 'a[[:punct:]]b']) {
    const script = `shopt -s dotglob; printf '%s\\n' ${pattern}`;
    const expanded = tool(['bash', '-c', script], { cwd: folder }).trim().split('\n');
    t.strictSame(paths.filter(compilePathGlob(pattern)), expanded.sort(), pattern);
  }
});

t.test('patterns that programs read in different ways are refused', async (t) => {
  for (const pattern of ['a\\', '[[:word:]]', '[[.a.]]', '[[=a=]]', '[a-', '[a-\xe9]'])
    t.strictSame([compileGlob(pattern), compilePathGlob(`x/${pattern}`)], [undefined, undefined], pattern);
});

t.test('many stars do not make a match endless', async (t) => {
  t.equal(compileGlob(`${'*a'.repeat(200)}*b`)('a'.repeat(4000)), false);
});

t.test('an escaped byte matches itself and no other', async (t) => {
  const bytes = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
  t.strictSame(
    bytes.map((byte) => bytes.filter(compileGlob(escapeGlob(byte))).join('')),
    bytes,
  );
  const all = escapeGlob(bytes.join(''));
  t.strictSame([unescapeGlob(all), hasWildcards(all)], [bytes.join(''), false]);
});
