import { existsSync, readdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { scratch, tool } from '../support/cli';
import { makeArchive, makeDeb, offlineRoot } from '../support/debs';

const { sources } = makeArchive([]);

/** Imports a package with this postinst, and returns its manifest and its files. */
async function converted(postinst, fields = {}, ...others) {
  const root = offlineRoot();
  const deb = makeDeb({
    name: 'subject',
    ...fields,
    scripts: { postinst: `#!/bin/sh\nset -e\n${postinst}\n`, ...fields.scripts },
  });
  const { stderr, status } = await root.try(['import', '--sources', sources, deb, ...others]);
  if (status !== 0) throw new Error(stderr);
  const manifest = await root.json('info', 'subject');
  const folder = join(scratch(), 'image');
  tool(['unsquashfs', '-q', '-n', '-d', folder, root.image(manifest.fullName)]);
  return { root, stderr, manifest, folder, read: (path) => readFileSync(join(folder, path), 'utf8') };
}

// biome-ignore-start lint/suspicious/noTemplateCurlyInString: these are shell scripts
const snippets = [
  'a="x  y"; for w in $a "$a" \'$a\' "" $none; do echo "[$w]"; done',
  'f=a/b.tar.gz; echo ${f%.*} ${f%%.*} ${f#*/} ${f##*.} ${#f} ${u:-d e} ${f:+set} "${u-}" ${n:=new} $n',
  'f() { local a=in; echo "$# $1 $a"; shift; for x; do echo $x; done; return 3; }; a=out; f 1 "2 3" || echo $? $a',
  'set -- a "b c"; for x in "$@" "$*" pre"$@"post; do echo "<$x>"; done; set --; for x in "$@"; do echo no; done',
  'for x in a1 b.c "*" zz; do case $x in a[0-9]|q) echo 1;; *.?) echo 2;; "*") echo 3;; [!a]*) echo 4;; esac; done',
  'i=0; while [ $i -lt 5 ]; do i=$((i + 1)); [ $i = 2 ] && continue; for j in 1 2; do [ $i -ge 4 ] && break 2; echo $i$j; done; done',
  'if ! [ -z a -o "(" 1 -eq 1 -a ! a = b ")" ]; then echo a; elif test -n ""; then echo b; else echo c; fi',
  'x=1; (x=2; exit 4) || echo $? $x; y=$(false) || echo failed; echo `echo a; echo b` "$(printf \'%s-\\n\\n\' a b)"',
  'v=1; cat <<-E\n\t$v \\$v $(echo c)\n\tE\ncat <<"E"\n$v \\$\nE',
  'printf "a:b:c d\\ne:f\\n" | while IFS=: read -r k rest; do echo "$k|$rest"; done; echo " a  b c " | { read a b; echo "$a|$b"; }',
  'echo b,1 >/tmp/ropkg-$$; echo a,2 >>/tmp/ropkg-$$; sort /tmp/ropkg-$$ | cut -d, -f2 | sed -e s/2/two/ | tr a-z A-Z | grep -v 1; rm /tmp/ropkg-$$',
  'n=v; eval "${n}ar=5"; echo $var; true && echo a || echo b; false && echo c || echo d; command -v no-such-thing || echo none; basename /a/b.c .c',
  'set -- -qv 1 -sx -- rest; while getopts qv:s: o; do echo $o $OPTARG; done; shift $((OPTIND - 1)); echo $1',
  'dpkg --compare-versions "" lt 1 && echo a; dpkg --compare-versions "" lt-nl 1 || echo b; dpkg --compare-versions 1:1 gt 2 && echo c',
];
// biome-ignore-end lint/suspicious/noTemplateCurlyInString: see above

t.test('the interpreter agrees with dash', async (t) => {
  const { read, manifest } = await converted(snippets.map((text, index) => `(\n${text}\n) >/etc/${index}`).join('\n'));
  for (const [index, text] of snippets.entries()) t.equal(read(`etc/${index}`), tool(['dash', '-c', text]), text);
  t.same(manifest.notes, []);
});

t.test('files that a script copies, links and edits are in the image', async (t) => {
  const helper = makeDeb({
    name: 'helper',
    files: {
      'usr/sbin/enable-thing': '#!/bin/sh\nln -s "/usr/share/things/$1" /etc/things/\n',
      'etc/shared': 'theirs\n',
      'etc/things/keep': '',
    },
  });
  const files = {
    'usr/share/s/default.conf': 'port=PORT\n',
    'usr/share/things/a': '',
    'usr/share/things/b': '',
    'etc/obsolete': '',
  };
  const script = `. /usr/share/debconf/confmodule; db_get subject/port
    [ "$1" = configure ] && [ -z "$2" ] || exit 0
    mkdir -p /etc/s; tmp=$(mktemp); sed "s/PORT/$RET/" /usr/share/s/default.conf >$tmp; ucf --debconf-ok $tmp /etc/s/s.conf; rm -f $tmp /etc/obsolete
    cp /usr/share/s/default.conf /etc/s; sed -i s/port/Port/ /etc/s/default.conf; echo ours >>/etc/shared
    for f in /usr/share/things/*; do enable-thing $(basename $f); done
    invoke-rc.d s start`;
  const templates = 'Template: subject/port\nType: string\nDefault: 8080\nDescription: Port\n';
  const { read, folder, manifest } = await converted(
    script,
    { files, Depends: 'helper', scripts: { templates } },
    helper,
  );
  t.same(
    [read('etc/s/s.conf'), read('etc/s/default.conf'), read('etc/shared')],
    ['port=8080\n', 'Port=PORT\n', 'theirs\nours\n'],
  );
  t.equal(readlinkSync(join(folder, 'etc/things/b')), `/ro/${manifest.fullName}/out/share/things/b`);
  t.same(
    [readdirSync(folder), readdirSync(join(folder, 'etc')), manifest.notes, manifest.rules],
    [['etc', 'out', 'set-up'], ['s', 'shared', 'things'], [], { replaces: ['helper'] }],
  );
});

t.test('users, state folders and units become data that systemd reads', async (t) => {
  const script = `getent passwd svc >/dev/null || adduser --system --group --quiet --gecos 'The "100%" service' --home /var/lib/svc svc
    addgroup --system extra; adduser svc extra; useradd -r -g extra -s /bin/false other
    install -d -m 2750 -o svc -g adm /var/log/svc; chmod o-rx /var/lib/svc; dpkg-statoverride --update --add svc svc 640 /etc/svc.conf
    chmod u+s /usr/lib/svc/helper; deb-systemd-helper enable svc.service`;
  const { read, manifest } = await converted(script, {
    files: { 'etc/svc.conf': '', 'usr/lib/svc/helper': Buffer.from('x'), 'var/lib/svc2/seed': 'x' },
  });
  t.equal(
    read('out/lib/sysusers.d/ropkg-subject.conf'),
    'u svc - "The \\"100%%\\" service" /var/lib/svc /usr/sbin/nologin\ng extra -\nu other -:extra other /home/other /bin/false\nm svc extra\n',
  );
  t.same(read('out/lib/tmpfiles.d/ropkg-subject.conf').trim().split('\n'), [
    'z /etc/svc.conf 0640 svc svc',
    'd /var/lib/svc 0750 svc svc',
    'd /var/lib/svc2 - - -',
    `C /var/lib/svc2/seed - - - - /ro/${manifest.fullName}/root/var/lib/svc2/seed`,
    'd /var/log/svc 2750 svc adm',
  ]);
  t.equal(read('out/lib/systemd/system-preset/50-ropkg-subject.preset'), 'enable svc.service\n');
  t.same(
    [manifest.privileged, manifest.grafts],
    [[{ path: 'out/lib/svc/helper', mode: 0o4755, user: 'root', group: 'root' }], ['var/lib/svc2']],
  );
});

t.test('a script finds the Essential set, though the closure lacks it', async (t) => {
  const script = `for path in /usr/bin/update-alternatives /bin/sed /sbin/ldconfig /usr/sbin/sed /usr/bin/gcc; do
      if [ -x $path ]; then echo $path; fi
    done >/etc/programs
    for name in perl awk start-stop-daemon systemctl restorecon; do command -v $name || echo no $name; done >/etc/commands
    [ -d /etc/profile.d ] && [ -f /etc/debian_version ] && grep ^www-data: /etc/passwd >/etc/user
    cat /etc/debian_version >/etc/release; echo /bin/fish >>/etc/shells`;
  const { read, folder, manifest } = await converted(script);
  t.equal(read('etc/programs'), '/usr/bin/update-alternatives\n/bin/sed\n/sbin/ldconfig\n');
  t.equal(
    read('etc/commands'),
    '/usr/bin/perl\n/usr/bin/awk\n/usr/sbin/start-stop-daemon\nno systemctl\nno restorecon\n',
  );
  t.equal(read('etc/user'), 'www-data:x:33:33:www-data:/var/www:/usr/sbin/nologin\n');
  t.strictSame(readdirSync(join(folder, 'etc')), ['commands', 'programs', 'user'], 'its content is not guessed');
  t.strictSame(manifest.notes, ['not done: writing /etc/release', 'not done: writing /etc/shells']);
  t.strictSame([manifest.closure, manifest.rules], [[manifest.fullName], undefined]);
});

t.test('debconf answers as it does with nobody at the keyboard, after the config script', async (t) => {
  const templates = [
    'Template: subject/area\nType: string',
    // biome-ignore lint/suspicious/noTemplateCurlyInString: debconf's own substitution
    'Template: subject/kind\nType: select\nChoices: ${first}, b',
    'Template: subject/unasked\nType: select\nChoices: a, b',
    'Template: subject/port\nType: string\nDefault: 80',
  ].join('\n\n');
  const config = `#!/bin/sh
    . /usr/share/debconf/confmodule
    db_set subject/area Etc; db_fset subject/area seen true; db_set subject/port 1; db_reset subject/port
    db_subst subject/kind first 'a\\, or so'; db_input high subject/kind || db_register subject/port subject/status$?; db_go`;
  const script = `. /usr/share/debconf/confmodule
    for name in area kind unasked port status30 none; do db_get subject/$name && echo "$RET" || echo $?; done >/etc/answers
    db_fget subject/area seen; echo $RET >>/etc/answers
    db_get other/question || true; echo "$RET" >/etc/foreign`;
  const { read, manifest } = await converted(script, { scripts: { templates, config } });
  t.equal(read('etc/answers'), 'Etc\na, or so\n\n80\n80\n10\ntrue\n');
  t.strictSame(manifest.notes, ['not done: db_get other/question', 'not done: writing /etc/foreign']);
});

t.test("a script sees its closure's accounts, and no number is made up", async (t) => {
  const scripts = { postinst: '#!/bin/sh\naddgroup --system certs; adduser --system --group --uid 64000 fixed' };
  const script = `systemd-sysusers own.conf; id -gn own >/etc/own
    if getent group certs >/dev/null; then adduser own certs; fi; adduser --system --home /var/lib/again fixed
    id -u fixed >/etc/fixed; id -nG own >/etc/groups; [ "$(id -u own)" -lt 1000 ] && id -u own >/etc/number`;
  const { root, read, manifest } = await converted(
    script,
    { Depends: 'certs', files: { 'usr/lib/sysusers.d/own.conf': 'u own - "Its own"\n' } },
    makeDeb({ name: 'certs', scripts }),
  );
  t.strictSame(['etc/own', 'etc/fixed', 'etc/groups', 'out/lib/sysusers.d/ropkg-subject.conf'].map(read), [
    'own\n',
    '64000\n',
    'own certs\n',
    'm own certs\n',
  ]);
  t.strictSame(manifest.notes, ['not done: writing /etc/number']);
  const image = root.image((await root.json('info', 'certs')).fullName);
  t.equal(
    tool(['unsquashfs', '-cat', image, 'out/lib/sysusers.d/ropkg-certs.conf']),
    'g certs -\nu fixed 64000 fixed /nonexistent /usr/sbin/nologin\n',
  );
});

t.test("init scripts and the units of users' sessions get their links", async (t) => {
  const files = {
    'etc/init.d/old': '#!/bin/sh\n### BEGIN INIT INFO\n# Default-Start: 2 5\n# Default-Stop:  0\n### END INIT INFO\n',
    'usr/lib/systemd/user/a.service': '[Install]\nWantedBy=default.target\nAlso=a.socket\n',
    'usr/lib/systemd/user/a.socket': '[Install]\nWantedBy=sockets.target\n',
    'usr/lib/s/helper': Buffer.from('x'),
  };
  const script = `update-rc.d old defaults; deb-systemd-helper --user enable a.service; systemctl mask b.service || true
    dpkg-statoverride --list /usr/lib/s/helper >/etc/override`;
  const preinst = '#!/bin/sh\ndpkg-statoverride --add root mail 2755 /usr/lib/s/helper';
  const { folder, read, manifest } = await converted(script, { files, scripts: { preinst } });
  t.strictSame(tool(['find', 'etc', '-type', 'l', '-printf', '%p %l\n'], { cwd: folder }).trim().split('\n').sort(), [
    'etc/rc0.d/K01old ../init.d/old',
    'etc/rc2.d/S01old ../init.d/old',
    'etc/rc5.d/S01old ../init.d/old',
    `etc/systemd/user/default.target.wants/a.service /ro/${manifest.fullName}/out/lib/systemd/user/a.service`,
    `etc/systemd/user/sockets.target.wants/a.socket /ro/${manifest.fullName}/out/lib/systemd/user/a.socket`,
  ]);
  t.equal(manifest.notes[0], 'not done: systemctl mask b.service');
  t.equal(read('etc/override'), 'root mail 2755 /usr/lib/s/helper\n');
  t.strictSame(manifest.privileged, [{ path: 'out/lib/s/helper', mode: 0o2755, user: 'root', group: 'mail' }]);
});

t.test('empty folders in /usr/local are declared, and are not in the image', async (t) => {
  const { read, folder, manifest } = await converted(
    `mkdir -p /usr/local/lib/app/modules /usr/local/share/app /usr/local/share/gone /usr/local/bin
    chmod 2775 /usr/local/lib/app/modules; chown root:staff /usr/local/lib/app/modules
    echo text >/usr/local/share/app/file; rmdir /usr/local/share/gone`,
  );
  const lines = 'd /usr/local/lib/app - - -\nd /usr/local/lib/app/modules 2775 root staff\n';
  t.equal(read('out/lib/tmpfiles.d/ropkg-subject.conf'), lines);
  t.strictSame(readdirSync(join(folder, 'out/local')), ['share']);
  t.strictSame(manifest.notes, []);
});

t.test('systemd-tmpfiles makes state with the names that the package has', async (t) => {
  const names = ['50%d', 'back\\x41', 'ends ', 'it\'s "so"', 'tab\tbed', '日本', 'Ärger'];
  const files = Object.fromEntries([
    ...names.flatMap((name) => [
      [`var/lib/s/files/${name}`, name],
      [`var/lib/s/links/${name}`, { link: `../files/${name}` }],
    ]),
    ['var/lib/s/bell\x07', ''],
    ['etc/s/[a]*', { content: '', mode: 0o600 }],
    ['etc/s/ab', ''],
  ]);
  const { folder, manifest } = await converted('', { files });
  const system = scratch();
  const mounted = join(makeFolder(join(system, 'ro')), manifest.fullName);
  tool(['cp', '-a', folder, mounted]);
  tool(['cp', '-a', join(folder, 'etc'), system]);
  tool(['chmod', '644', join(system, 'etc/s/[a]*'), join(system, 'etc/s/ab')]);
  const lines = readFileSync(join(mounted, 'out/lib/tmpfiles.d/ropkg-subject.conf'), 'utf8');
  tool(['systemd-tmpfiles', `--root=${system}`, '--create', '-'], { input: lines.replace('root root', '- -') });
  for (const name of names) {
    t.equal(readFileSync(join(system, 'var/lib/s/files', name), 'utf8'), name);
    t.equal(readlinkSync(join(system, 'var/lib/s/links', name)), `/var/lib/s/files/${name}`);
  }
  t.strictSame(
    ['[a]*', 'ab'].map((name) => statSync(join(system, 'etc/s', name)).mode & 0o777),
    [0o600, 0o644],
  );
  t.strictSame(manifest.notes, ['not done: setting up "/var/lib/s/bell\\u0007", whose name has a control character']);
});

t.test('what has no declarative form is reported, and reaches neither the image nor the host', async (t) => {
  const outside = scratch();
  writeFileSync(join(outside, 'secret'), 'secret');
  const script = `ssh-keygen -t ed25519 -f /etc/key; echo "id=$(uuidgen)" >/etc/id; echo fine >/etc/fine
    echo x >${outside}/written; cat ${outside}/secret >/etc/read; echo | sed 'r ${outside}/secret' >/etc/by-sed; echo | sort -o ${outside}/sorted
    while :; do :; done`;
  const scripts = {
    preinst: '#!/usr/bin/perl\n',
    triggers: 'interest /usr/share/plugins\nactivate-noawait ldconfig\nactivate update-menus\n',
  };
  const { root, stderr, manifest, folder, read } = await converted(script, { scripts });
  t.notMatch(stderr, 'not done', 'an import prints only the notes that a person can act on');
  for (const text of [manifest.notes.join('\n'), await root.ok('info', 'subject')]) {
    t.match(text, 'not done: the rest of its preinst, because it is not a shell script');
    t.match(text, 'not done: ssh-keygen -t ed25519 -f /etc/key');
    t.match(text, 'not done: writing /etc/id');
    t.match(text, 'not done: the rest of its postinst, because it does not end');
    t.match(text, 'does not act on what other packages add to /usr/share/plugins');
    t.match(text, 'not done: the trigger update-menus');
  }
  t.same(
    [readdirSync(join(folder, 'etc')), read('etc/read'), readdirSync(outside)],
    [['fine', 'read'], '', ['secret']],
  );
});

t.test('alternatives go by priority, then by the choice in system.toml', async (t) => {
  const root = offlineRoot();
  const editor = (name, priority) => {
    const postinst = `#!/bin/sh\nupdate-alternatives --install /usr/bin/editor editor /usr/bin/${name} ${priority} --slave /usr/share/man/man1/editor.1 editor.1 /usr/share/man/man1/${name}.1 --slave /usr/lib/libed.so.1 libed /usr/lib/${name}/libed.so.1`;
    return makeDeb({
      name,
      scripts: { postinst },
      files: {
        [`usr/bin/${name}`]: Buffer.from(name),
        [`usr/share/man/man1/${name}.1`]: name,
        [`usr/lib/${name}/libed.so.1`]: name,
      },
    });
  };
  await root.ok('import', editor('aaa', 10), editor('zzz', 50));
  const { at } = await root.serve(t, ['mount']);
  const winners = () => [
    /\.\.\/(\w+)-/.exec(readlinkSync(`${at}/bin/editor`))[1],
    ...['share/man/man1/editor.1', 'lib/libed.so.1', '.system/usr/bin/editor', '.system/etc/alternatives/editor'].map(
      (path) => readFileSync(`${at}/${path}`, 'utf8'),
    ),
  ];
  t.same(winners(), Array(5).fill('zzz'));
  writeFileSync(root.systemFile, '\n[alternatives]\neditor = "aaa"\n', { flag: 'a' });
  await root.ok('apply');
  t.same(winners(), Array(5).fill('aaa'));
});

t.test('Replaces and diversions settle clashing paths', async (t) => {
  const root = offlineRoot();
  const preinst = '#!/bin/sh\ndpkg-divert --package diverter --add --rename --divert /usr/share/b.real /usr/share/b';
  const deb = (name, paths, fields) =>
    makeDeb({ name, files: Object.fromEntries(paths.map((path) => [`usr/share/${path}`, name])), ...fields });
  await root.ok(
    'import',
    deb('first', ['a', 'b', 'c'], { Version: '9' }),
    deb('replacer', ['a'], { Replaces: 'first (<< 10)' }),
    deb('diverter', ['b'], { scripts: { preinst } }),
    deb('plain', ['c'], {}),
  );
  const { at } = await root.serve(t, ['mount']);
  t.same(
    ['a', 'b', 'b.real', 'c'].map((name) => readFileSync(`${at}/share/${name}`, 'utf8')),
    ['replacer', 'diverter', 'first', 'first'],
  );
  await root.ok('remove', 'diverter');
  t.same([readFileSync(`${at}/share/b`, 'utf8'), existsSync(`${at}/share/b.real`)], ['first', false]);
});

t.test('a script finds /proc mounted, and nothing of its own', async (t) => {
  const { manifest, read } = await converted(
    'mountpoint -q /proc || exit 1\nmountpoint -q /srv || mountpoint /sys/ >/etc/answer',
  );
  t.strictSame([manifest.notes, read('etc/answer')], [[], '/sys/ is a mountpoint\n']);
});
