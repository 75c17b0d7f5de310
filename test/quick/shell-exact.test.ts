/** Pieces of script with their exact output. The real shell must print it, and so must an import, with no note. */
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the shell's expansions
import t from 'tap';
import { followPiece, followPostinst, runPiece } from '../support/pieces/compare';

/** A row has the output of both shells, or that of each shell in which the piece means something. */
const EXACT = {
  'fields and patterns': [
    { script: 'IFS=:; x=a::c:; set -- $x; echo "$# [$2] $*"', both: '3 [] a::c\n' },
    { script: 'IFS=", "; x=" a , b,,c"; printf "<%s>" $x', both: '<a><b><><c>' },
    { script: 'set -f; echo *.conf; set +f; echo *.conf', both: '*.conf\na.conf b.conf\n' },
    {
      script: 'for x in f - " "; do case $x in [[:xdigit:]]) echo 1;; [[:punct:]]) echo 2;; esac; done',
      both: '1\n2\n',
    },
    { script: 'p="a-c"; case b in ["$p"]) echo quoted;; [$p]) echo range;; esac', both: 'range\n' },
    { script: 'echo */', both: 'folder/ sub/\n' },
    { script: 'echo .*', dash: '. .. .hidden\n', bash: '.hidden\n' },
    { script: 'echo a{b,c}', dash: 'a{b,c}\n', bash: 'ab ac\n' },
  ],
  'expansions that fail': [
    { script: '(: ${u:?}; echo on); echo $?', dash: '2\n', bash: '1\n' },
    {
      script: '(set -u; echo "${u-}$@"; echo $u); echo $?',
      dash: 'configure two words \n2\n',
      bash: 'configure two words \n1\n',
    },
    { script: '(shift 4; echo on); echo $?', dash: '2\n', bash: 'on\n0\n' },
  ],
  arithmetic: [
    { script: 'x=010; echo $((x + 010)) $((-7 / 2)) $((1 << 4 | 1)) $((x > 1 ? 2 : 3))', both: '16 -3 17 2\n' },
    {
      script: 'echo $((9223372036854775807 + 1)) $((0 && (y = 1))) ${y-unset}',
      both: '-9223372036854775808 0 unset\n',
    },
    { script: 'e="1 + 2"; echo $(($e * 3)) $(($(echo "4") + 1))', both: '7 5\n' },
    { script: '[ 010 -eq 10 ]; echo $?; [ "" -eq 0 ]; echo $?', both: '0\n2\n' },
  ],
  'echo and printf': [
    { script: 'echo "C:\\\\temp"', dash: 'C:\temp\n', bash: 'C:\\temp\n' },
    { script: "echo -e 'a\\0101\\cb'", dash: '-e aA', bash: 'aA' },
    { script: "printf '%03d|%-3s|%x|%b\\n' 7 a 255 'b\\tc' 010", both: '007|a  |ff|b\tc\n008|   |0|\n' },
  ],
  'set -e': [
    { script: 'set -e; false && :; ! true; f() { false; echo in; }; f || :; (false; echo no); echo no', both: 'in\n' },
    { script: 'set -e; x=$(false; echo a) || :; echo "<$x>"', dash: '<>\n', bash: '<a>\n' },
    { script: 'set -e; f() { local x=$(false); echo a; x=$(false); echo b; }; f', both: 'a\n' },
    { script: 'set -o pipefail; false | true; echo $?', bash: '1\n' },
  ],
  'variables and traps': [
    { script: 'x=1; f() { local x; echo ${x-unset}; }; f', dash: '1\n', bash: 'unset\n' },
    { script: 'x=1 :; echo ${x-unset}', dash: '1\n', bash: 'unset\n' },
    { script: "x=1; export y=2; z=3 sh -c 'echo $x-$y-$z'", both: '-2-3\n' },
    { script: 'f() { echo f; }; unset -f f; command -v f || echo gone', both: 'gone\n' },
    { script: "(trap 'echo bye $?' EXIT; (:); exit 3); echo $?", both: 'bye 3\n3\n' },
    { script: 'cd folder; basename "$PWD"; basename "$(pwd -P)"; cd ..; echo a*', both: 'folder\nsub\na.conf\n' },
  ],
  'redirections, read and getopts': [
    { script: 'exec 3>out; echo a >&3; echo b >&3; exec 3>&-; cat out', both: 'a\nb\n' },
    { script: '{ echo a >&2; } 2>out; cat out; sort a.conf >a.conf; wc -c <a.conf', both: 'a\n0\n' },
    { script: 'echo a >none/out; echo $?', dash: '2\n', bash: '1\n' },
    { script: 'set -C; echo a >a.conf || echo kept', both: 'kept\n' },
    { script: 'x="\ta"; cat <<-E\n\t$x \\"\\\n\tb\n\tE', both: '\ta \\"\tb\n' },
    { script: 'read x <.hidden; echo "$? $x"; read x y <"sub/d e"; echo "$x|$y"', both: '1 no newline\nxy|z\n' },
    { script: 'echo a:b: | { IFS=: read x y; echo "$y"; }', both: 'b\n' },
    { script: 'getopts ab o -ab; echo $o $OPTIND', dash: 'a 2\n', bash: 'a 1\n' },
    { script: 'getopts :a: o -a; echo $o $OPTARG', both: ': a\n' },
  ],
  "bash's own syntax": [
    { script: 'a=(x "y z"); a+=(w); printf "<%s>" "${a[@]}" ${#a[@]} ${a[2]}', bash: '<x><y z><w><3><w>' },
    { script: 'x=a.b.c; echo ${x//./-} ${x:2:1} ${x^^}', bash: 'a-b-c b A.B.C\n' },
    { script: '[[ $2 == two* && 12 =~ ^[0-9]+$ ]] && ((1 + 1)) && echo yes', bash: 'yes\n' },
    { script: 'while read -r x; do n=$x; done < <(echo a; echo b); echo $n', bash: 'b\n' },
  ],
  'commands for files': [
    { script: 'mv -n .hidden b.conf; wc -c <b.conf', both: '0\n' },
    {
      script: 'ln -s ../a.conf sub/l; readlink sub/l; mv sub/l l; [ -e l ] || echo broken',
      both: '../a.conf\nbroken\n',
    },
    { script: 'mkdir sub; echo $?; mkdir a/b; echo $?; rm none; echo $?; cp sub x; echo $?', both: '1\n1\n1\n1\n' },
    {
      script: 'umask 027; mkdir d; : >f; cp a.conf c; install a.conf i; stat -c %a d f c i',
      both: '750\n640\n640\n755\n',
    },
    { script: 'chmod 2750 sub; chmod 755 sub; chmod go=u,o-w a.conf; stat -c %a sub a.conf', both: '2755\n664\n' },
    { script: 'sed -i s/one/1/ link; [ -L link ] || head -1 a.conf', both: 'one 1\n' },
    { script: "find . -name '*.conf' ! -empty -exec echo {} \\; | sort", both: './a.conf\n./sub/c.conf\n' },
  ],
  'commands for text': [
    { script: 'grep -c e a.conf b.conf none; echo $?', both: 'a.conf:3\nb.conf:0\n2\n' },
    { script: 'md5sum b.conf; wc -l a.conf', both: 'd41d8cd98f00b204e9800998ecf8427e  b.conf\n5 a.conf\n' },
    { script: 'echo a | { cat; cat; }; echo b c | xargs -n1 echo -', both: 'a\n- b\n- c\n' },
  ],
};

for (const [topic, rows] of Object.entries(EXACT))
  t.test(topic, async (t) => {
    for (const row of rows)
      for (const shell of ['dash', 'bash'].filter((each) => (row[each] ?? row.both) !== undefined)) {
        const real = runPiece(shell, row.script);
        t.equal(real.output, row[shell] ?? row.both, `${shell}: ${JSON.stringify(row.script)}`);
        t.strictSame(followPiece(shell, row.script), { ...real, notes: [] }, 'the import agrees');
      }
  });

const follow = (text) =>
  followPostinst(text, { 'etc/shipped': 'a\n' }, ({ read, notes }) => ({ out: read('etc/out'), notes }));

t.test('the first line chooses the shell and its options', async (t) => {
  const rows = [
    { line: '#!/bin/sh', out: 'a\tb\n', notes: [] },
    { line: '#! /bin/bash', out: 'a\\tb\n', notes: [] },
    { line: '#!/usr/bin/env bash', out: 'a\\tb\n', notes: [] },
    { line: '#!/bin/sh -e', out: 'a\tb\n', notes: ['false, which failed'] },
  ];
  for (const { line, out, notes } of rows)
    t.strictSame(follow(`${line}\nfalse\necho 'a\\tb' >/etc/out`), { out, notes }, line);
});

t.test('what is not modelled gets a note, and what depends on it is left out', async (t) => {
  const rows = [
    { script: 'cp --backup /etc/shipped /etc/out', notes: ['cp --backup /etc/shipped /etc/out'] },
    { script: 'cat -n /etc/shipped >/etc/out', notes: ['cat -n /etc/shipped', 'writing /etc/out'] },
    { script: '{ echo a; printf %f 1; } >/etc/out', notes: ['printf %f 1', 'writing /etc/out'] },
    { script: 'echo $$ >/etc/out', notes: ['writing /etc/out'] },
    { script: 'mktemp >/etc/out', notes: ['writing /etc/out'] },
    { script: 'rm /none >/etc/out 2>&1 || :', notes: ['writing /etc/out'] },
    { script: '[ -n "$(rm /none 2>&1)" ] || :', notes: ['a step that depends on unknown output'] },
    { script: '[ /etc/shipped -nt /etc ] || :', notes: ['[ /etc/shipped -nt /etc ]'] },
    { script: 'echo a >>/etc/shells', notes: ['writing /etc/shells'] },
    { script: 'sed -i s/a/b/ /etc/shells', notes: ['writing /etc/shells'] },
    { script: 'true &', notes: ['waiting for a command in the background'] },
    { script: 'ln /etc/shipped /etc/b; echo b >>/etc/b', notes: ['writing the hard links of /etc/b'] },
  ];
  for (const { script, notes } of rows) t.strictSame(follow(`#!/bin/sh\n${script}`), { out: undefined, notes }, script);
});
