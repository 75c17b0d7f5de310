import {
  chmodSync,
  chownSync,
  copyFileSync,
  lchownSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { examine } from '../../base/fs/trust';
import { writerLocks } from '../../store/locking';
import { eventually, execute, fails, scratch, start, TestRoot, tool } from '../support/cli';
import { userRoot } from '../support/namespaces';
import { addPackage } from '../support/packages';

const OTHER = 4242;
const AS_OTHER = ['setpriv', `--reuid=${OTHER}`, `--regid=${OTHER}`, '--clear-groups'];
const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);
const withUmask = (mask) => ['sh', '-c', `umask ${mask}; exec "$@"`, 'sh'];

t.test('a path is trusted if no other user can change where it leads', async (t) => {
  const rows = [
    ['', undefined],
    [`chown ${OTHER} a/file`, 'a/file belongs to user 4242'],
    [`chown ${OTHER} a`, 'a belongs to user 4242'],
    ['chmod 777 a', 'every user can write to a'],
    ['chmod 1777 a', undefined],
    ['chmod 666 a/file', 'every user can write to a/file'],
    ['chmod 775 a', undefined],
    [`chgrp ${OTHER} a; chmod 775 a`, 'group 4242 can write to a'],
    ['mv a/file real; ln -s ../real a/file', undefined],
    [`mv a/file real; ln -s ../real a/file; chown -h ${OTHER} a/file`, 'a/file belongs to user 4242'],
    ['mkdir -m 777 b; mv a b; ln -s b/a a', 'every user can write to b'],
    ['mkdir -p b/c; mv a b; ln -s b/c d; ln -s d/../a a; chmod 777 b/a', 'every user can write to b/a'],
  ];
  for (const [script, doubt] of rows) {
    const cwd = scratch();
    tool(['sh', '-ec', `umask 022; mkdir a; touch a/file; ${script}`], { cwd });
    const verdict = examine(join(cwd, 'a/file'));
    t.same([verdict.exists, verdict.doubt?.replace(`${cwd}/`, '')], [true, doubt], script || 'our own');
  }
  const own = scratch();
  tool(['sh', '-ec', `chown ${OTHER}:${OTHER} .; chmod 775 .; ln -s loop loop`], { cwd: own });
  t.same(examine(own, { users: [0, OTHER] }), { exists: true }, "a user's private group");
  t.same(examine(join(own, 'loop'), { users: [0, OTHER] }), { exists: false });
});

/** The store has app 1 and 2. The project asks for app, and `lock` is a lock that holds it at 1. */
async function lockedToOld() {
  const root = new TestRoot();
  const folder = scratch();
  await addPackage(root, { name: 'app', version: '1' });
  await root.ok('install', 'app');
  await addPackage(root, { name: 'app', version: '2' });
  const file = join(folder, 'ropkg.toml');
  const lock = join(folder, 'ropkg.lock');
  writeFileSync(file, 'packages = ["app"]\nview = "host"\n');
  copyFileSync(join(root.config, 'system.lock'), lock);
  const run = (env = {}) => root.try(['run', 'app'], { cwd: folder, env });
  return { root, folder, file, lock, run };
}

t.test("another user's lock does not choose the program", async (t) => {
  const { root, folder, file, lock, run } = await lockedToOld();
  chmodSync(folder, 0o1777);
  t.equal((await run()).stdout, 'app 1\n');
  const planted = readFileSync(lock, 'utf8');
  chownSync(lock, OTHER, OTHER);
  t.match(await run(), { stdout: 'app 2\n', stderr: /passed over .*ropkg.lock belongs to user 4242/ });
  t.equal(readFileSync(lock, 'utf8'), planted);
  fails(t, await root.try(['apply', file]), /cannot trust .*ropkg.lock belongs to user 4242/);
  t.equal((await root.try(['apply', file], { env: { SUDO_UID: `${OTHER}` } })).status, 0);
  t.equal((await run({ ROPKG_TRUSTED: folder })).stdout, 'app 1\n');
  chownSync(file, OTHER, OTHER);
  t.match(await root.try(['apply', file]), { status: 0 }, 'naming a file trusts its owner');
});

t.test("another user's symlink or FIFO is no project, and blocks nothing", async (t) => {
  const { root, folder, file, lock, run } = await lockedToOld();
  await run();
  const cwd = scratch();
  symlinkSync(file, join(cwd, 'ropkg.toml'));
  lchownSync(join(cwd, 'ropkg.toml'), OTHER, OTHER);
  tool(['mkfifo', join(cwd, 'system.toml')]);
  const { stdout, stderr } = await root.try(['env', '--json'], { cwd });
  t.equal(JSON.parse(stdout).project, null);
  t.match(stderr, /ropkg.toml belongs to user 4242\. .*ROPKG_TRUSTED\n.*system.toml: it is not a regular file/);
  fails(t, await root.try(['allow', join(cwd, 'ropkg.toml')]), /cannot trust .* belongs to user 4242/);
  tool(['sh', '-ec', `rm ropkg.lock; mkfifo ropkg.lock; chown ${OTHER} ropkg.lock`], { cwd: folder });
  t.equal((await run()).stdout, 'app 2\n');
  t.match((await root.try(['gc'])).stderr, `${lock}: it is not a regular file`);
});

t.test("what a file names is not read if it is another user's", async (t) => {
  const root = new TestRoot();
  const cwd = scratch();
  makeFolder(join(cwd, 'recipe'));
  const rows = {
    'app.deb': 'debian = ["./app.deb"]',
    'apt.list': 'debian = [{ name = "app", sources = "apt.list" }]',
    'recipe/fix.patch': 'recipes = ["recipe"]',
    token: 'packages = ["app"]\n[repositories.team]\nurls = ["./none"]\nallow-unsigned = true\ntoken-file = "token"',
  };
  for (const [name, text] of Object.entries(rows)) {
    writeFileSync(join(cwd, name), 'text\n');
    chownSync(join(cwd, name), OTHER, OTHER);
    writeFileSync(join(cwd, 'ropkg.toml'), text);
    fails(t, await root.try(['run', 'app'], { cwd }), `${join(cwd, name)} belongs to user 4242`);
  }
});

t.test("another user's root is refused where they could have planted it", async (t) => {
  const named = new TestRoot();
  chownSync(makeFolder(named.path), OTHER, OTHER);
  t.equal((await named.try(['list'])).status, 0);
  const root = new TestRoot(scratch());
  chownSync(root.path, OTHER, OTHER);
  const result = await root.try(['list', '--json']);
  fails(t, result, /cannot trust the root .* belongs to user 4242/);
  t.equal(JSON.parse(result.stderr).error.code, 'untrusted');
  t.equal((await root.try(['list'], { env: { SUDO_UID: `${OTHER}` } })).status, 0);
});

t.test("inside a view, the user's project counts and another's does not", async (t) => {
  const root = await userRoot(t);
  root.prefix = [...root.prefix.slice(0, -AS_OTHER.length), ...AS_OTHER];
  await addPackage(root, { name: 'app' });
  const [own, foreign] = ['own', 'foreign'].map((name) => join(makeFolder(join(root.home, name)), 'ropkg.toml'));
  for (const file of [own, foreign]) writeFileSync(file, 'packages = ["app"]\n');
  tool(['chown', '-R', `${OTHER}:${OTHER}`, root.home]);
  chownSync(foreign, OTHER + 1, OTHER + 1);
  const script = 'cd own; "$@" remove app';
  const inner = ['sh', '-ec', script, 'sh', root.program, '--root', root.path];
  const { status, stderr } = await root.try(['run', '--host', '-p', 'app', ...inner]);
  t.equal(status, 0, stderr);
  t.notMatch(readFileSync(own, 'utf8'), /"app"/);
  t.match(
    (await root.try(['run', '--host', '-p', 'app', 'sh', '-c', 'cd foreign; "$@" env --json', ...inner.slice(3)]))
      .stderr,
    /passed over .*foreign\/ropkg.toml belongs to another user/,
  );
});

t.test("root's umask closes what is written outside the root, and nothing inside", async (t) => {
  const source = new TestRoot();
  const root = new TestRoot();
  const cwd = scratch();
  await addPackage(source, { name: 'app' });
  const { folder, key } = await source.mirror();
  root.prefix = withUmask('077');
  await root.ok('repo', 'add', 'team', folder, '--key', key);
  await root.ok('install', 'app');
  for (const args of [['init'], ['add', 'app'], ['mirror', 'out']])
    t.match(await root.try(args, { cwd }), { status: 0 });
  t.equal((await root.try(['run', 'sh', '-c', 'umask'], { cwd })).stdout, '0077\n');
  const user = await userRoot(t);
  const theirs = await execute([...user.prefix, user.program, '--root', root.path, 'run', '--host', 'app'], {
    env: user.env,
  });
  t.match(theirs, { status: 0, stdout: 'app 1.0\n' });
  const closed = tool([
    'find',
    root.path,
    '-type',
    'f,d',
    '!',
    '-perm',
    '-004',
    '!',
    '-name',
    '*.log',
    '-printf',
    '%P\n',
  ]);
  t.same(closed.trim().split('\n').sort(), ['etc/ropkg/signing-key.json', 'var/lib/ropkg/lock']);
  t.same(
    ['ropkg.toml', 'ropkg.lock', 'out', 'out/index'].map((name) => modeOf(join(cwd, name))),
    ['600', '600', '700', '600'],
  );
});

async function lockAsOther(t, path) {
  const script = 'import fcntl, sys; f = open(sys.argv[1]); fcntl.lockf(f, fcntl.LOCK_SH); print(flush=True); input()';
  const holder = start([...AS_OTHER, '/usr/bin/python3', '-c', script, path], { interactive: true });
  t.teardown(() => holder.stop());
  await holder.firstLine();
  return `process ${holder.child.pid} (python3) of user 4242`;
}

t.test('a user who keeps a lock is named, and not waited for without end', async (t) => {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, { name: 'unused' });
  for (const name of ['first', 'second']) await addPackage(root, { name });
  await root.ok('install', 'first');
  const { folder } = await root.mirror();
  const pinner = await lockAsOther(t, join(root.state, 'pins'));
  const locker = await lockAsOther(t, join(folder, '.lock'));
  await root.ok('install', 'second');
  const [gc, mirror] = await Promise.all([root.try(['gc', '--keep', '0', '--json']), root.try(['mirror', folder])]);
  t.match(gc.stderr, `is kept locked by ${pinner}`);
  t.same(JSON.parse(gc.stdout).generations, [1]);
  t.ok(root.stored().includes(`${fullName}.squashfs`));
  fails(t, mirror, `.lock is kept locked by ${locker}`);
});

t.test('a command that waits for a writer says who that is, and then goes on', async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'app' });
  const locks = writerLocks(root);
  locks.lock('store', 'exclusive');
  const waiting = root.start(['install', 'app']);
  await eventually(() => waiting.seen.stderr.includes(`locked by process ${process.pid} `), 'the note');
  locks.close();
  t.equal((await waiting.finished).status, 0);
});
