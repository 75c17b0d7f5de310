/**
 * Boots a root tree as a container, with systemd as its first process. It has its own users, so it cannot change the
 * host's kernel, and a network of its own with no way out.
 */
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { eventually, execute, scratch, start, tool } from './cli';
import { PATH } from './real-debian';

const FIRST_ID = 0x6f700000;
const NSPAWN = ['systemd-nspawn', '--quiet', '--register=no', '--keep-unit', '--console=pipe', '--private-network'];
const ISOLATION = [`--private-users=${FIRST_ID}`, '--private-users-ownership=chown', '--link-journal=no'];
const AS_IT_IS = ['--timezone=off', '--resolv-conf=off', '--machine=sample', '--kill-signal=SIGKILL'];

/** What /init does once it has found the root. */
const ROPKG_INIT = `/busybox mount --make-rprivate /
/busybox mkfifo /run/ready
(exec -a @ropkg /ropkg/build/Release/ropkg --serve-system '' >/run/ready </dev/null) &
read -r line </run/ready
/busybox mount --bind /ro/.system/usr /usr
/busybox mount -o remount,bind,ro,nodev,suid /usr
/busybox mount --bind /boot /boot
/busybox mkdir /run/initramfs
: >/run/initramfs/root-fills-disk
exec /usr/lib/systemd/systemd`;

/** The files of a disk that `pack` made. */
export function unpackDisk(disk: string): string {
  const tree = scratch();
  const { partitions } = JSON.parse(tool(['/usr/sbin/sfdisk', '--json', disk])).partitiontable;
  const copy = 'mount -o "ro,loop,offset=$1" "$2" /mnt; cp -a /mnt/. "$3"';
  tool(['unshare', '--mount', 'sh', '-ec', copy, 'sh', String(partitions[1].start * 512), disk, tree]);
  tool(['mcopy', '-s', '-i', `${disk}@@${partitions[0].start * 512}`, '::*', join(tree, 'boot')]);
  writeFileSync(join(tree, 'etc/fstab'), '');
  tool(['cp', '/bin/busybox', tree]);
  return tree;
}

/** `mounts` gives folders of the host, to be read at other paths. */
export async function bootTree(tree: string, kind: 'debian' | 'ropkg', mounts: Record<string, string> = {}) {
  const folder = scratch();
  tool(['mknod', join(folder, 'fuse'), 'c', '10', '229']);
  chmodSync(join(folder, 'fuse'), 0o666);
  const binds = Object.entries(mounts).map(([to, from]) => `--bind-ro=${from}:${to}`);
  const init = kind === 'debian' ? ['/usr/lib/systemd/systemd'] : ['/busybox', 'sh', '-ec', ROPKG_INIT];
  // nspawn takes over the control group that it starts in.
  const groups = tool(['findmnt', '-rno', 'TARGET,OPTIONS,FSTYPE', '-t', 'cgroup,cgroup2'])
    .split('\n')
    .filter((line) => /name=systemd|cgroup2$/.test(line))
    .map((line) => join(line.split(' ')[0], basename(folder)));
  for (const group of groups) mkdirSync(group);
  const enter = 'while [ "$1" != -- ]; do echo $$ >"$1/cgroup.procs"; shift; done; shift; exec "$@"';
  const options = [...ISOLATION, ...AS_IT_IS, `--bind=${folder}/fuse:/dev/fuse`, ...binds, '--directory', tree];
  const nspawn = start(['sh', '-ec', enter, 'sh', ...groups, '--', ...NSPAWN, ...options, ...init], {
    env: { SYSTEMD_NSPAWN_LOCK: '0', SYSTEMD_NSPAWN_UNIFIED_HIERARCHY: '1' },
  });
  const ended = nspawn.finished.then(() => tool(['find', ...groups, '-depth', '-type', 'd', '-delete']));
  const { pid } = nspawn.child;

  const firstProcess = () => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ')[0];
  /** For ssh's ProxyCommand. */
  const toPort = (port: number) => `nsenter --net --target ${firstProcess()} busybox nc 127.0.0.1 ${port}`;

  /** Runs a script as root. The output has its errors too. */
  async function shell(script: string) {
    if (nspawn.child.exitCode !== null) throw new Error(`the container has ended: ${nspawn.seen.stderr}`);
    const first = firstProcess();
    const inside = ['nsenter', '--all', '--root', '--wd', '--target', first, '/usr/bin/env', '-i', `PATH=${PATH}`];
    // A daemon that the script starts must not keep the pipe open.
    const logged = 'log=$(mktemp -p /run); bash -c "$1" >"$log" 2>&1; status=$?; cat "$log"; exit $status';
    const { status, stdout } = await execute([...inside, 'HOME=/root', 'sh', '-c', logged, 'sh', script]);
    return { status, output: stdout };
  }

  const powerCut = () => nspawn.stop() && ended;
  async function powerOff() {
    await shell('systemctl poweroff').catch(() => {});
    const timer = setTimeout(powerCut, 30_000);
    await ended.finally(() => clearTimeout(timer));
  }

  await eventually(async () => (await shell('systemctl show -P Version')).status === 0, 'systemd', 120_000);
  return { shell, toPort, powerOff, powerCut };
}
