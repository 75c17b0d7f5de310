import { existsSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, scratch, start, TestRoot } from '../support/cli';
import { compile, makeArchive, offlineRoot, rootWith } from '../support/debs';
import { namespaceWithRo } from '../support/namespaces';
import { serveFolder } from '../support/server';
import '../support/trixie';

// Projects, gc, repair and expiry, as a real program sees them.

t.test("run and shell use a project's file, and gc keeps its packages", async (t) => {
  const { folder, key } = await (await rootWith('jq', 'dash')).mirror();
  const project = scratch();
  const file = join(project, 'ropkg.toml');
  writeFileSync(file, `packages = ["jq", "dash"]\n[repositories.main]\nurls = ["${folder}"]\nkey = "${key}"`);
  const root = new TestRoot();
  const cwd = makeFolder(join(project, 'src'));
  hasFields(t, await root.try(['run', 'jq', '-n', '1'], { cwd }), { status: 0, stdout: '1\n' });
  t.ok(existsSync(join(project, 'ropkg.lock')));
  t.same(await root.listed(), []);
  t.match(await root.ok('update', '--file', file), /^Nothing to do; \S+ropkg\.lock is up to date\n$/);
  t.same((await root.json('gc')).packages, []);
  rmSync(folder, { recursive: true });
  hasFields(t, await root.try(['shell'], { cwd, input: 'jq -n 2' }), { status: 0, stdout: '2\n' }, 'offline');
  fails(
    t,
    await root.try(['shell', '--no-project', '-p', 'nothing'], { cwd }),
    /cannot run with nothing: there is no such package/,
  );
  rmSync(project, { recursive: true });
  await root.ok('gc');
  t.same(root.stored(), []);
});

/** It waits for a byte from the file that it is given. With a second word, it first closes its descriptors. */
const WAITER = `#include <stdio.h>
#include <unistd.h>
int main(int count, char **words) {
  for (int fd = 3; count > 2 && fd < 100; fd++) close(fd);
  puts("ready"); fflush(stdout); putchar(fgetc(fopen(words[1], "r")));
}`;
// gc spares whatever any process names under /ro, so the closure has nothing that another test runs, not even libc.
const { sources } = makeArchive([
  { name: 'waiter', Depends: 'waiter-data', files: { 'usr/bin/waiter': compile(WAITER, '-static') } },
  { name: 'waiter-data', files: { 'usr/share/waiter/data': 'data' } },
]);
const running = (root, ...words) => [root.program, '--root', root.path, 'run', '-p', 'waiter', 'waiter', ...words];

for (const [how, mounts, command] of [
  ['run', false, running],
  ['run under a daemon, after closing its descriptors', true, (root, fifo) => running(root, fifo, 'close')],
  ['/ro/bin', true, (_, fifo) => ['/ro/bin/waiter', fifo]],
]) {
  t.test(`a program started by ${how} keeps its closure`, async (t) => {
    const root = offlineRoot();
    await root.ok('import', '--sources', sources, 'waiter');
    root.prefix = await namespaceWithRo(t);
    if (mounts) await root.serve(t, ['mount', '/ro']);
    const { closure } = await root.json('info', 'waiter');
    t.equal(closure.length, 2);
    const fifo = join(scratch(), 'fifo');
    await execute(['mkfifo', fifo]);
    const program = start([...root.prefix, ...command(root, fifo)]);
    await program.firstLine();
    await root.ok('remove', 'waiter');
    await root.ok('gc', '--keep', '0');
    t.same(
      closure.filter((each) => !existsSync(root.image(each))),
      [],
    );
    writeFileSync(fifo, '7');
    hasFields(t, await program.finished, { status: 0, stdout: 'ready\n7' });
    await eventually(
      async () => (await root.ok('gc')) && root.stored().length === 0,
      'gc to take them once it has ended',
    );
  });
}

t.test('run repairs what it needs, or refuses to start', async (t) => {
  const { folder, flags } = await (await rootWith('jq')).mirror();
  const root = new TestRoot();
  await root.ok('install', ...flags, 'jq');
  const image = root.image((await root.json('info', 'libjq1')).fullName);
  truncateSync(image);
  hasFields(t, await root.try(['run', 'jq', '-n', '1']), { status: 0, stdout: '1\n', stderr: /repaired libjq1/ });
  truncateSync(image);
  rmSync(folder, { recursive: true });
  fails(t, await root.try(['run', 'jq', '-n', '1']), /libjq1-\S+ is damaged: its image has 0 bytes/);
});

t.test('an expired index is refused, and what is installed still runs', async (t) => {
  const publisher = await rootWith('jq');
  const { folder, key } = await publisher.mirror();
  const root = new TestRoot();
  await root.ok('repo', 'add', 'main', (await serveFolder(t, folder)).url, '--key', key);
  await root.ok('install', 'jq');
  await publisher.mirror(folder, '--expires', '0s');
  for (const verb of [['update'], ['install', 'libjq1']])
    fails(t, await root.try(verb), /cannot use the repository main: its index expired on 20\d\d-/);
  t.equal(await root.ok('run', 'jq', '-n', '1'), '1\n');
  t.match(await root.ok('apply'), /^Nothing to do/);
});
