// With a daemon, the quick verbs are carried out by a process that has started beforehand.
import { readdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import t from 'tap';
import { ignoring } from '../../base/errors';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { userRoot } from '../support/namespaces';
import { addPackage } from '../support/packages';
import { serveFolder } from '../support/server';

let mirror;
t.before(async () => {
  const source = new TestRoot();
  for (const name of ['first', 'second', 'third']) await addPackage(source, { name });
  mirror = await source.mirror();
});

const linkOf = (pid, fd) => ignoring(['ENOENT', 'EACCES', 'ESRCH'], () => readlinkSync(`/proc/${pid}/fd/${fd}`));
const readIfThere = (path) => ignoring(['ENOENT', 'ESRCH'], () => readFileSync(path, 'utf8')) ?? '';
const isRunning = (pid) => linkOf(pid, 2) !== undefined;

/** It writes to the daemon's log. It is ready once it has the last addon, and sleeps. */
async function spareOf(root) {
  const isIdle = (pid) => /^\d+ \(.*\) S /.test(readIfThere(`/proc/${pid}/stat`));
  const isSpare = (pid) =>
    linkOf(pid, 2)?.startsWith(root.path) &&
    readIfThere(`/proc/${pid}/cmdline`).includes('--spare') &&
    readIfThere(`/proc/${pid}/maps`).includes('squashfs.node') &&
    isIdle(pid);
  let found;
  await eventually(() => (found = readdirSync('/proc').filter(Number).find(isSpare)), 'a spare process');
  return Number(found);
}

/** Whether the call used the spare up. */
async function usesSpare(root, call) {
  const pid = await spareOf(root);
  await call();
  return linkOf(pid, 2)?.startsWith(root.path) !== true;
}

async function withDaemon(t, root = new TestRoot()) {
  await root.ok('install', ...mirror.flags, 'first');
  await root.ok('run', '--host', 'first');
  t.teardown(() => root.try(['daemon', 'stop']));
  await root.ok('list');
  return root;
}

for (const who of ['this user', 'a user without root']) {
  t.test(`as ${who}, each verb gives what it gives with no daemon`, async (t) => {
    const root = await withDaemon(t, who === 'this user' ? undefined : await userRoot(t));
    for (const args of [
      ['list', '--json'],
      ['search', ...mirror.flags, 'second'],
      ['install', '--dry-run', ...mirror.flags, 'secnod'],
      ['add', '--global', 'first'],
      ['list', '--no-such-flag'],
    ]) {
      const cold = await root.try(args, { env: { ROPKG_DAEMON: '0' } });
      t.ok(await usesSpare(root, async () => t.same(await root.try(args), cold)), args.join(' '));
    }
  });
}

t.test("it has the caller's folder, variables and umask, and keeps none for the next call", async (t) => {
  const root = await withDaemon(t, await userRoot(t));
  const relative = ['--repo', basename(mirror.folder), '--key', mirror.key];
  const { prefix } = root;
  root.prefix = [...prefix, 'sh', '-c', 'cd "$0" && umask 077 && exec "$@"', dirname(mirror.folder)];
  const install = async () =>
    hasFields(t, await root.try(['install', ...relative, 'second'], { env: { ROPKG_DEBUG: '1' } }), {
      status: 0,
      stderr: /^debug 0\.\d+ /,
    });
  t.ok(await usesSpare(root, install));
  const image = root.stored().find((file) => /^second.*squashfs$/.test(file));
  t.equal(statSync(join(root.images, image)).mode & 0o077, 0);
  root.prefix = prefix;
  t.ok(await usesSpare(root, async () => t.equal((await root.try(['list'])).stderr, '')));
});

t.test('a caller with other rights, limits or descriptors starts its own', async (t) => {
  const root = await withDaemon(t);
  for (const prefix of [
    ['setpriv', '--no-new-privs'],
    ['unshare', '--map-current-user', '--mount'],
    ['prlimit', '--fsize=1000000:'],
    ['nice', '-n', '1'],
  ]) {
    const other = Object.assign(new TestRoot(root.path), { prefix });
    t.notOk(await usesSpare(root, async () => t.same(await other.listed(), ['first 1.0'])), prefix.join(' '));
  }
  const token = join(scratch(), 'token');
  writeFileSync(token, 'a-token-of-some-length');
  const piped = Object.assign(new TestRoot(root.path), { prefix: ['sh', '-c', 'exec "$@" 7<"$0"', token] });
  t.notOk(await usesSpare(root, () => piped.ok('search', ...mirror.flags, '--token-file', '/dev/fd/7', 'second')));
});

t.test('it ends with the caller, and the caller with it', async (t) => {
  const root = await withDaemon(t);
  const server = await serveFolder(t, mirror.folder, ({ isImage }) => isImage);
  const startStalled = async () => {
    const pid = await spareOf(root);
    server.log = [];
    const running = root.start(['install', '--repo', server.url, '--key', mirror.key, 'third']);
    await eventually(() => server.log.some(({ path }) => path.endsWith('.squashfs')), 'the download');
    return { pid, running };
  };
  const interrupted = await startStalled();
  t.equal((await interrupted.running.stop('SIGINT')).signal, 'SIGINT');
  await eventually(() => !isRunning(interrupted.pid), 'the spare to end', 5000);
  const killed = await startStalled();
  process.kill(killed.pid, 'SIGKILL');
  fails(t, await killed.running.finished, /the process that did this command's work was killed/);
  t.same(await root.listed(), ['first 1.0']);
});

t.test('one that is stuck is passed over, and the last leaves with its daemon', async (t) => {
  const root = await withDaemon(t);
  const stuck = await spareOf(root);
  process.kill(stuck, 'SIGSTOP');
  t.match(await root.ok('install', ...mirror.flags, 'second'), /\+ second/);
  await root.ok('remove', 'second');
  process.kill(stuck, 'SIGCONT');
  await eventually(() => !isRunning(stuck), 'the stuck one to end');
  t.same(await root.listed(), ['first 1.0'], 'it has not carried the call out');
  const last = await spareOf(root);
  await root.ok('daemon', 'stop');
  await eventually(() => !isRunning(last), 'the spare to end');
});
