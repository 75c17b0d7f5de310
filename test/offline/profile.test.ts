/** The shims on disk, and what `ropkg env` lets the host's programs find. */
import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { nativeFile } from '../../base/home';
import { adviseOnPath } from '../../cmd/shells/advice';
import { currentGeneration, NO_GENERATION } from '../../store/generations';
import { ownerOfShims, profilePath } from '../../system/profile/places';
import { writeProfile } from '../../system/profile/write';
import { execute, fails, ROPKG, scratch, TestRoot, tool } from '../support/cli';
import { mountNamespace } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { terminal } from '../support/terminal';

const ODD = `it's "a" $(b) \`c\` \\ *[d] é!`;
const shims = (root) => readdirSync(join(profilePath(root), 'bin')).filter((name) => !name.startsWith('.'));
const page = (title) => `.TH ${title} 1\n.SH NAME\n${title} \\- the page of ${title}\n`;

t.test('shims follow the generation, and are only for what was asked for', async (t) => {
  const root = new TestRoot();
  const base = await addPackage(root, { name: 'base', files: { 'bin/su': '', 'bin/lang': '' } });
  await addPackage(root, { name: 'lang', needs: [base], files: { 'bin/langdoc': '', 'bin/ropkg': '' } });
  await addPackage(root, { name: 'other' });
  await addPackage(root, { name: 'foreign', arch: 's390x' });
  await root.ok('install', '--dry-run', 'lang');
  t.notOk(existsSync(profilePath(root)));
  await root.ok('install', 'lang', 'foreign:s390x');
  t.strictSame(shims(root), ['lang', 'langdoc']);
  t.equal(readlinkSync(join(root.path, 'bin/lang')), nativeFile('ropkg'));
  t.match(ownerOfShims(join(root.path, 'bin')), { root: { path: root.path }, projectFile: undefined });
  await root.ok('install', 'other');
  await root.ok('remove', 'lang');
  t.strictSame(shims(root), ['other']);
  await root.ok('rollback', '1');
  t.strictSame(shims(root), ['lang', 'langdoc']);
  t.notOk(existsSync(join(profilePath(root), 'share')), 'nothing is copied until env is used');

  for (const args of [['apply'], ['gc'], ['env', 'sh']]) {
    for (const path of [join(root.state, 'profiles'), join(root.path, 'bin')]) rmSync(path, { recursive: true });
    await root.ok(...args);
    t.strictSame(readdirSync(join(root.path, 'bin')), ['.root', 'lang', 'langdoc'], `${args[0]} mends them`);
  }
  const moved = new TestRoot();
  tool(['cp', '-a', root.path, moved.path]);
  const elsewhere = join(scratch(), 'Release');
  tool(['ln', '-s', nativeFile(''), elsewhere]);
  for (const args of [['apply'], ['install', 'other']]) await moved.try(args, { env: { ROPKG_NATIVE_DIR: elsewhere } });
  t.equal(readlinkSync(join(moved.path, 'bin/lang')), join(elsewhere, 'ropkg'));
  t.equal(ownerOfShims(join(moved.path, 'bin')).root.path, moved.path);
});

t.test("a root's own bin is left alone, and a packed system has no shims", async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'one' });
  makeFolder(join(root.path, 'bin'));
  await root.ok('install', 'one');
  t.strictSame(readdirSync(join(root.path, 'bin')), []);
  t.equal((await root.json('env')).bin, join(profilePath(root), 'bin'));

  const packed = new TestRoot();
  writeFileSync(join(makeFolder(packed.state), 'machine.json'), '{}');
  writeProfile(packed, NO_GENERATION);
  t.notMatch(await packed.ok('env', 'bash'), /PATH/);
  t.strictSame(readdirSync(packed.state), ['machine.json']);
});

t.test('a full disk still rolls the shims back, and a read-only one is no error', async (t) => {
  const source = new TestRoot();
  const disk = scratch();
  for (const name of ['a', 'b', 'c']) await addPackage(source, { name });
  const root = new TestRoot(join(disk, 'root'));
  root.prefix = await mountNamespace(t, 'mount -t tmpfs -o size=1m none "$1"; cp -a "$2" "$1"', disk, source.path);
  const inside = (script) => tool([...root.prefix, 'sh', '-c', script, 'sh', disk]);
  await root.ok('env', 'sh');
  for (const name of ['a', 'b', 'c']) await root.ok('install', name);
  inside('cat /dev/zero > "$1/filler"; true');
  for (const [number, expected] of Object.entries({ 1: 'a\n', 2: 'a\nb\n' })) {
    await root.ok('rollback', number);
    t.equal(inside('ls "$1/root/bin/"'), expected);
  }
  inside('rm -r "$1/filler" "$1/root/var/lib/ropkg/profiles"; mount -o remount,ro "$1"');
  const { status, stdout, stderr } = await root.try(['env', 'sh']);
  t.strictSame({ status, stderr }, { status: 0, stderr: '' });
  t.match(stdout, /export PATH=/);
});

t.test('a slot that a view has mounted over is not written to', async (t) => {
  const root = new TestRoot();
  for (const name of ['a', 'b', 'c']) await addPackage(root, { name });
  await root.ok('install', 'a');
  root.prefix = await mountNamespace(t, 'mount -t tmpfs -o ro none "$1"', join(profilePath(root), 'bin'));
  for (const name of ['b', 'c']) await root.ok('install', name);
  t.strictSame(shims(root), ['a', 'b', 'c']);
});

async function addDesktopPackages(root) {
  const manual = await addPackage(root, {
    name: 'tool-man',
    files: { 'out/share/man/man1/tool.1': page('tool'), 'out/share/man/man1/tool-sub.1': page('sub') },
  });
  const data = await addPackage(root, {
    name: 'tool-data',
    files: {
      'bin/helper': '',
      'out/share/man/man1/helper.1': page('helper'),
      'out/share/fonts/private.ttf': 'not for the host',
      'out/share/doc/alias.1': page('alias'),
      'out/share/icons/hicolor/48x48/apps/tool.png': 'icon',
      'out/share/icons/hicolor/48x48/apps/helper.png': 'icon',
      'out/share/applications/helper.desktop': '[Desktop Entry]\nExec=helper\n',
      'out/share/bash-completion/completions/tool': 'complete -W from-bash tool\n',
    },
  });
  await addPackage(root, {
    name: 'tool',
    needs: [manual, data],
    files: {
      'bin/tool': '',
      'out/share/man/man1/alias.1': { link: `/ro/${data.fullName}/out/share/doc/alias.1` },
      'out/share/man/man1/outside.1': { link: '/etc/passwd' },
      'out/share/man/man1/loop.1': { link: 'loop.1' },
      'out/share/zsh/vendor-completions/_tool': '#compdef tool\ncompadd from-zsh\n',
      'out/share/fish/vendor_completions.d/tool.fish': 'complete -c tool -f -a from-fish\n',
      'out/share/applications/tool.desktop':
        '[Desktop Entry]\nType=Application\nName=Tool\nIcon=tool\nTryExec=/usr/bin/tool\nExec=/usr/bin/tool %U\n',
    },
  });
  const font = readFileSync('/usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf');
  const core = await addPackage(root, { name: 'fonts-core', files: { 'out/share/fonts/truetype/own.ttf': font } });
  await addPackage(root, { name: 'fonts', needs: [core], files: { 'out/share/doc/copyright': '' } });
}

t.test("env lets the host's programs find manual pages, fonts, completions and desktop entries", async (t) => {
  const home = scratch();
  const root = new TestRoot(join(home, ODD));
  const env = {
    HOME: home,
    ROPKG_ROOT: root.path,
    PATH: `${join(ROPKG, '..')}:${process.env.PATH}`,
    LC_ALL: 'C.UTF-8',
  };
  const share = join(profilePath(root), 'share');
  makeFolder(join(home, '.local/share/fish/generated_completions'));
  const open = async (argv, ...lines) => {
    const shell = terminal(t, ['env', '-u', 'MANPATH', '-u', 'XDG_DATA_DIRS', ...argv], { env });
    for (const line of lines) await shell.type(line);
    return shell;
  };
  const twice = (line) => [line, line];
  // The first starts before the root exists, and sees what is installed later.
  const bash = await open(
    ['bash', '--norc'],
    '. /usr/share/bash-completion/bash_completion',
    ...twice('eval "$(ropkg env)"'),
  );
  await addDesktopPackages(root);
  await root.ok('install', 'tool', 'fonts');
  const sh = await open(['sh'], 'set -u', ...twice('eval "$(ropkg env)"'));
  const zsh = await open(['zsh', '-f'], 'autoload compinit; compinit -u -D', ...twice('eval "$(ropkg env)"'));
  const fish = await open(['fish'], ...twice('ropkg env | source'));
  for (const { type, value } of [bash, sh, zsh, fish]) {
    t.equal(
      await value('"$PATH|$MANPATH|$XDG_DATA_DIRS"'),
      `${root.path}/bin:${profilePath(root)}.installed/bin:${env.PATH}|${share}/man:|${share}:/usr/local/share:/usr/share`,
    );
    t.match(await type('man tool-sub | cat'), /the page of sub/);
  }
  t.match(await bash.type('man alias | cat; man -w man'), /the page of alias.*\/usr\/share\/man\/man1\/man\.1/s);
  t.match(await bash.type('fc-list'), `${share}/fonts/truetype/own.ttf: DejaVu Sans Mono`);
  t.match(await bash.type('_completion_loader tool; complete -p tool ropkg'), /from-bash.* tool\n.*-F _ropkg ropkg/);
  t.equal(await zsh.value('"$_comps[tool] $_comps[ropkg]"'), '_tool _ropkg');
  await zsh.type('unset _comps; compinit -u -D');
  t.equal(await zsh.value('"$_comps[tool] $_comps[ropkg]"'), '_tool _ropkg', 'also if compinit comes later');
  t.match(await fish.type('complete -C "ropkg rollb"'), /rollback\t/);
  // fish loads completions only for a command that it finds.
  t.match(await fish.type('function tool; end; complete -C "tool "'), /from-fish/);

  t.strictSame(tool(['find', '.', '!', '-type', 'd'], { cwd: share }).trim().split('\n').sort(), [
    './applications/tool.desktop',
    './bash-completion/completions/tool',
    './fish/vendor_completions.d/tool.fish',
    './fonts/truetype/own.ttf',
    './icons/hicolor/48x48/apps/tool.png',
    './man/man1/alias.1',
    './man/man1/tool-sub.1',
    './man/man1/tool.1',
    './zsh/site-functions/_ropkg',
    './zsh/vendor-completions/_tool',
  ]);
  const entry = join(share, 'applications/tool.desktop');
  t.equal(tool(['desktop-file-validate', entry]), '');
  t.match(readFileSync(entry, 'utf8'), /\nIcon=tool\nExec=".*\/profiles\/default\/bin\/tool" %U\n$/);

  await root.ok('remove', 'fonts');
  t.notMatch(await bash.type('fc-list'), 'own.ttf');
  await root.ok('gc', '--keep', '0');
  t.equal(tool(['find', root.path, '-name', 'own.ttf']), '', 'gc frees the copies');
});

t.test('a damaged image costs only its own files, until it is whole again', async (t) => {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, {
    name: 'a',
    files: { 'bin/a': '', 'out/share/man/man1/a.1': page('a') },
  });
  await root.ok('install', 'a');
  const image = readFileSync(root.image(fullName));
  writeFileSync(root.image(fullName), noise(image.length));
  await root.ok('env', 'sh');
  t.strictSame(shims(root), ['a']);
  writeFileSync(root.image(fullName), image);
  await root.ok('env', 'sh');
  t.ok(statSync(join(profilePath(root), 'share/man/man1/a.1')).isFile());
});

t.test('env refuses what it cannot express', async (t) => {
  fails(t, await new TestRoot().try(['env', 'tcsh']), /there are no settings for tcsh/, 2);
  fails(t, await new TestRoot(join(scratch(), 'a:b')).try(['env', 'sh']), /it has a colon/);
  const asked = (SHELL) => execute([ROPKG, '--root', scratch(), 'env'], { env: { SHELL } });
  t.match((await asked('/usr/bin/fish')).stdout, /set -gx PATH/);
  fails(t, await asked('/bin/tcsh'), /there are no settings for \/bin\/tcsh/, 2);
});

t.test('the way onto PATH is told once, and only where it helps', async (t) => {
  const advice = async (prepare, call = {}) => {
    const root = new TestRoot();
    await addPackage(root, { name: 'one', ...call.fields });
    await root.ok('install', '--json', 'one');
    const notes = [];
    const path = process.env.PATH;
    await prepare(root);
    const outcome = { before: NO_GENERATION, after: currentGeneration(root) };
    for (let i = 0; i < 2; i++) adviseOnPath({ root, report: ({ message }) => notes.push(message), ...call }, outcome);
    process.env.PATH = path;
    return notes;
  };
  const notes = await advice(() => {});
  t.equal(notes.length, 1);
  t.match(notes[0], /ropkg --root '.*' env/);
  t.strictSame(await advice(() => {}, { json: true }), []);
  t.strictSame(await advice(() => {}, { fields: { files: { 'out/lib/x': '' } } }), []);
  t.strictSame(await advice((root) => root.ok('env', 'sh')), []);
  t.strictSame(await advice((root) => (process.env.PATH += `:${root.path}/bin/`)), []);
});
