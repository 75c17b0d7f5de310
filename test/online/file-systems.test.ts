/** Roots on file systems that lack something. They are mounted in namespaces of the test's own. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, fails, scratch, TestRoot } from '../support/cli';
import { compile, rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';
import '../support/trixie';

let mirror;
t.before(async () => {
  mirror = await (await rootWith('jq', 'figlet', 'dash')).mirror();
});

/** `script` mounts something at $at, and may use the folder $spare. */
async function rootOn(t, fuseMode, script) {
  const at = scratch();
  const spare = scratch();
  const user = await userRoot(t, fuseMode, `at=${at} spare=${spare} PATH=$PATH:/usr/sbin; ${script}`);
  const { prefix, program, env, asRoot } = user;
  const root = Object.assign(new TestRoot(join(at, 'root')), { prefix, program, env });
  // tap runs this before the namespace ends.
  t.teardown(async () => {
    await root.try(['daemon', 'stop']);
    await execute([...asRoot, 'umount', '--lazy', at]);
  });
  return Object.assign(root, { at });
}

const install = (root, ...names) => root.try(['install', ...mirror.flags, ...names]);
const OWNED = 'chown 65534:65534 $at; chmod 755 $at';
const COARSE = `truncate -s 200M $spare/disk; mke2fs -q -t ext4 -I 128 $spare/disk 2>/dev/null >&2
  mount -o loop $spare/disk $at; ${OWNED}`;
/** As on NFS, attributes are cached, and a file that is deleted while it is open stays under a hidden name. */
const remote = (options = '') => `chown 65534:65534 $spare; ${options} bindfs $spare $at`;
/** bindfs then answers link() as a file system without hard links does. */
const NO_LINKS = '#include <errno.h>\nint link(const char *a, const char *b) { errno = EPERM; return -1; }';

function library(source) {
  const path = join(scratch(), 'preload.so');
  writeFileSync(path, compile(source, '-shared', '-fPIC'));
  return path;
}

async function checkLifeCycle(t, root) {
  hasFields(t, await install(root, 'jq', 'dash'), { status: 0 });
  t.equal(await root.ok('run', 'jq', '-n', '1'), '1\n');
  hasFields(t, await install(root, 'figlet'), { status: 0 });
  t.match(await root.ok('run', '--host', 'figlet', '-f', 'banner', 'hi'), '#');
  await root.ok('rollback');
  fails(t, await root.try(['run', 'dash', '-c', 'figlet hi']), /figlet: not found/, 127);
  await root.ok('gc', '--keep', '1', '--caches');
  hasFields(t, await root.json('verify'), { ok: true });
  t.equal(await root.ok('run', 'jq', '-n', '2'), '2\n');
}

for (const [way, mode] of [
  ['with FUSE', '666'],
  ['without FUSE', '600'],
]) {
  t.test(`times in whole seconds, ${way}`, async (t) => checkLifeCycle(t, await rootOn(t, mode, COARSE)));
  t.test(`a file system in user space, ${way}`, async (t) => checkLifeCycle(t, await rootOn(t, mode, remote())));
}

t.test('with times in whole seconds, an edit in the same second as the last is seen', async (t) => {
  const root = await rootOn(t, '666', COARSE);
  await install(root, 'dash');
  const script = `cd ${root.at}; mkdir work; cd work
    for n in 1 2 3 4 5 6 7 8; do
      printf 'packages = ["dash"]\\n[env]\\nN = "%s"\\n' $n >ropkg.toml; "$0" --root ${root.path} run dash -c 'printf $N'
    done`;
  await root.ok('repo', 'add', 'main', mirror.folder, '--key', mirror.key);
  const result = await execute([...root.prefix, 'sh', '-ec', script, root.program], { env: root.env });
  hasFields(t, result, { status: 0, stdout: '12345678' });
});

t.test('without hard links, only unpacking is refused', async (t) => {
  const root = await rootOn(t, '666', remote(`LD_PRELOAD=${library(NO_LINKS)}`));
  await checkLifeCycle(t, root);
  const refusal = `the fuse file system at ${root.at} has no hard links, which rules out running without FUSE`;
  const env = { ROPKG_FUSE: '0' };
  fails(t, await root.try(['run', 'jq'], { env }), new RegExp(`${refusal}\n {2}hint: set ROPKG_ROOT`));
  hasFields(t, await root.try(['doctor'], { env }), { status: 1, stdout: new RegExp(`FAIL +/dev/fuse +${refusal}`) });
});

t.test('with noexec, only unpacking is refused', async (t) => {
  const root = await rootOn(t, '666', `mount -t tmpfs -o noexec none $at; ${OWNED}`);
  await checkLifeCycle(t, root);
  fails(
    t,
    await root.try(['run', 'jq'], { env: { ROPKG_FUSE: '0' } }),
    /the tmpfs file system at \S+ is mounted noexec/,
  );
});

t.test('a disk that is too small for the copies keeps none', async (t) => {
  const root = await rootOn(t, '600', `mount -t tmpfs -o size=12m none $at; ${OWNED}`);
  hasFields(t, await install(root, 'jq'), { status: 0 });
  fails(t, await root.try(['run', 'jq']), /cannot unpack the packages into \S+: no space left on device\n/);
  t.equal((await execute([...root.prefix, 'find', root.unpacked, '-type', 'f'])).stdout, '');
});

for (const [umask, fault] of [
  ['022', 'has no symlinks, which rules out a root'],
  ['000', 'may take owners and modes from its mount options'],
])
  t.test(`exFAT with the umask ${umask} is refused by name`, async (t) => {
    const script = `truncate -s 64M $spare/disk; mkfs.exfat $spare/disk >&2
      mount -t exfat-fuse -o loop,allow_other,uid=65534,gid=65534,umask=${umask} $spare/disk $at >&2`;
    const root = await rootOn(t, '666', script);
    const refusal = new RegExp(`the fuseblk file system at ${root.at} ${fault}`);
    for (const _ of ['first', 'again']) fails(t, await install(root, 'jq'), refusal);
    const { stdout, stderr } = await root.try(['doctor']);
    t.match(stdout + stderr, refusal);
  });

/** What an NFS client answers when the server's lock service is down. */
const NO_LOCKS = `#define _GNU_SOURCE
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>
enum { F_OFD_SETLK = 37 };
int fcntl(int fd, int command, long argument) {
  return command == F_OFD_SETLK ? (errno = ENOLCK, -1) : syscall(SYS_fcntl, fd, command, argument);
}
int fcntl64(int fd, int command, long argument) { return fcntl(fd, command, argument); }`;

t.test('without locks, a root is refused by name', async (t) => {
  const root = new TestRoot();
  root.env = { LD_PRELOAD: library(NO_LOCKS) };
  fails(t, await install(root, 'jq'), /the \S+ file system at \S+ has no working locks, which rules out a root\n/);
});
