/** Where user namespaces are off, the error and `doctor` give the remedy for that system. */
import { writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { profileName } from '../../sandbox/apparmor';
import { type Machine, namespaceRefusal } from '../../sandbox/refusal';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot } from '../support/cli';
import { compile, rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';

const { EPERM, EACCES, EINVAL, ENOSPC, ENOMEM } = constants.errno;
const UBUNTU = { 'kernel.apparmor_restrict_unprivileged_userns': '1', 'kernel.unprivileged_userns_clone': '1' };
const file = `/etc/apparmor.d/${profileName()}`;

const CASES: [string, number, Partial<Machine> & { sysctls?: Record<string, string> }, string, string][] = [
  [
    'Ubuntu',
    EACCES,
    { sysctls: UBUNTU, label: 'unconfined' },
    'AppArmor allows them only to programs with a profile',
    `run \`ropkg doctor --apparmor | sudo tee ${file} && sudo apparmor_parser -r ${file}\`.`,
  ],
  [
    'Debian',
    EPERM,
    { sysctls: { 'kernel.unprivileged_userns_clone': '0' } },
    'kernel.unprivileged_userns_clone is 0',
    'run `echo kernel.unprivileged_userns_clone=1 | sudo tee /etc/sysctl.d/99-kernel.unprivileged_userns_clone.conf && sudo sysctl --system`.',
  ],
  [
    'Docker on Ubuntu',
    EPERM,
    { sysctls: UBUNTU, label: 'docker-default (enforce)', hasSeccompFilter: true, container: 'docker' },
    'a seccomp filter forbids them',
    '`--security-opt seccomp=unconfined --security-opt apparmor=unconfined',
  ],
  [
    'Docker without seccomp',
    EACCES,
    { sysctls: UBUNTU, label: 'docker-default (enforce)', container: 'docker' },
    'the AppArmor profile docker-default forbids them',
    '--security-opt apparmor=unconfined',
  ],
  [
    'Docker without either, on Ubuntu',
    EACCES,
    { sysctls: UBUNTU, label: 'unconfined', container: 'docker' },
    'AppArmor allows them only',
    "on the container's host, run `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`.",
  ],
  ['Kubernetes', EPERM, { hasSeccompFilter: true, container: 'kubernetes' }, 'a seccomp filter', 'securityContext'],
  ['a service', EPERM, { hasSeccompFilter: true }, 'a seccomp filter', 'RestrictNamespaces=no'],
  ['a chroot', EPERM, { isChroot: true }, 'none in a chroot', 'pivot_root'],
  [
    'no network namespaces',
    ENOSPC,
    { sysctls: { 'user.max_net_namespaces': '0' } },
    'user.max_net_namespaces is 0',
    'user.max_net_namespaces=15000',
  ],
  ['too many', ENOSPC, {}, 'the limit on their number or depth is reached', 'raise user.max_user_namespaces'],
  ['a kernel without them', EINVAL, { hasUserNamespaces: false }, 'built without them', 'CONFIG_USER_NS'],
  [
    'another failure',
    ENOMEM,
    { sysctls: UBUNTU, label: 'unconfined' },
    'cannot make a user namespace: the reason',
    'if this is Docker',
  ],
];

for (const [name, errno, { sysctls = {}, ...facts }, message, hint] of CASES)
  t.test(name, async (t) => {
    const error = namespaceRefusal(errno, 'the reason', {
      sysctl: (each) => sysctls[each],
      label: undefined,
      hasSeccompFilter: false,
      hasUserNamespaces: true,
      isChroot: false,
      container: undefined,
      ...facts,
    });
    t.match(error.message, message);
    t.match(error.hint, hint);
  });

async function checkBoth(t, root, pattern) {
  for (const flags of [[], ['--pure']]) fails(t, await root.try(['run', ...flags, 'jq']), pattern);
  const findings = JSON.parse((await root.try(['doctor', '--json'])).stdout);
  for (const name of ['namespaces', 'bwrap']) {
    const { ok, detail, hint } = findings.find(({ check }) => check === name);
    t.equal(ok, false);
    t.match(`error: ${detail}\n  hint: ${hint}\n`, pattern);
  }
}

t.test('with a real limit of 0', async (t) => {
  const root = new TestRoot((await rootWith('jq')).path);
  const script = 'echo 0 >/proc/sys/user/max_user_namespaces; exec setpriv --bounding-set=-all "$@"';
  root.prefix = ['unshare', '--map-root-user', 'sh', '-ec', script, 'sh'];
  await checkBoth(t, root, /: user namespaces are off: user\.max_user_namespaces is 0\n {2}hint: .*namespaces=15000/);
});

const FILTER = `#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>
int main(int argc, char **argv) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_unshare, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, code})) return 99;
  return execvp(argv[1], argv + 1);
}`;

t.test('with a real seccomp filter, in a mock of Podman', async (t) => {
  const root = await userRoot(t, '600', 'mount -t tmpfs none /run; touch /run/.containerenv');
  const filter = join(scratch(), 'filter');
  const { prefix } = root;
  writeFileSync(filter, compile(FILTER), { mode: 0o755 });
  root.prefix = [...prefix, filter];
  await root.ok('install', ...(await (await rootWith('jq')).mirror()).flags, 'jq');
  await checkBoth(t, root, /: user namespaces are off: a seccomp filter forbids them\n {2}hint: .*unmask=ALL/);
  await root.ok('daemon', 'stop');
  root.prefix = prefix;
  t.equal(await root.ok('run', 'jq', '-n', '1'), '1\n');
});

t.test("where a part of /proc is masked, doctor names the container's option", async (t) => {
  const root = await userRoot(t, '600', 'mount --bind /dev/null /proc/keys');
  hasFields(t, await root.try(['doctor']), { status: 1, stdout: /FAIL +bwrap +.*proc.*\n.*systempaths=unconfined/ });
});
