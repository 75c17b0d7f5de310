/** A project's tasks, variables and services, through the real program. Each project has the host's tools and no packages. */
import { chmodSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { servicesFolder, stateFolder } from '../../system/config/data-folders';
import { findProcess } from '../../system/services/processes';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, ROPKG, scratch, start, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

t.jobs = 4;

/** They share a daemon. Its path has a space, as a home folder's may. */
const root = new TestRoot(join(scratch(), 'the root'));
t.teardown(() => root.ok('down', '--all'));

/** In the files here, `%{` stands for the start of a reference. */
function project(text, name = 'app') {
  const cwd = makeFolder(join(scratch(), name));
  const file = join(cwd, 'ropkg.toml');
  const write = (text) => writeFileSync(file, `format = 2\nview = "host"\n${text.replaceAll('%{', '${')}\n`);
  const run = (args, options = {}) => root.try(args, { cwd, ...options });
  const ok = async (...args) => {
    const { status, stdout, stderr } = await run(args);
    if (status !== 0) throw new Error(`ropkg ${args.join(' ')} gave status ${status}: ${stderr}`);
    return stdout;
  };
  const state = stateFolder(root, file);
  const read = (name) => (existsSync(join(state, name)) ? readFileSync(join(state, name), 'utf8') : '');
  const pids = () => read('pids').split('\n').filter(Boolean).map(Number);
  const listed = async () => JSON.parse(await ok('services', '--json')).services;
  write(text);
  return { cwd, file, state, write, run, ok, read, pids, listed };
}

const isRunning = (pid) => findProcess(pid)?.isZombie === false;

t.test('a task runs in the project folder, with its arguments, status and variables', async (t) => {
  const { cwd, state, run, ok } = project(
    `path = ["tools"]
    env-file = ".env"
    [env]
    BOTH = "%{WHO:-nobody}+%{A}"
    MORE = "%{MORE:-}x"
    [tasks]
    show = 'echo "$PWD $BOTH"; own'
    echo = "echo task"
    fail = "cat; exit 7; true"
    loop = "for i in 1; do test -d %{STATE} && echo %{STATE}; done"
    "call:again" = '"$SELF" --root "$OF" run -- printenv MORE'`,
    "it's: a\nfolder",
  );
  writeFileSync(join(cwd, '.env'), 'A=1\n');
  writeFileSync(join(makeFolder(join(cwd, 'tools')), 'own'), `#!/bin/sh\nprintf '<%s>' "$@"\n`);
  chmodSync(join(cwd, 'tools/own'), 0o755);
  const below = { cwd: makeFolder(join(cwd, 'below')) };
  const shown = await run(['run', 'show', 'a b', '$(id)', '--json', ''], below);
  hasFields(t, shown, { status: 0, stdout: `${cwd} nobody+1\n<a b><$(id)><--json><>`, stderr: '' });
  t.equal((await run(['run', 'show', '2'], { env: { WHO: 'me' } })).stdout, `${cwd} me+1\n<2>`);
  writeFileSync(join(cwd, '.env'), 'A=2\n');
  t.equal((await run(['run', 'show'], { env: { WHO: 'me' } })).stdout, `${cwd} me+2\n<>`);
  t.equal(await ok('run', 'echo', 'x'), 'task x\n');
  t.equal(await ok('run', '--', 'echo', 'x'), 'x\n');
  t.equal(await ok('run', 'own', 'y'), '<y>');
  hasFields(t, await run(['run', 'fail'], { input: 'typed' }), { status: 7, stdout: 'typed' });
  t.equal(await ok('run', 'loop'), `${state}\n`);
  t.equal((await run(['run', 'call:again'], { env: { SELF: ROPKG, OF: root.path } })).stdout, 'x\n');
  fails(t, await run(['run', 'loop', 'x']), /the task loop takes no arguments/, 2);
  fails(t, await run(['run', 'shwo']), /shwo: it is no task of.*did you mean show\? All the tasks are show, echo/s);
  t.match(await ok('tasks'), /^show +echo "\$PWD \$BOTH"; own\necho +echo task\n/);
  t.equal((await execute([ROPKG, '--complete', 'run', '--root', root.path, 'cal'], { cwd })).stdout, 'call:again\n');
  rmSync(join(cwd, '.env'));
  fails(t, await run(['run', 'show']), /env.BOTH needs the variable A, which is not set/);
});

t.test('a task needs a shell, which a view of packages alone may lack', async (t) => {
  const { file, run } = project('');
  writeFileSync(file, '[tasks]\nwhere = "echo $ROPKG_SANDBOX"\n');
  hasFields(t, await run(['run', 'where']), { status: 0, stdout: 'host\n', stderr: /no package of the project has/ });
  fails(t, await run(['run', '--pure', '--locked', 'where']), /has \/bin\/sh, and --locked adds none/);
});

t.test('up sets up once, restarts what has changed, and down keeps the data', async (t) => {
  const service = (word) => `env-file = ".env"
    [services.db]
    setup = "echo ran >>%{STATE}/setups"
    command = "echo $$ >>%{STATE}/pids; echo ${word} $A; exec sleep 600"
    ready = "kill -0 $(tail -n1 %{STATE}/pids)"`;
  const { cwd, file, state, write, run, ok, read, pids, listed } = project(service('one'));
  writeFileSync(join(cwd, '.env'), 'A=1\n');
  fails(t, await run(['up']), /ropkg.toml is not allowed/, 2);
  await ok('allow');
  fails(t, await run(['up', 'bd']), /has no service bd\n.*did you mean db\? its services are db/);
  const both = await Promise.all([ok('up'), ok('up', 'db')]);
  t.strictSame(both.sort(), ['Started db\n', 'db is already running\n']);
  hasFields(t, await listed(), [{ name: 'db', state: 'running', pid: pids()[0], reason: null }]);

  writeFileSync(join(cwd, '.env'), 'A=2\nBASH_ENV=/dev/null\n');
  fails(t, await run(['up']), /env-file of .* sets BASH_ENV to what is not allowed/, 2);
  writeFileSync(join(cwd, '.env'), 'A=2\n');
  hasFields(t, JSON.parse(await ok('up', '--json')), { project: file, state, services: [{ action: 'restarted' }] });
  t.strictSame(pids().map(isRunning), [false, true]);
  t.equal(await ok('services', 'db', '--logs'), 'one 2\n');

  await addPackage(root, { name: 'extra' });
  write(`packages = ["extra"]\n${service('one')}`);
  await ok('allow');
  t.equal(await ok('up', '--dry-run'), 'Would restart db\n');
  t.equal(await ok('up'), 'Restarted db\n');
  t.equal(await ok('down', '--dry-run'), 'Would stop db\n');
  write('broken [');
  t.equal(await ok('down', 'db'), 'Stopped db\n');
  t.strictSame(pids().map(isRunning), [false, false, false]);
  t.equal(await ok('down'), 'Nothing to stop\n');
  t.equal(read('setups'), 'ran\n');
  await ok('down', '--delete-state');
  t.notOk(existsSync(state));
});

const SPAWNER = `[services.many]
  stop-timeout = 1
  command = '''
    note='echo $$ >>"$ROPKG_STATE/pids"; exec env -i sleep 600'
    (setsid sh -c "$note" &)
    sh -c "trap '' TERM; $note" &
  '''
  ready = "test $(cat %{STATE}/pids | wc -l) = 2"`;

t.test('down ends processes that have daemonized or ignore SIGTERM, with no file left', async (t) => {
  const { file, ok, pids } = project(SPAWNER);
  await ok('allow');
  await ok('up');
  t.strictSame(pids().map(isRunning), [true, true]);
  rmSync(file);
  hasFields(t, JSON.parse(await ok('down', '--json')), { stopped: [{ project: file, name: 'many' }] });
  t.strictSame(pids().map(isRunning), [false, false]);
});

t.test('after its keeper was killed, down ends the service, and no stranger with a recorded id', async (t) => {
  const { file, write, ok, pids, listed } = project(SPAWNER);
  await ok('allow');
  await ok('up');
  const path = join(servicesFolder(root, file), 'many/status.json');
  const status = JSON.parse(readFileSync(path, 'utf8'));
  process.kill(status.keeper.pid, 'SIGKILL');
  await eventually(() => !isRunning(status.keeper.pid), 'the end of the keeper');
  const stranger = start(['sleep', '600']);
  t.teardown(() => stranger.stop());
  status.keeper.pid = stranger.child.pid;
  writeFileSync(path, JSON.stringify(status));
  write('');
  hasFields(t, await listed(), [{ name: 'many', state: 'failed', reason: /looked after it has ended/ }]);
  t.equal(await ok('down'), 'Stopped many\n');
  t.strictSame([...pids(), stranger.child.pid].map(isRunning), [false, false, true]);
});

t.test('a setup that failed or was interrupted runs again', async (t) => {
  const { cwd, run, ok, pids, listed } = project(`[services.db]
    setup = "echo $$ >>%{STATE}/pids; echo preparing; . ./next"
    command = "sleep 600"`);
  await ok('allow');
  writeFileSync(join(cwd, 'next'), 'exit 3');
  fails(t, await run(['up']), /service db: its setup ended with status 3\n {2}\| preparing\n/);
  writeFileSync(join(cwd, 'next'), 'sleep 600');
  const waiting = run(['up']);
  await eventually(() => pids().length === 2, 'the second setup');
  hasFields(t, await listed(), [{ state: 'setting-up' }]);
  await ok('down');
  fails(t, await waiting, /it was stopped before it was ready/);
  const killed = root.start(['up'], { cwd });
  await eventually(() => pids().length === 3, 'the third setup');
  await killed.stop('SIGKILL');
  await eventually(() => !pids().some(isRunning), 'the end of that setup');
  writeFileSync(join(cwd, 'next'), 'true');
  t.equal(await ok('up'), 'Started db\n');
  t.equal(pids().length, 4);
});

t.test('a service that never gets ready is stopped, and its log is shown', async (t) => {
  const { run, ok, pids } = project(`[services.slow]
    command = "echo $$ >%{STATE}/pids; echo warming up; exec sleep 600"
    ready = "test -e %{STATE}/pids && sleep 600"`);
  await ok('allow');
  const result = await run(['up', '--timeout', '2', '--json']);
  hasFields(t, JSON.parse(result.stderr).error, {
    code: 'tool-failed',
    message: 'cannot start the service slow: it was not ready within 2 seconds',
    output: ['warming up'],
  });
  t.strictSame(pids().map(isRunning), [false]);
  fails(t, await run(['up', '--timeout', 'soon']), /--timeout must be a time/, 2);
});

t.test('a port that is taken is noticed, though its holder answers `ready`', async (t) => {
  const other = createServer((socket) => socket.on('error', () => {}).end());
  await new Promise<void>((resolve) => other.listen(0, '127.0.0.1', resolve));
  t.teardown(() => other.close());
  const { port } = other.address() as { port: number };
  const { run, ok } = project(`[services.web]
    command = '''perl -MIO::Socket -e 'IO::Socket::INET->new(LocalAddr => "127.0.0.1:${port}", Listen => 1) or die "$!\\n"' '''
    ready = "bash -c ': </dev/tcp/127.0.0.1/${port}'"`);
  await ok('allow');
  fails(t, await run(['up']), /ended with status \d+, and another process answers.*\n {2}\| Address already in use\n/);
});

t.test("a project with services has its own folder for a server's socket, which its shims see", async (t) => {
  const declared = 'd /run/ropkg-test-server 2775 server server\nd /run/ropkg-test-system 755 root root\n';
  const files = { 'out/lib/tmpfiles.d/server.conf': declared, 'bin/server': '#!/bin/sh\nexec "$@"\n' };
  await addPackage(root, { name: 'server', files: { ...files, 'out/bin/server': files['bin/server'] } });
  const { cwd, ok } = project(`packages = ["server"]
    path = ["tools"]
    [services.server]
    command = "server sleep 600"`);
  const { bin } = JSON.parse(await ok('allow', '--json'));
  await ok('run', 'server', 'touch', '/var/run/ropkg-test-server/socket');
  const script = 'ls -d /run/ropkg-test-*/* /run/ropkg-test-*; echo "$PATH" | cut -d: -f1';
  const seen = await execute([join(bin, 'server'), 'sh', '-c', script]);
  t.equal(seen.stdout, `/run/ropkg-test-server\n/run/ropkg-test-server/socket\n${cwd}/tools\n`);
  t.notOk(existsSync('/run/ropkg-test-server'));
});

t.test("a project's data follows a rename of its folder, also after gc", async (t) => {
  const { cwd, ok } = project('[tasks]\nsave = "echo kept >%{STATE}/data"\nload = "cat %{STATE}/data"');
  await ok('run', 'save');
  renameSync(cwd, `${cwd}-new`);
  await root.ok('gc', '--caches');
  hasFields(t, await root.try(['run', 'load'], { cwd: `${cwd}-new` }), { status: 0, stdout: 'kept\n' });
});
