import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { parseElf } from '../../base/elf/read';
import { readElfTexts } from '../../base/elf/text';
import { commandsInElf, commandsInScript, commandsInShell, commandsInUnit } from '../../debian/resolve/command-uses';
import { ESSENTIAL_COMMANDS } from '../../store/essential-commands';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { tool } from '../support/cli';
import { compile, makeArchive, makeDeb, offlineRoot } from '../support/debs';

const KNOWN = new Set([...ESSENTIAL_COMMANDS.values()].flat());
const known = (names) => [...new Set(names.filter((name) => KNOWN.has(name)))].sort().join(' ');

const texts = [
  [commandsInShell, 'x=$(uname -m | sed s/a/b/)', 'sed uname'],
  [commandsInShell, 'if LC_ALL=C grep -q a b; then /bin/rm b; fi', 'grep rm'],
  [commandsInShell, 'case $1 in\n  more|last) tar x ;;\n  "a") cat ;;\nesac', 'cat tar'],
  [commandsInShell, `trap 'rm -f a' 0; exec \${PAGER:-more}`, 'more rm'],
  [commandsInShell, 'echo "Usage:\nlogin first (script or not)"; test -f a # or\n# find it', ''],
  [commandsInShell, 'cat <<EOF\nreset the tool\nas $(id -un)\nEOF\nsync', 'cat id sync'],
  [commandsInShell, 'echo "it is $(date)"', 'date'],
  [commandsInShell, 'dpkg -L a; dpkg-query -W; dpkg-deb -x a b', 'dpkg-deb'],
  [commandsInScript, '=head1 USAGE\n\nack -f | xargs -0\n\n=cut\nexec("/bin/ls");', 'ls'],
  [commandsInScript, 'formats = ["tar", "gzip", "diff"]', ''],
  [commandsInScript, 'subprocess.run(["tar", "xf", name])', 'tar'],
  [commandsInScript, 'argv = ["sed", "-e", code]', 'sed'],
  [commandsInScript, 'my $host = `hostname`;', 'hostname sh'],
  [commandsInScript, 'system("gzip -d $file | sort -u");', 'gzip sh sort'],
  [
    commandsInUnit,
    'Description=/bin/more\nExecStartPre=-/bin/mkdir /a\nExecStart=/bin/sh -c "sleep 1"',
    'mkdir sh sleep',
  ],
];
t.test('commands in scripts and units', async (t) => {
  for (const [find, text, expected] of texts) t.equal(known(find(text)), expected, text);
});

const programs = [
  ['puts("/bin/sed"); puts("tar -x");', ''],
  ['puts("awk"); puts("diff"); puts("tar -x"); execvp(v[1], v + 1);', ''],
  ['execv("/bin/sed", v);', 'sed'],
  ['puts("RUST_BACKTRACE"); execv("failed/bin/rmcannot find#!/bin/sed", v);', 'rm'],
  ['execv("failed/bin/rmcannot find", v);', ''],
  ['execlp("tar", "tar", "-x", NULL);', 'tar'],
  ['execlp("gzip", "gzip", NULL);', 'gzip'],
  ['puts("grep"); system("ls -l | sort -r");', 'ls sh sort'],
];
t.test('commands in programs', async (t) => {
  for (const [body, expected] of programs) {
    const headers = ['stdio', 'stdlib', 'unistd'].map((name) => `#include <${name}.h>\n`).join('');
    const bytes = compile(`${headers}int main(int n, char **v) { ${body} }`);
    t.equal(known(commandsInElf(parseElf(bytes), [...readElfTexts([bytes])].join(''), false)), expected, body);
  }
});

t.test("the table agrees with the host's dpkg on everyday packages", async (t) => {
  for (const name of ['diffutils', 'findutils', 'grep', 'gzip', 'sed']) {
    const paths = tool(['dpkg', '-L', name]).match(/^(\/usr)?\/s?bin\/.+/gm);
    t.strictSame(ESSENTIAL_COMMANDS.get(name), [...new Set(paths.map((path) => basename(path)))].sort(), name);
  }
});

const essential = (name, command, more = {}) => ({
  name,
  Essential: 'yes',
  files: { [`usr/bin/${command}`]: 'data' },
  ...more,
});
const script = (text) => `#!/bin/sh\n${text}\n`;
const setsUp = { postinst: script('. /usr/share/debconf/confmodule\nadduser --system app') };
const { sources } = makeArchive(
  [
    essential('dash', 'sh', { Depends: 'dpkg (>= 1)' }),
    essential('dpkg', 'dpkg', { Depends: 'tar' }),
    essential('grep', 'grep', { Depends: 'dpkg (>= 1) | install-info' }),
    essential('tar', 'tar'),
    { name: 'adduser' },
    { name: 'debconf' },
    { name: 'searches', files: { 'usr/bin/a': script('grep a b') } },
    { name: 'daemon', Depends: 'adduser, debconf | debconf-2.0', 'Pre-Depends': 'dpkg', scripts: setsUp },
    { name: 'admin', Depends: 'adduser, debconf', scripts: setsUp, files: { 'usr/bin/a': script('adduser "$1"') } },
    { name: 'asks', Depends: 'debconf', scripts: setsUp, files: { 'usr/share/perl5/A.pm': 'use Debconf::Db;' } },
    { name: 'packager', files: { 'usr/bin/a': script('dpkg --print-architecture') } },
    { name: 'meta', Depends: 'adduser' },
  ],
  { essential: false },
);

const closures = {
  searches: 'dash grep searches',
  daemon: 'daemon',
  admin: 'adduser admin dash',
  asks: 'asks debconf',
  packager: 'dash dpkg packager tar',
  meta: 'adduser meta',
};
for (const [name, expected] of Object.entries(closures)) {
  t.test(`${name} brings ${expected}, and nothing else is downloaded`, async (t) => {
    const root = offlineRoot();
    await root.ok('import', '--dry-run', '--sources', sources, name);
    t.equal(readdirSync(join(root.cache, 'debian/debs')).length, expected.split(' ').length);
    await root.ok('import', '--sources', sources, name);
    t.equal((await root.json('list')).map((each) => each.name).join(' '), expected);
  });
}

t.test('a command is taken from the Essential package that has it in these sources', async (t) => {
  const moved = makeArchive(
    [
      essential('dash', 'sh'),
      essential('util-linux', 'logger'),
      essential('coreutils', 'cat'),
      { name: 'bsdutils', files: { 'usr/bin/wall': 'data' } },
      { name: 'logs', files: { 'usr/bin/a': script('logger hello') } },
      { name: 'lists', files: { 'usr/bin/b': script('last') } },
    ],
    { essential: false },
  );
  for (const [name, expected] of Object.entries({ logs: 'dash logs util-linux', lists: 'dash lists' })) {
    const root = offlineRoot();
    await root.ok('import', '--sources', moved.sources, name);
    t.equal((await root.json('list')).map((each) => each.name).join(' '), expected);
  }
});

t.test('a library that a program may load comes with it if every Debian system has it', async (t) => {
  const text = '[{"soname":["libsqueeze.so.5"],"priority":"recommended"},{"soname":["librare.so.1"]}]';
  const note = `struct { int sizes[3]; char owner[4], text[96]; }`;
  const program = compile(`__attribute__((section(".note.dlopen"), aligned(4), used))
    const ${note} note = { { 4, 96, 0x407c0c0a }, "FDO", ${JSON.stringify(text)} };
    int main() {}`);
  const library = (name, soname) => ({ name, files: { [`usr/lib/${tripletOf(HOST_ARCH)}/${soname}`]: 'data' } });
  const archive = makeArchive(
    [
      essential('dpkg', 'dpkg', { Depends: 'libsqueeze5, libsqueezebox1' }),
      library('libsqueeze5', 'libsqueeze.so.5'),
      library('libsqueezebox1', 'libsqueezebox.so.1'),
      library('librare1', 'librare.so.1'),
      { name: 'loader', files: { 'usr/bin/loader': program } },
    ],
    { essential: false },
  );
  const root = offlineRoot();
  await root.ok('import', '--sources', archive.sources, 'loader');
  t.strictSame(await root.listed(), ['libsqueeze5 1.0', 'loader 1.0']);
});

t.test('a maintainer script finds the tools that were left out', async (t) => {
  const postinst = script('if [ -x /usr/sbin/adduser ]; then adduser --system app; fi');
  const root = offlineRoot();
  await root.ok('import', '--sources', sources, makeDeb({ name: 'app', Depends: 'adduser', scripts: { postinst } }));
  t.strictSame(await root.listed(), ['app 1.0']);
  t.match(await root.ok('files', 'app'), 'sysusers.d/ropkg-app.conf');
});

t.test("an Essential package that is not Debian's is looked into", async (t) => {
  const other = makeArchive([essential('box', 'sh'), { name: 'app', files: { 'usr/bin/a': script(':') } }]);
  const root = offlineRoot();
  await root.ok('import', '--sources', other.sources, 'app');
  t.strictSame(await root.listed(), ['app 1.0', 'box 1.0']);
});

t.test('a program that needs the loader and no library brings the C library', async (t) => {
  const program = compile('void _start(void) {}', '-nostdlib', '-pie');
  const other = makeArchive([
    essential('box', 'sh', { Depends: 'libc6' }),
    { name: 'libc6' },
    { name: 'app', files: { 'usr/bin/a': program } },
  ]);
  const root = offlineRoot();
  await root.ok('import', '--sources', other.sources, 'app');
  t.strictSame(await root.listed(), ['app 1.0', 'libc6 1.0']);
  t.match((await root.json('info', 'app')).notes.join(), /its loader \S+ is not in the closure/, 'it is to be edited');
});
