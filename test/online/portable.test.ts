import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { blocksOf, followSteps, openShell, readPage, stepsOf } from '../support/manual';
import { bareSystem, makePortable } from '../support/portable';
import { serveFolder } from '../support/server';
import { makeKeys, writeSuite } from '../support/signed-archive';

const portable = makePortable('folder');
const shell = (root, script) => execute([...root.prefix, 'sh', '-ec', script]);

for (const fuse of [true, false])
  t.test(
    `with only BusyBox, ${fuse ? 'and' : 'and no'} /dev/fuse, it installs from a repository and runs`,
    async (t) => {
      const source = new TestRoot((await rootWith('jq')).path);
      const { at } = await source.serve(t, ['export', '--quiet', '--listen', '127.0.0.1:0']);
      const root = await bareSystem(t, portable, { fuse });
      await root.ok('install', '--repo', at, '--key', await source.key(), 'jq');
      t.equal(await root.ok('run', 'jq', '-n', '6*7'), '42\n');
      const typed = await shell(root, `eval "$('${root.program}' env sh)"; jq -n '"by name"'`);
      hasFields(t, typed, { status: 0, stdout: '"by name"\n', stderr: '' });
      t.equal((await shell(root, `ls '${root.state}'`)).stdout.includes('unpacked\n'), !fuse);
      await root.ok('daemon', 'stop');
    },
  );

t.test("the host's loader settings reach commands, and not ropkg's own Node", async (t) => {
  const root = new TestRoot((await rootWith('dash')).path);
  root.program = join(portable, 'bin/ropkg');
  const lib = scratch();
  symlinkSync('/dev/null', join(lib, 'libstdc++.so.6'));
  const env = { LD_LIBRARY_PATH: lib, LD_BIND_NOW: '1' };
  const result = await root.try(['run', 'dash', '-c', 'echo $LD_LIBRARY_PATH $LD_BIND_NOW'], { env });
  hasFields(t, result, { status: 0, stdout: `${lib} 1\n`, stderr: '' });
});

t.test('it makes the same images as the checkout', async (t) => {
  const checkout = await rootWith('jq');
  const root = new TestRoot();
  root.program = join(portable, 'bin/ropkg');
  await root.ok('import', 'jq');
  const digests = async (each) => (await each.json('list', '--all')).map(({ fullName, sha256 }) => fullName + sha256);
  const theirs = await digests(checkout);
  t.strictSame(
    (await digests(root)).filter((each) => !theirs.includes(each)),
    [],
  );
});

t.test('with only BusyBox, its own Node searches an archive through SQLite', async (t) => {
  const folder = scratch();
  const keys = makeKeys(t, 'archive');
  writeSuite(folder, 'sid', { main: [{ name: 'app', files: { 'usr/bin/launcher': 'text' } }] }, { keys });
  const { url } = await serveFolder(t, folder);
  const root = await bareSystem(t, portable, { fuse: false });
  const key = readFileSync(keys.keyring('archive'));
  await execute([...root.prefix, 'sh', '-c', 'cat >key.gpg'], { input: key });
  root.prefix.push(`ROPKG_DEBIAN_MIRROR=${url}`, 'ROPKG_DEBIAN_SUITE=sid', 'ROPKG_DEBIAN_KEYRING=key.gpg');
  t.equal(await root.ok('provides', 'launcher'), 'app  1.0  Debian  /usr/bin/launcher\n');
});

t.test('it says why it has no fuse-native driver', async (t) => {
  const root = new TestRoot();
  root.program = join(portable, 'bin/ropkg');
  const result = await root.try(['mount', '--driver', 'fuse-native', scratch()]);
  fails(t, result, /has no fuse-native driver, which needs the host's libfuse 2\n.*Leave out --driver/);
});

t.test('it has the AppArmor profile, and fits it to where it lies', async (t) => {
  const profile = tool([join(portable, 'bin/ropkg'), 'doctor', '--apparmor']);
  t.match(profile, ` "${portable}/build/Release/{ropkg,launch}" flags=(unconfined) {\n  userns,\n}\n`);
});

t.test('it has the licence of all that it brings', async (t) => {
  const licences = join(portable, 'build/Release/licences');
  t.strictSame(readdirSync(licences).sort(), ['common-licenses', 'debian.txt', 'node.txt', 'zstd.txt']);
  for (const name of ['libc6', 'libsquashfs1', 'bubblewrap', 'coreutils'])
    t.match(readFileSync(join(licences, 'debian.txt'), 'utf8'), `Debian's ${name} `);
  t.match(readFileSync(join(portable, 'dist/licences.txt'), 'utf8'), /\nundici [\d.]+ \(MIT\)\n\nMIT License/);
  t.match(readFileSync(join(portable, 'dist/licences.txt'), 'utf8'), /\nbetter-sqlite3 13[\d.]+ \(MIT\)\n/);
  t.equal(tool(['find', portable, '-name', 'node_modules']), '');
});

t.test('"Getting started" works as it says, up to the disk', async (t) => {
  const [beforeDisk] = readPage('docs/getting-started.md').split('## Boot a disk');
  const steps = stepsOf(beforeDisk);
  t.ok(steps.length > 10);
  await followSteps(t, await openShell(t, portable), steps);
});

t.test("the README's commands work", async (t) => {
  // The third block has make's targets, which run this test.
  const [tour, removal] = blocksOf(readPage('README.md'), 'sh').map((block) => block.split('\n').filter(Boolean));
  const session = await openShell(t, portable);
  await session.run(`mkdir project; printf 'test:\\n\\tpython3 -c "import numpy"\\n' >project/Makefile`);
  for (const command of [...tour, ...removal]) {
    if (command.startsWith('ropkg export')) await session.runUntil(command, /Serving .* at http:\/\/127\.0\.0\.1:7080/);
    else {
      const result = await session.run(command);
      t.equal(result.status, 0, command, result);
    }
  }
  t.ok(existsSync(join(session.home, 'project/app.tar')));
  t.notOk(existsSync(join(session.home, 'ropkg')) || existsSync(join(session.home, '.local/share/ropkg')));
});
