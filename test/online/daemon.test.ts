import { cpSync, existsSync, readFileSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, scratch, start, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';

let mirror;
t.before(async () => {
  mirror = await (await rootWith('dash', 'jq')).mirror();
});

async function rootWithJq(root = new TestRoot()) {
  await root.ok('install', ...mirror.flags, 'dash', 'jq');
  const shim = (name, ...args) =>
    start([...root.prefix, join(root.path, 'bin', name), ...args], { env: root.env, interactive: true });
  return Object.assign(root, { shim, jq: (...args) => shim('jq', '-n', ...args).finished });
}

const daemonsOf = (root) =>
  tool(['ps', '-ewwo', 'pid,args'])
    .split('\n')
    .filter((line) => line.includes(`start.js --serve-views ${root.path} `))
    .map((line) => Number.parseInt(line, 10));
const works = { status: 0, stdout: '1\n', stderr: '' };

t.test('calls that come at once leave one daemon, which goes when it is idle', async (t) => {
  const root = await rootWithJq(await userRoot(t));
  const script = `seq 300 | xargs -P 50 -n 1 ${root.path}/bin/jq -n | sort -nu | wc -l`;
  const mounts = () => tool([...root.prefix, 'grep', '-c', '', '/proc/self/mountinfo']);
  const before = Number(mounts());
  const env = { ...root.env, ROPKG_DAEMON_IDLE: '4' };
  hasFields(t, await execute([...root.prefix, 'sh', '-c', script], { env }), {
    status: 0,
    stdout: '300\n',
    stderr: '',
  });
  t.equal(daemonsOf(root).length, 1);
  await eventually(() => daemonsOf(root).length === 0, 'the daemon to leave');
  t.ok(Number(mounts()) <= before, 'no mount is left');
});

t.test('a warm call starts no Node, until something that its plan rests on changes', async (t) => {
  const root = await rootWithJq();
  const project = scratch();
  const cwd = makeFolder(join(project, 'src'));
  const traced = async () => {
    const log = join(scratch(), 'log');
    const strace = ['strace', '-f', '-b', 'execve', '-e', 'trace=execve', '-o', log];
    const { stdout } = await execute([...strace, root.program, '--root', root.path, 'run', 'sh', '-c', 'echo $X'], {
      cwd,
    });
    return { stdout, planned: readFileSync(log, 'utf8').includes('start.js') };
  };
  t.strictSame(await traced(), { stdout: '\n', planned: true });
  t.strictSame(await traced(), { stdout: '\n', planned: false });
  for (const value of ['first', 'other']) {
    writeFileSync(join(project, 'ropkg.toml'), `packages = ["dash"]\n[env]\nX = "${value}"\n`);
    t.strictSame(await traced(), { stdout: `${value}\n`, planned: true });
    t.strictSame(await traced(), { stdout: `${value}\n`, planned: false });
  }
  rmSync(join(project, 'ropkg.toml'));
  t.strictSame(await traced(), { stdout: '\n', planned: true });
  t.strictSame(await traced(), { stdout: '\n', planned: false });
});

t.test('shims follow the generation', async (t) => {
  const root = await rootWithJq();
  const hasJq = async () => (await root.shim('dash', '-c', 'ls /ro/.commands | grep -cx jq').finished).stdout;
  t.equal(await hasJq(), '1\n');
  await root.ok('remove', 'jq');
  t.equal(await hasJq(), '0\n');
  symlinkSync(ownFile('build/Release/ropkg'), join(root.path, 'bin/jq'));
  fails(t, await root.jq('1'), /cannot run jq: the package that had it is no longer installed/, 127);
  await root.ok('rollback');
  hasFields(t, await root.jq('1'), works);
  rmSync(root.image((await root.json('info', 'jq')).fullName));
  hasFields(t, await root.jq('1'), { status: 0, stdout: '1\n', stderr: /repaired jq-/ });
});

t.test('a daemon that is stopped or dead holds no command up', async (t) => {
  const root = await rootWithJq();
  await root.jq('1');
  const [first] = daemonsOf(root);
  process.kill(first, 'SIGSTOP');
  hasFields(t, await root.jq('1'), works);
  t.same(daemonsOf(root), [first]);
  process.kill(first, 'SIGKILL');
  hasFields(t, await root.jq('1'), works);
  hasFields(t, await root.json('daemon', 'status'), { running: true, daemons: [{ answers: true, current: true }] });
});

t.test('a daemon that does not answer is done without, and can be ended', async (t) => {
  const root = await rootWithJq();
  await root.jq('1');
  const [pid] = daemonsOf(root);
  const script = `-ex 'echo held\\n' -ex 'shell read line'`;
  const holder = start(
    ['sh', '-c', `exec gdb -q -nx -batch -iex 'set auto-solib-add off' --readnever -p ${pid} ${script} 2>&1`],
    { interactive: true },
  );
  t.teardown(() => holder.stop('SIGKILL'));
  await eventually(() => holder.seen.stdout.includes('held'), 'the debugger to hold the daemon');
  hasFields(t, await root.jq('1'), { status: 0, stdout: '1\n', stderr: /the daemon does not answer/ });
  t.match(await root.ok('daemon', 'status'), /^Daemon \d+ does not answer/);
  t.match(await root.ok('daemon', 'stop'), /^Stopped daemon \d+\n$/);
  holder.child.stdin.end();
  await eventually(() => daemonsOf(root).length === 0, 'the daemon to end');
});

t.test('stop leaves running programs alone, and the daemon ends with the last', async (t) => {
  const root = await rootWithJq();
  const program = root.shim('dash', '-c', 'echo ready; read line; jq -n 1');
  await program.firstLine();
  t.match(await root.ok('daemon', 'stop', '--dry-run'), /^Would stop daemon/);
  t.match(await root.ok('daemon', 'stop'), /it serves the programs that are running until they end/);
  t.equal((await root.json('daemon', 'status')).running, false);
  program.child.stdin.end('\n');
  hasFields(t, await program.finished, { status: 0, stdout: 'ready\n1\n' });
  await eventually(() => daemonsOf(root).length === 0, 'the daemon to end');
});

t.test('another build of ropkg has a daemon of its own, and none outlives the root', async (t) => {
  const root = await rootWithJq();
  const copy = scratch();
  for (const name of ['dist', 'build/Release']) cpSync(ownFile(name), join(copy, name), { recursive: true });
  symlinkSync(ownFile('node_modules'), join(copy, 'node_modules'));
  utimesSync(join(copy, 'dist/modules.pack'), 1, 1);
  const other = Object.assign(new TestRoot(root.path), { program: join(copy, 'build/Release/ropkg') });
  for (const each of [other, root]) hasFields(t, await each.try(['run', 'jq', '-n', '1']), works);
  t.same((await root.json('daemon', 'status')).daemons.map(({ current }) => current).sort(), [false, true]);
  rmSync(root.path, { recursive: true });
  await eventually(() => daemonsOf(root).length === 0, 'both to leave');
  t.notOk(existsSync(root.path));
});

t.test('a wrong idle time is refused', async (t) => {
  const root = await rootWithJq();
  fails(
    t,
    await root.try(['run', 'jq'], { env: { ROPKG_DAEMON_IDLE: 'soon' } }),
    /ROPKG_DAEMON_IDLE must be a number/,
    2,
  );
});
