/** The interpreter that follows maintainer scripts. Where it claims to be a POSIX shell, dash must agree with the row. */
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the shell's expansions

import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import t from 'tap';
import { Shell } from '../../debian/scripts/shell/interpreter';
import { GiveUp, UNKNOWN } from '../../debian/scripts/shell/types';
import { wordStep } from '../../store/undone-steps';

/** What the working directory holds when a script starts. */
const FILES = {
  'a.conf': 'one\ntwo\n',
  'b.conf': '',
  '.hidden.conf': '',
  'lib.sh': 'greet() { echo "hello $1"; }\nloaded=yes\nreturn 3\nloaded=no\n',
  sub: { 'c.conf': '', 'd e': '' },
};
const ARGUMENTS = ['configure', 'two words', ''];

function* flatten(path, content) {
  yield [path, content];
  if (typeof content !== 'string')
    for (const [name, each] of Object.entries(content)) yield* flatten(posix.join(path, name), each);
}

/** Follows a script over files in memory. The one program that its host knows is `cat`, as a filter. */
function follow(script) {
  const entries = new Map(flatten('/srv', FILES));
  const unhandled = new Set();
  const kind = (path) => ({ string: 'file', object: 'directory' })[typeof entries.get(path)];
  const host = {
    files: {
      kind,
      isExecutable: (path) => kind(path) === 'directory',
      list: (folder) =>
        [...entries.keys()].flatMap((path) => (posix.dirname(path) === folder ? posix.basename(path) : [])).sort(),
      read: (path) => (kind(path) === 'file' ? entries.get(path) : undefined),
      write: (path, content) => entries.set(path, content),
      create: (path) => (kind(path) ? kind(path) === 'file' : Boolean(entries.set(path, ''))),
      realPath: (path) => path,
    },
    run({ name, input, write }) {
      if (name !== 'cat') unhandled.add(name);
      write(name === 'cat' ? input.text : UNKNOWN);
      return Number(name !== 'cat');
    },
    locate: () => undefined,
    provides: () => false,
    unhandled: (step) => unhandled.add(wordStep(step)),
    get noteCount() {
      return unhandled.size;
    },
  };
  const state = { variables: new Map(), args: ['postinst', ...ARGUMENTS], status: 0, cwd: '/srv' };
  let output = '';
  const streams = { input: { text: '' }, write: (text) => (output += text) };
  const status = new Shell(state, host, { steps: 0, depth: 0 }).runScript(script, streams);
  return { output, status, unhandled: [...unhandled] };
}

const scratch = t.testdir();

function runInDash(script) {
  const cwd = `${mkdtempSync(`${scratch}/`)}/srv`;
  for (const [path, content] of flatten(cwd, FILES))
    typeof content === 'string' ? writeFileSync(path, content) : mkdirSync(path);
  const options = { cwd, env: { PATH: '/usr/bin:/bin', LC_ALL: 'C' }, encoding: 'latin1' };
  const { stdout, status, error } = spawnSync('dash', ['-c', script, 'postinst', ...ARGUMENTS], options);
  if (error) throw error;
  return { output: stdout, status };
}

/** Each row has a script, all that it prints, and its exit status if that is not 0. */
const POSIX = {
  quoting: [
    { script: 'echo a   b', output: 'a b\n' },
    { script: `x=1; echo '$x' "$x" \\$x "\\$x"`, output: '$x 1 $x $x\n' },
    { script: `echo a"b c"'d'e`, output: 'ab cde\n' },
    { script: 'echo a\\\nb # comment', output: 'ab\n' },
    { script: 'echo a#b', output: 'a#b\n' },
    { script: 'echo -n a; echo "b\\tc\\nd"', output: 'ab\tc\nd\n' },
    { script: `set -- "" ''; echo $#`, output: '2\n' },
  ],
  parameters: [
    { script: 'echo $0 $# $1 ${2}', output: 'postinst 3 configure two words\n' },
    { script: 'for a in "$@"; do echo "<$a>"; done', output: '<configure>\n<two words>\n<>\n' },
    { script: 'for a in $@; do echo "<$a>"; done', output: '<configure>\n<two>\n<words>\n' },
    { script: 'set -- a b; for a in "x$@y" "$*"; do echo "$a"; done', output: 'xa\nby\na b\n' },
    { script: 'set --; set -- "$@"; echo $#', output: '0\n' },
    { script: 'shift; echo "$1"; shift 2; echo $#', output: 'two words\n0\n' },
    { script: 'set -e a b; echo $2', output: 'b\n' },
    { script: 'e=; echo "${u-d},${e-d},${u:-d},${e:-d}"', output: 'd,,d,d\n' },
    { script: 'e= s=1; echo "${u+a},${e+a},${e:+a},${s:+a}"', output: ',a,,a\n' },
    { script: ': ${x:=1} ${x:=2}; echo $x', output: '1\n' },
    { script: 'echo ${u:-${v:-$1}}', output: 'configure\n' },
    { script: 'echo ${#1} ${#u}', output: '9 0\n' },
    { script: 'p=/a/b.tar.gz; echo ${p#*/} ${p##*/} ${p%.*} ${p%%.*}', output: 'a/b.tar.gz b.tar.gz /a/b.tar /a/b\n' },
    { script: 'p="*ab"; echo "${p#"*"}" "${p%x}"', output: 'ab *ab\n' },
    { script: 'x=1; unset x; echo ${x-gone}', output: 'gone\n' },
    { script: 'export x="a b"; readonly y=2; echo "$x$y"', output: 'a b2\n' },
    { script: 'x=1; x=2 true; echo $x', output: '1\n' },
    { script: 'false; x=$?; echo $x', output: '1\n' },
  ],
  'field splitting': [
    { script: 'x=" a  b "; set -- $x; echo $#; set -- "$x"; echo $#', output: '2\n1\n' },
    { script: 'e=; set -- $e; echo $#', output: '0\n' },
    { script: 'x=a:b; IFS=:; set -- $x c:d; echo $# "$3"', output: '3 c:d\n' },
    { script: 'x="a b"; IFS=; set -- $x; echo $#', output: '1\n' },
    { script: 'x="a  b"; y=$x; echo "$y"', output: 'a  b\n' },
  ],
  'file names': [
    { script: 'echo *.conf', output: 'a.conf b.conf\n' },
    { script: 'echo .*.conf', output: '.hidden.conf\n' },
    { script: 'echo */?.conf [!a].conf', output: 'sub/c.conf b.conf\n' },
    { script: 'echo *.none "*.conf" \\*.conf', output: '*.none *.conf *.conf\n' },
    { script: 'p="*.sh"; echo $p "$p"', output: 'lib.sh *.sh\n' },
    { script: 'for f in sub/*; do echo "$f"; done', output: 'sub/c.conf\nsub/d e\n' },
    { script: 'cd sub; echo *.conf ../a*', output: 'c.conf ../a.conf\n' },
  ],
  'command substitution': [
    { script: 'echo "<$(echo a; echo; echo)>" `echo b`', output: '<a> b\n' },
    { script: 'echo "$(echo "$(echo "a  b")")"', output: 'a  b\n' },
    { script: 'x=1; y=$(x=2; echo $x); echo $x $y', output: '1 2\n' },
    { script: 'x=$(exit 3); echo $?', output: '3\n' },
  ],
  arithmetic: [
    { script: 'echo $((1 + 2 * 3)) $(((1 + 2) * 3)) $((7 / 2)) $((7 % 4)) $((1 - 3))', output: '7 9 3 3 -2\n' },
    { script: 'x=4; echo $((x + 1)) $(($x + 1)) $((${x} + 1)) $((u + 1))', output: '5 5 5 1\n' },
    { script: 'echo $((1 < 2)) $((1 >= 2)) $((2 == 2)) $((2 != 2)) $((0x10))', output: '1 0 1 0 16\n' },
    { script: 'set -- 5; echo $(($1 + 1)) $(($# + 1))', output: '6 2\n' },
  ],
  'lists and pipelines': [
    { script: 'true && echo a || echo b; false && echo c || echo d', output: 'a\nd\n' },
    { script: 'true || echo a && echo b', output: 'b\n' },
    { script: '! true; echo $?; ! false; echo $?', output: '1\n0\n' },
    { script: 'echo a | cat | cat', output: 'a\n' },
    { script: 'false | true; echo $?; true | false', output: '0\n', status: 1 },
    { script: 'x=1; echo 2 | read x; echo $x', output: '1\n' },
    { script: 'x=1; (x=2; cd sub; exit 4); echo $? $x *.sh; { x=3; }; echo $x', output: '4 1 lib.sh\n3\n' },
    { script: 'echo a; exit 7; echo b', output: 'a\n', status: 7 },
    { script: 'false; exit', output: '', status: 1 },
    { script: 'exec echo a; echo b', output: 'a\n' },
  ],
  'if and case': [
    { script: 'if false; then echo a; elif true; then echo b; else echo c; fi', output: 'b\n' },
    { script: 'if false; then echo a; else echo c; fi', output: 'c\n' },
    { script: 'if false; then echo a; fi', output: '' },
    { script: 'case $1 in remove) echo a;; abort-*|conf*) echo b;; *) echo c;; esac', output: 'b\n' },
    { script: 'case $3 in ?*) echo a;; "") echo b;; esac', output: 'b\n' },
    { script: 'p="c*"; case $1 in "$p") echo a;; $p) echo b;; esac', output: 'b\n' },
    { script: 'false; case a in b) echo b;; esac', output: '' },
  ],
  loops: [
    { script: 'for a; do echo "<$a>"; done', output: '<configure>\n<two words>\n<>\n' },
    { script: 'for a in; do echo a; done', output: '' },
    { script: 'i=0; while [ $i -lt 3 ]; do i=$((i + 1)); echo $i; done', output: '1\n2\n3\n' },
    { script: 'until [ $# = 0 ]; do shift; echo $#; done', output: '2\n1\n0\n' },
    { script: 'for a in 1 2 3 4; do [ $a = 2 ] && continue; [ $a = 4 ] && break; echo $a; done', output: '1\n3\n' },
    { script: 'for a in 1 2; do for b in x y; do echo $a$b; continue 2; done; done', output: '1x\n2x\n' },
    { script: 'for a in 1 2; do for b in x y; do echo $a$b; break 2; done; done; echo end', output: '1x\nend\n' },
  ],
  functions: [
    { script: 'f() { echo $0 $# $1; }; f a b; echo $1', output: 'postinst 2 a\nconfigure\n' },
    { script: 'f() { for a in 1 2; do return 5; done; echo no; }; f; echo $?', output: '5\n' },
    { script: 'x=1; g() { echo $x; }; f() { local x=2; y=3; g; }; f; echo $x $y', output: '2\n1 3\n' },
    { script: 'f() { [ $1 = 0 ] || { f $(($1 - 1)); echo $1; }; }; f 2', output: '1\n2\n' },
    { script: 'f() { exit 2; }; f; echo no', output: '', status: 2 },
    { script: 'echo() { :; }; echo a; command echo b', output: 'b\n' },
    { script: 'f() { :; }; command -v f; command -v cd; command -v no-such || echo none', output: 'f\ncd\nnone\n' },
    { script: '. ./lib.sh; echo $? $loaded; greet you', output: '3 yes\nhello you\n' },
    { script: 'n=x; eval "$n=5; echo \\$$n"; echo $x', output: '5\n5\n' },
  ],
  redirections: [
    { script: 'echo a >new; echo b >>new; cat <new; echo c >new; cat <new', output: 'a\nb\nc\n' },
    { script: 'echo a >/dev/null; echo b >&2; echo c 2>/dev/null', output: 'c\n' },
    { script: '{ echo a; echo b; } >new; echo c; cat <new', output: 'c\na\nb\n' },
    { script: ': >a.conf; [ -s a.conf ]', output: '', status: 1 },
    { script: 'cat <<END\n$1 \\$1 $(echo a) "q"\nEND', output: 'configure $1 a "q"\n' },
    { script: "cat <<'END'\n$1 \\$1\nEND", output: '$1 \\$1\n' },
    { script: 'cat <<-END\n\t\ta\n\t b\n\tEND', output: 'a\n b\n' },
  ],
  'read and getopts': [
    { script: 'while read -r line; do echo "<$line>"; done <a.conf', output: '<one>\n<two>\n' },
    { script: 'echo " a  b c " | { read x y; echo "<$x><$y>"; }', output: '<a><b c>\n' },
    { script: 'echo a::c | { IFS=: read x y z w; echo "<$x><$y><$z><$w>"; }', output: '<a><><c><>\n' },
    { script: 'echo " a " | { IFS= read -r x; echo "<$x>"; }', output: '< a >\n' },
    { script: 'read x <b.conf', output: '', status: 1 },
    {
      script: 'set -- -qv -f a -fb c; while getopts qvf: o; do echo $o$OPTARG; done; shift $((OPTIND - 1)); echo $1',
      output: 'q\nv\nfa\nfb\nc\n',
    },
    { script: 'set -- -x; getopts q o; echo "$o"', output: '?\n' },
  ],
};

/** The arguments of `[`, and whether they hold. */
const CONDITIONS = {
  '': false,
  '""': false,
  a: true,
  '-n': true,
  '-n ""': false,
  '-z ""': true,
  'a = a': true,
  'a != a': false,
  '-z = -z': true,
  '! a = b': true,
  '10 -gt 9': true,
  '01 -eq 1': true,
  '1 -ne 1': false,
  '2 -le 1': false,
  '1 -ge 1': true,
  '-e sub': true,
  '-e none': false,
  '-e ""': false,
  '-f a.conf': true,
  '-f sub': false,
  '-d sub': true,
  '-d ""': false,
  '-s a.conf': true,
  '-s b.conf': false,
  '-x a.conf': false,
  '-L a.conf': false,
  'a -o "" -a ""': true,
  '\\( a -o "" \\) -a ""': false,
};
POSIX.test = Object.entries(CONDITIONS).map(([words, holds]) => ({
  script: `[ ${words} ]`,
  output: '',
  status: Number(!holds),
}));

for (const [topic, rows] of Object.entries(POSIX))
  t.test(topic, async (t) => {
    for (const { script, output, status = 0 } of rows) {
      const title = JSON.stringify(script);
      t.strictSame(follow(script), { output, status, unhandled: [] }, title);
      t.strictSame(runInDash(script), { output, status }, `dash: ${title}`);
    }
  });

t.test('where following a script differs from running it, on purpose', async (t) => {
  const guess = 'a step that depends on unknown output';
  const rows = [
    { script: 'set -e; false; echo on', output: 'on\n', unhandled: ['false, which failed'] },
    { script: '(set -e; mystery >/dev/null; echo on)', output: 'on\n' },
    { script: 'x=$(mystery); echo "a${x}b" ${x%c} ${#x}', output: `a${UNKNOWN}b ${UNKNOWN} ${UNKNOWN}\n` },
    { script: 'mystery | { read a b; echo $a $b; }', output: `${UNKNOWN} ${UNKNOWN}\n`, unhandled: ['mystery', guess] },
    { script: 'eval "echo $(mystery)"; echo $?', output: '1\n', unhandled: ['mystery', guess] },
    { script: 'case $(cd none 2>&1) in "") ;; esac', output: '', unhandled: [guess] },
    { script: 'echo $((1 / 0)) ${1/c/k}', output: `${UNKNOWN} ${UNKNOWN}\n`, unhandled: ['$((1 / 0))', '${1/c/k}'] },
    { script: '. ./none; echo $?', output: `${UNKNOWN}1\n`, unhandled: ['. ./none'] },
    { script: '[[ a ]]; echo $?', output: '1\n', unhandled: ['syntax that only bash has'] },
  ];
  for (const { script, output, unhandled = ['mystery'] } of rows)
    t.strictSame(follow(script), { output, status: 0, unhandled }, JSON.stringify(script));
});

t.test('scripts that cannot be followed', async (t) => {
  const rows = [
    { script: 'while :; do :; done', message: 'it does not end' },
    { script: 'f() { f; }; f', message: 'it does not end' },
    { script: 'x=a; while :; do x=$(echo $x$x); done', message: 'it makes over 16 MiB of text' },
    { script: 'if true; then echo a', message: /^it cannot be parsed: .*fi/ },
  ];
  for (const { script, message } of rows)
    t.type(
      t.throws(() => follow(script), { message }, script),
      GiveUp,
    );
});
