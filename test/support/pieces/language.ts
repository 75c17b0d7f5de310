/**
 * Generates pieces that exercise the shell's own language. A piece writes only to the files that are named here, never
 * to a name that it has worked out, and it takes no command's name from a variable.
 */
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the shell's expansions

const list = (text) => text.trim().split(/\s+/);

const NAMES = list('x y z u');
const VALUES = [
  ...list(
    `a ab a.b.c abcabc 0 1 7 010 0x1f -3 a:b a::c :a: '' '*' '*.conf' '[ab]*' '?' A-b_C -n '!' = 'a\\b' '\\t' '%s'`,
  ),
  ...["'a b'", "' a  b '", "'a : b'", "'a, b,c'", "'a\nb'", "'a\tb'", "'é'"],
];
const PLAIN = list(
  `a b ab . : , 1 - = + @ % ^ ] \\* \\\\ \\$ \\a \\" *.conf ?.conf [ab].* [!a]*.conf sub/* */ .h* s*/*f no* [ {a,b} {}`,
);
const PATTERNS = list(
  `* ? a* *c *.* .* *b* ?? a [ab] [!a]* [a-c]* *[0-9] [[:alpha:]]* *[[:space:]]* *[![:digit:]]* [[:upper:][:punct:]]*
  []a]* [a-]* \\* "*" '?' *\\ * *:* $y "$y" $y* "$x"* [$y] ["$y"] "" [ *[ [\\!a]* [^a]* *\\\\* ['a-c']*`.replace(
    '*\\ *',
    '*"a"*',
  ),
);
const ESCAPES = list(`a \\n \\t \\\\ \\c \\0101 \\101 \\0 \\1 \\x41 \\e \\a \\q \\" \\8 \\400 %`);
const CONVERSIONS = list('%s %s %s %d %b %c %5s %-5s| %.2s %03d %x %o %u %+d %5.3d %i %X %% %-4d|');
const PATHS = list(
  'a.conf b.conf sub sub/ link folder folder/ broken none a.conf/ "" sub/../a.conf none/../a.conf . /dev/null',
);
const TARGETS = list('out out new a.conf link broken sub/new sub none/new /dev/null');
const SEPARATORS = [':', "''", "' '", "': '", "', '", "'\n'", 'b', "':,'"];

export function generateLanguage({ pick, below }, shell) {
  const isBash = shell === 'bash';
  const any = (...choices) => pick(choices.flat().filter(Boolean))();
  const some = (most, make, joint = ' ') => Array.from({ length: 1 + below(most) }, make).join(joint);
  const maybe = (text, odds = 2) => (below(odds) === 0 ? text : '');
  const name = () => pick(NAMES);
  const parameter = () => pick([...NAMES, ...NAMES, '1', '2', '3', '4']);

  const arithmetic = (depth) =>
    depth <= 0
      ? pick(list('0 1 2 3 7 10 010 0x1F n $n ${n} m $# 9223372036854775807'))
      : any(
          () => arithmetic(0),
          () =>
            `${arithmetic(depth - 1)} ${pick(list('+ - * + - < <= > >= == != & | ^ && ||'))} ${arithmetic(depth - 1)}`,
          () => `${arithmetic(depth - 1)}${pick(list('/ % << >>'))}${1 + below(5)}`,
          () => `${pick(list('- + ! ~'))}(${arithmetic(depth - 1)})`,
          () => `(${arithmetic(depth - 1)} ? ${arithmetic(depth - 1)} : ${arithmetic(depth - 1)})`,
          () => `(${pick(['n', 'm'])} ${pick(list('= += -= *= |='))} ${arithmetic(depth - 1)})`,
          isBash && (() => `(${pick(list('n++ m-- ++n --m'))})`),
        );

  const expansion = (depth) =>
    any(
      () => `$${parameter()}`,
      () => `\${${parameter()}}`,
      () => `\${${name()}}`,
      () => pick(list('$@ $* $# $? ${@} ${*} $@ ${1+"$@"} ${@:-none}')),
      () => `\${#${parameter()}}`,
      () => `\${${parameter()}${pick(list('# ## % %%'))}${pick(PATTERNS)}}`,
      () => `$((${arithmetic(2)}))`,
      depth > 0 && [
        () => `\${${name()}${pick(list('- :- + :+ = := - :- :+ ? :?'))}${maybe('a ', 4)}${word(depth - 1)}}`,
        () => `$( ${statement(depth - 1, { isQuiet: true })})`,
        () => `\`echo ${pick(list('a $x "$y" \\$x \\\\\\\\ \'$x\''))}\``,
      ],
      isBash &&
        (() =>
          any(
            () =>
              `\${${name()}${pick(list('/ // /# /%'))}${pick(list('a b* ? [ab] . "$y" :'))}${pick(list('/ /X /$y /"&"'))}}`,
            () => `\${${name()}:${pick(['0', '1', '2', ' -2', 'n'])}${maybe(pick(list(':0 :1 :3')))}}`,
            () => `\${${name()}${pick(list('^ ^^ , ,,'))}}`,
            () => `\${${pick(list('x[@] y[@] x[*] x[1] y[n] #x[@] u[@]'))}}`,
          )),
    );

  const word = (depth) =>
    some(
      2,
      () =>
        any(
          () => pick(PLAIN),
          () => pick(VALUES),
          () => expansion(depth),
          () => expansion(depth),
          () => `"${expansion(depth)}"`,
          () =>
            `"${some(3, () => (below(2) ? expansion(depth) : pick([' ', 'a', '*', "'", '\\$', '\\\\', '\\a', '\\"'])), '')}"`,
        ),
      '',
    );

  const operand = () =>
    any(
      () => pick(VALUES),
      () => `"$${parameter()}"`,
    );
  const number = () => pick(list('0 1 2 010 -1 "$n" $# "$x" " 1" +1'.replace('" 1"', '"1"')));
  const comparison = () =>
    any(
      () => `${pick(list('-n -z'))} ${operand()}`,
      () => `${operand()} ${pick(list('= != = =='))} ${operand()}`,
      () => `${number()} ${pick(list('-eq -ne -lt -le -gt -ge'))} ${number()}`,
      () => `${pick(list('-e -f -d -s -L -h -x -r -w -p -c'))} ${pick(PATHS)}`,
      () => `${pick(PATHS)} -ef ${pick(PATHS)}`,
      operand,
    );
  const test = () =>
    any(
      () => `[ ${maybe('! ', 4)}${comparison()} ]`,
      () => `test ${comparison()}`,
      () =>
        `[ ${maybe('! ', 4)}${comparison()} ${pick(list('-a -o'))} ${below(3) ? comparison() : `\\( ${comparison()} \\)`} ]`,
      () => `[ ${pick(list('-n -z'))} $${name()} ]`,
      isBash && [
        () =>
          `[[ ${maybe('! ', 4)}$${name()} ${pick(list('== != ='))} ${pick(list('a* "a*" $y "$y" *[0-9] ?'))} ${maybe(`${pick(['&&', '||'])} ${pick(['-z $x', '-d sub', 'n -lt 3', '$x < b'])}`)} ]]`,
        () => `((${arithmetic(1)}))`,
        () =>
          `[[ $${name()} =~ ${some(3, () => pick(list(`a b+ . .* [a-z]+ [^0-9] (a|7) \\. "." $y "$y" :?`)), '')}${maybe('$')} ]]`,
      ],
    );

  const escapes = () => some(3, () => pick(ESCAPES), '');
  const document = () => {
    const line = () =>
      maybe('\t') +
      some(3, () => (below(2) ? expansion(0) : pick(list(`a "b" 'c' \\$x \\\\ \\" \\a * ~`))), pick([' ', '\t', '']));
    return `{ cat <<${maybe('-')}${pick(list(`END END 'END' "END" \\END`))}\n${some(3, line, pick(['\n', '\n', ' \\\n']))}\nEND\n}`;
  };
  const reader = () => `${maybe(`IFS=${pick(SEPARATORS)} `)}read ${maybe('-r ')}${some(3, name)}`;

  /** `place` says what the statement is within. One that `isQuiet` may run beside another, and so writes no file. */
  const simple = (depth, place) =>
    any(
      () => `show ${some(3, () => word(depth))}`,
      () => `show ${some(2, () => word(depth))}`,
      () => `show ${word(depth)}`,
      () => `${name()}=${word(depth)}`,
      () => `${name()}=${pick(VALUES)}`,
      () => `echo ${maybe(`${pick(list('-n -e -ne -E --'))} `, 3)}${below(2) ? `'${escapes()}'` : word(depth)}`,
      () =>
        `printf '${some(3, () => (below(3) ? pick(CONVERSIONS) : pick(ESCAPES.slice(0, -1))), '')}' ${some(3, () => pick(list(`1 42 -7 010 0x1f "" 5 "'a"`)))}`,
      () => `printf '${pick(list('%s %b %5s %.1s %c'))}|' ${below(2) ? `'${escapes()}'` : word(depth)}`,
      test,
      () => pick(['true', 'false', 'false', ':', '(exit 3)', 'echo $?', 'echo $?']),
      () => pick([`IFS=${pick(SEPARATORS)}`, 'unset IFS', `unset ${name()}`, 'shift', 'shift 2', 'set --']),
      () =>
        `set ${pick(['-e', '-e', '+e', '-u', '-f', '+f', '-C', '-a', '-o errexit', '-eu', isBash ? '-o pipefail' : '-e'])}`,
      () => `set -- ${some(3, () => word(depth))}`,
      () =>
        `${pick(place.inFunction ? ['local', 'local', 'export'] : ['export'])} ${name()}${maybe(`=${word(depth)}`)}`,
      () =>
        `${maybe(`${name()}=${pick(VALUES)} `)}${pick([`sh -c 'echo "<$x$y>"'`, ':', `eval 'show "$x"'`, '. ./lib.sh', ...(place.calls ?? [])])}`,
      place.calls?.length && (() => `${pick(place.calls)} ${maybe(word(0))}`),
      () => `{ ${reader()}; show $? "$x" "$y" "$z"; } <${pick(['a.conf', 'b.conf', '.hidden', '"sub/d e"', 'none'])}`,
      () =>
        `printf '%s\\n' ${pick([...VALUES, "'a:b:'", "'a\\ b c'", "'a:b::'", "' : a'", "'a\\'"])} b | { ${reader()}; show "$x" "$y" "$z" "$u"; cat; }`,
      document,
      () =>
        `OPTIND=1; while getopts ${pick(list('ab:c :ab:c'))} o ${some(4, () => pick(list('-a -b -ac -bx -abx -q -- v -')))}; do show "$o" "\${OPTARG-unset}" $OPTIND; done; show "$o" $OPTIND`,
      () =>
        `trap ${pick([`'echo bye $?'`, `'show "$x"; exit 5'`, `'false'`, '-', `'false; exit'`])} ${pick(['EXIT', '0', '0 INT TERM', 'HUP'])}`,
      () =>
        pick([
          `(cd ${pick(list('sub folder none sub/.. a.conf'))} && show * && pwd && pwd -P)`,
          'command -v show',
          'command -v none-such',
          'command echo a',
          'type none-such',
        ]),
      isBash && [
        () => `${pick(['x', 'y'])}${pick(['=', '+='])}(${some(2, () => word(0))})`,
        () =>
          pick([
            `x[${below(2)}]=${word(0)}`,
            'x=()',
            `declare -a y=(${word(0)} b)`,
            `declare ${pick(['', '-a', '-x', '-g'])} x`,
            'show "$(<a.conf)"',
          ]),
        () => `while ${reader()}; do show "$x"; done < <(echo ${word(0)})`,
      ],
      place.inLoop && (() => `${pick(['break', 'continue'])}${maybe(' 2', 3)}`),
      place.inFunction && (() => `return${maybe(` ${below(4)}`)}`),
      below(4) === 0 && (() => `exit${maybe(` ${below(4)}`)}`),
      !place.isQuiet &&
        (() =>
          pick([
            `exec 3>${pick(TARGETS)}`,
            'echo a >&3',
            'exec 3>&-',
            'exec 3>&1',
            'exec 4<a.conf; read x <&4; read y <&4',
            'umask 027',
          ])),
    );

  const redirection = () =>
    any(
      () => `${pick(list('> >> >| 1>'))}${pick(TARGETS)}`,
      () => pick(['>&2', '2>/dev/null', '>/dev/null 2>&1', '3>&1 >out', '3>>new', '</dev/null', '2>&1 >out']),
      isBash && (() => pick(['&>/dev/null', '<<<"$x"'])),
    );

  const block = (depth, place) => some(2, () => statement(depth, place), pick(['; ', '\n']));
  const statement = (depth, place) => {
    if (depth <= 0 || below(3) === 0) return simple(depth, place);
    const inner = (change = {}) => block(depth - 1, { ...place, ...change });
    const one = (change = {}) => `{ ${statement(depth - 1, { ...place, ...change })}; }`;
    return any(
      () => `${one()} ${some(2, () => `${pick(['&&', '||'])} ${one()}`)}`,
      () => `! ${one()}`,
      () =>
        `if ${below(2) ? test() : inner()}; then ${inner()}; ${maybe(`elif ${test()}; then ${inner()}; `, 4)}${maybe(`else ${inner()}; `)}fi`,
      () =>
        `case ${word(0)} in ${some(3, (_, index) => `${some(2, () => pick(PATTERNS), '|')}) ${below(3) ? `echo ${index}` : inner()};;`)} esac`,
      () => `for ${name()}${maybe(` in ${some(2, () => word(0))}`, 1 + below(2))}; do ${inner({ inLoop: true })}; done`,
      () => `i${depth}=0; while [ "$((i${depth} += 1))" -lt 3 ]; do ${inner({ inLoop: true, calls: [] })}; done`,
      () => `( ${inner({ inLoop: false })} )`,
      () =>
        `${one({ inLoop: false, isQuiet: true, calls: [] })} | ${pick(['cat', `while ${reader()}; do show "$x" "$y"; done`, '{ cat; false; }'])}`,
      () => `eval '${statement(depth - 1, place).replaceAll("'", "'\\''")}'`,
      !place.isQuiet && (() => `${one()} ${redirection()}`),
    );
  };

  const calls = maybe('f') ? ['f'] : [];
  return [
    `show() { printf '<%s>' "$@"; echo " $#"; }`,
    `x=${pick(VALUES)} y=${pick(VALUES)} z=${pick(VALUES)} n=${below(5)} m=010${maybe('; set -e', 4)}${maybe(`; IFS=${pick(SEPARATORS)}`, 5)}`,
    ...calls.map((each) => `${each}() { ${block(1, { inFunction: true })}; }`),
    some(3, () => statement(2, { calls }), '\n'),
    ...calls.map((each) => `${each} a 'b c'${maybe(' || echo failed')}`),
    'show $? "${x-unset}" "${y-unset}" "${z-unset}" "${u-unset}" "$n" "$m"\n',
  ].join('\n');
}
