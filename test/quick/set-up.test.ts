import { existsSync, lstatSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { dropUnwantedChanges, fileTimeNow, moveIn } from '../../machine/services/changes';
import { allowancesFor } from '../../machine/services/defaults';
import { divideLines } from '../../machine/services/tmpfiles';
import { parseTmpfiles } from '../../systemd/tmpfiles/lines';
import { parseUnit } from '../../systemd/units/syntax';
import { scratch, tool } from '../support/cli';
import { makeArchive, makeDeb, offlineRoot } from '../support/debs';

const { sources } = makeArchive([]);

async function imported(postinst: string, files = {}, dependency?: string) {
  const root = offlineRoot();
  const scripts = { postinst: `#!/bin/sh\nset -e\n${postinst}\n` };
  await root.ok(
    'import',
    '--sources',
    sources,
    makeDeb({ name: 'subject', files, scripts, ...(dependency && { Depends: 'maker' }) }),
    ...(dependency ? [dependency] : []),
  );
  const { fullName } = await root.json('info', 'subject');
  const folder = join(scratch(), 'image');
  tool(['unsquashfs', '-q', '-n', '-d', folder, root.image(fullName)]);
  const { setUp } = JSON.parse(readFileSync(root.manifest(fullName), 'utf8'));
  return { setUp, scripts, folder, read: (path: string) => readFileSync(join(folder, path), 'utf8') };
}

t.test('an import records the scripts whose steps it cannot simulate', async (t) => {
  const script = `adduser --system --home /var/lib/home subject
    mkdir /var/lib/db; echo new >/etc/made; echo more >>/etc/shipped
    modprobe fuse || true; make-key /etc/key; initdb /var/lib/db`;
  const files = { 'etc/shipped': 'first\n', 'etc/same': '', 'var/lib/x': '' };
  const { setUp, scripts, folder, read } = await imported(script, files);
  t.strictSame(setUp, {
    steps: ['make-key /etc/key', 'initdb /var/lib/db'],
    simulated: ['etc/made', 'etc/shipped', 'root/var/lib/db'],
  });
  t.equal(read('set-up/postinst'), scripts.postinst);
  t.equal(read('set-up/originals/etc/shipped'), 'first\n');
  t.notOk(existsSync(join(folder, 'etc/key')));
});

t.test('a script that is simulated whole is not recorded, and its empty folders are', async (t) => {
  const { setUp, folder, read } = await imported(
    'mkdir -p /etc/s/conf.d /var/www; adduser --system --no-create-home own; modprobe fuse || true',
    { 'usr/lib/sysusers.d/own.conf': 'u own - "Its own"\n' },
  );
  t.equal(setUp, undefined);
  t.notOk(existsSync(join(folder, 'set-up')));
  t.equal(read('out/lib/tmpfiles.d/ropkg-subject.conf'), 'd /etc/s/conf.d - - -\nd /var/www - - -\n');
  t.strictSame(readdirSync(join(folder, 'out/lib/sysusers.d')), ['own.conf'], 'a user is declared once');
});

t.test("a script that looks for what a dependency's set-up makes is recorded", async (t) => {
  const scripts = { postinst: '#!/bin/sh\nmake-key /etc/keys/key\n' };
  const maker = makeDeb({ name: 'maker', files: { 'etc/keys/README': '' }, scripts });
  const script = 'if [ -e /etc/keys/key ] || [ -e /etc/other/key ]; then ln -s keys/key /etc/own; fi';
  t.strictSame((await imported(script, {}, maker)).setUp.steps, ['a step that needs /etc/keys/key']);
});

t.test('chown tells a script that an account is missing', async (t) => {
  const { read } = await imported('mkdir /var/lib/s; chown s /var/lib/s || adduser --system --no-create-home s');
  t.match(read('out/lib/sysusers.d/ropkg-subject.conf'), /^u s /);
});

t.test('what a confined unit needs of /ro', async (t) => {
  const cases: [string, string[]][] = [
    ['NoExecPaths=/\nExecPaths=/usr/bin/a /usr/lib', ['ExecPaths=/ro']],
    ['NoExecPaths = /tmp \\\n  "-/"', ['ExecPaths=/ro']],
    ['NoExecPaths=/\nNoExecPaths=\nRootImage=a\nRootImage=', []],
    ['NoExecPaths=/tmp /var\n#NoExecPaths=/', []],
    ['ReadOnlyPaths=/\nTemporaryFileSystem=/var:ro', []],
    ['TemporaryFileSystem=/:ro\nBindReadOnlyPaths=/usr', ['BindReadOnlyPaths=/ro']],
    ['RootDirectory=/srv/jail\nNoExecPaths=+/', ['ExecPaths=+/ro', 'BindReadOnlyPaths=/ro']],
  ];
  for (const [unit, lines] of cases)
    t.strictSame(
      allowancesFor(parseUnit(unit)).map((setting) => setting.join('=')),
      lines,
      JSON.stringify(unit),
    );
});

t.test('systemd-tmpfiles is not shown what it would warn of', async (t) => {
  const texts = {
    'own.conf': 'd /var/log/a 0750 a a\n',
    'ropkg-a.conf': 'z /etc/a 2770 a a\nz "/etc/a/b c\\\\*" 0640 a a\nd /var/log/a - - -\nd /var/lib/both - - -\n',
    'ropkg-b.conf': 'd /var/lib/both 0700 b b\nd /run/b 0700 b b\nd /run/b/c - - -\n',
  };
  const files = Object.entries(texts).map(([name, text]) => ({ path: `/usr/lib/tmpfiles.d/${name}`, text }));
  const { shortened, refused } = divideLines(parseTmpfiles(files, {}).lines);
  t.strictSame(
    [...shortened].map(([name, lines]) => [name, lines.map(({ text }) => text)]),
    [['/usr/lib/tmpfiles.d/ropkg-a.conf', ['z /etc/a 2770 a a']]],
  );
  t.strictSame(
    refused.map(({ path, mode, user }) => [path, mode.value, user.value]),
    [['/etc/a/b c\\*', 0o640, 'a']],
  );
});

function treeOf(files: Record<string, string>): string {
  const top = scratch();
  for (const [path, content] of Object.entries(files))
    writeFileSync(join(makeFolder(dirname(join(top, path))), path.replace(/.*\//, '')), content);
  return top;
}

function filesIn(top: string): Record<string, string> {
  const paths = (readdirSync(top, { recursive: true }) as string[]).filter((path) =>
    lstatSync(join(top, path)).isFile(),
  );
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(top, path), 'utf8')]));
}

t.test("a script's changes are moved in, also if that was begun before", async (t) => {
  const top = treeOf({
    'etc/a': 'old',
    'etc/b': 'old',
    'etc/mine': 'mine',
    'etc/undone': 'simulated',
    'var/same': 's',
  });
  const changes = treeOf({
    'etc/a': 'new',
    'etc/b': 'new',
    'etc/mine': 'no',
    'etc/undone': 'o',
    'var/db/x': 'data',
    'var/same': 's',
  });
  const replaced = scratch();
  const { ino } = statSync(join(top, 'var/same'));
  const undone = new Map([['/etc/undone', join(treeOf({ original: 'o' }), 'original')]]);
  dropUnwantedChanges(changes, top, { undone, reserved: new Set(['/etc/mine']), started: fileTimeNow(scratch()) });
  renameSync(join(changes, 'etc/a'), join(top, 'etc/a'));
  moveIn(changes, top, replaced);
  t.strictSame(filesIn(top), {
    ...{ 'etc/a': 'new', 'etc/b': 'new', 'etc/mine': 'mine', 'etc/undone': 'simulated' },
    ...{ 'var/db/x': 'data', 'var/same': 's' },
  });
  t.strictSame(filesIn(replaced), { 'etc/b': 'old' });
  t.equal(statSync(join(top, 'var/same')).ino, ino, 'a file that a program may have open stays that file');
});

t.test('a file that was written while the script ran is not replaced', async (t) => {
  const rules = { undone: new Map(), reserved: new Set<string>(), started: Date.now() - 10_000 };
  const changes = treeOf({ 'var/db': 'stale' });
  dropUnwantedChanges(changes, treeOf({ 'var/db': 'newer' }), rules);
  t.strictSame(filesIn(changes), {});
  t.throws(() => dropUnwantedChanges(treeOf({ 'etc/passwd': 'stale' }), treeOf({ 'etc/passwd': 'newer' }), rules), {
    code: 'conflict',
    message: '/etc/passwd was changed while its script ran',
  });
});

t.test('that holds for a file written within the last millisecond too', async (t) => {
  const top = treeOf({ 'var/db': '' });
  const rules = { undone: new Map(), reserved: new Set<string>(), started: 0 };
  const changes = treeOf({ 'var/db': '' });
  let replaced = 0;
  for (let round = 0; round < 500; round++) {
    writeFileSync(join(changes, 'var/db'), 'stale');
    // After a stat, Linux 6.13 and later give the next change of a file its exact time.
    statSync(join(top, 'var/db'));
    writeFileSync(join(top, 'var/db'), 'newer');
    dropUnwantedChanges(changes, top, rules);
    if (existsSync(join(changes, 'var/db'))) replaced++;
  }
  t.equal(replaced, 0);
});
