/**
 * Generates pieces that call the modelled commands for files and text. All paths come from the lists here, and are
 * within the piece's folder. The owner keeps the right to read and write, so that it makes no difference who that is.
 */
const list = (text) => text.trim().split(/\s+/);

const FILES = list('a.conf a.conf b.conf .hidden sub/c.conf link new');
const PATHS = [
  ...FILES,
  ...list(
    `sub sub/ folder folder/ broken new new other new/ new/deep/er sub/new folder/new 'sub/d'*e *.conf sub/. sub/../b.conf`,
  ),
];
const MODES = list('755 700 0750 2775 1777 u+x go-r a+X g+s o= g=u +x go+w,o-r u=rwx,g=rx 4755 00755');
const SED = [
  ...list(
    `s/one/1/ 's/[a-z]/X/g' /^#/d 2q '$d' 1p '$aend' '/two/s/:/=/2' 's|e$|&&|' 'y/abc/xyz/' = '1!G;h;$!d' 's/(o)(n)/\\2/' N`,
  ),
  "'s/^Key *=.*/Key = 5/'",
];

export function generateCommands({ pick, below }) {
  const any = (...choices) => pick(choices)();
  const some = (most, make, joint = ' ') => Array.from({ length: 1 + below(most) }, make).join(joint);
  const flags = (text) => Array.from({ length: below(3) }, () => pick(text.split(', '))).join(' ');
  const [path, file, mode] = [PATHS, FILES, MODES].map((items) => () => pick(items));
  const files = () => (below(4) ? file() : `${file()} ${pick([...FILES, 'none', '-'])}`);
  const sources = () => (below(6) ? path() : `${path()} ${path()}`);

  const filter = () =>
    any(
      () =>
        `grep ${flags('-q, -c, -v, -i, -s, -o, -x, -w, -n, -l, -h, -E, -F, -m1, -A1, --quiet')} ${pick(list(`one ^key -e1 '[0-9]$' '' 'o|k' zzz`))}`,
      () => `sed ${flags('-n, -E, -r, -s')} ${pick([pick(SED), `-e ${pick(SED)} -e ${pick(SED)}`])}`,
      () => `cut ${pick(['-d: -f2', "-d ' ' -f1", '-c2-4', '-s -d= -f2-', '--delimiter=: --fields=1,3'])}`,
      () => `sort ${flags('-r, -u, -n, -k2, -t:, -f')}`,
      () => `${pick(['head', 'tail'])} ${pick(['-1', '-n 2', '-n1', '-c3', '-n +2', ''])}`,
      () => pick(['cat', 'cat', 'uniq -c', 'wc -l', 'wc -c', 'wc -w', 'md5sum', 'sha256sum', 'tac']),
      () =>
        `awk ${pick(['', '-F:', "-F '='"])} '${pick(['', '/^one/ ', '/e/'])}{ print $${pick(['0', '1', '2', 'NF'])} }'`,
    );

  const command = () =>
    any(
      () =>
        `cp ${flags('-r, -a, -p, -f, -n, -d, -L, -T, -R, --preserve=mode,ownership, --remove-destination')} ${sources()} ${path()}`,
      () => `mv ${flags('-f, -n, -T, --no-clobber')} ${sources()} ${path()}`,
      () => `ln -s ${flags('-f, -n, -T, -fn, -r')} ${path()} ${path()}`,
      () => `ln ${flags('-f, -s')} ${file()} ${path()}`,
      () => `${pick(['cp', 'mv', 'ln -s', 'install'])} -t ${path()} ${file()}`,
      () =>
        `install ${flags(`-D, -m ${mode()}, -p, -T`.replace(/-m [^ ]*[-+=][^ ]*,/, '-m u=rw,go=r,'))} ${sources()} ${path()}`,
      () => `install -d ${flags('-m 750, -m2775, --mode=0700')} ${sources()}`,
      () => `mkdir ${flags('-p, -p, -m 750, -m 2770, -m go-rx, --parents')} ${sources()}`,
      () => `rm ${flags('-f, -r, -rf, -d')} ${sources()}`,
      () => `rmdir ${flags('-p, --ignore-fail-on-non-empty')} ${sources()}`,
      () => `touch ${flags('-c, -a, -r a.conf')} ${sources()}`,
      () => `chmod ${flags('-R, -f')} ${pick([mode(), mode(), '--reference=sub'])} ${sources()}`,
      () => `readlink ${flags('-f, -e, -m, -n')} ${path()}`,
      () => `realpath ${flags('-e, -m, -ms')} ${path()}`,
      () => `ls ${flags('-a, -A, -d, -1')} ${pick(['', sources()])}`,
      () => `stat ${flags('-L')} -c '%a %n' ${path()}`,
      () => `cmp -s ${file()} ${file()}`,
      () =>
        `find ${pick(['.', path()])} ${pick(['', '-maxdepth 1', '-mindepth 1'])} ${flags(`-type f, -type d, -type l, -xtype l, -name '*.conf', ! -name 'a*', -empty, -path '*/sub/*', \\( -name link -o -name new \\)`)} ${pick(['', '-print', '-exec echo found {} \\;', '-print0 | xargs -0 -r -n1 echo', '-prune'])} | sort`,
      () =>
        `find ${path()} ${pick(["-name '*.conf' -delete", '-type d -empty -delete', '-type f -exec chmod 600 {} +', '-type f | xargs -r rm'])}`,
      () =>
        `echo ${pick(['text', 'one 1'])} ${pick(['>', '>>', '| tee', '| tee -a'])} ${pick(PATHS.filter((each) => !each.includes('*')))}`,
      () => `sed -i${pick(['', '', '.bak', ' --follow-symlinks'])} ${pick(SED)} ${file()} ${pick(['', '', file()])}`,
      () => `${filter()} ${files()}`,
      () => `${filter()} ${files()}`,
      () =>
        `cat ${files()} | ${pick([filter(), 'tr a-z A-Z', "tr -d '\\n'", 'xargs', 'xargs -n2 echo', 'xargs -I{} echo [{}]'])}`,
      () =>
        pick([
          'basename sub/c.conf .conf',
          `${pick(['basename', 'dirname'])} ${pick(list(`/ a//b// /a '' a/ . //a sub/.conf`))} ${pick(['', '.conf', 'b'])}`,
          'expr 1 + 2',
          'seq 3',
          'umask 077',
          'umask 002',
        ]),
      () => `t=$(mktemp ${pick(['', '-d'])} new.XXXXXX) && mv -T "$t" made; rm -rf "$t"`,
    );

  return `${some(4, () => `${command()}; echo "status $?"`, '\n')}\n`;
}
