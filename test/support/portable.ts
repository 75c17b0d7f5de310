import { chownSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nativeFile, ownFile } from '../../base/home';
import { HOST_ARCH } from '../../store/names';
import { scratch, TestRoot, tool } from './cli';
import { mountNamespace } from './namespaces';

/** An id that the bare system has no name for. */
const USER = 4321;

/** `kind` is `folder` or `archive`. Returns the path of the result. */
export function makePortable(kind, arch = HOST_ARCH) {
  const command = ['npm', 'exec', '--no', '--', 'tsx', 'scripts/portable/main.ts', kind, arch];
  return ownFile(tool(command, { cwd: ownFile(), env: { ...process.env, NODE_OPTIONS: '' } }).trim());
}

/**
 * A user without rights, in a root file system that has BusyBox, a way to look up names, and nothing else. `from` is the
 * portable folder, or the archive, which that user unpacks.
 */
export async function bareSystem(t, from, { fuse }) {
  const home = scratch();
  const script = `mount -t tmpfs -o mode=755 none "$1"; cd "$1"
    mkdir -p bin dev etc proc home/me old; mkdir -m 1777 tmp
    cp /usr/bin/busybox bin; for name in $(busybox --list); do [ -e bin/$name ] || ln -s busybox bin/$name; done
    cp -L /etc/resolv.conf /etc/hosts etc
    for name in null zero full random urandom tty; do cp -a /dev/$name dev; done
    ${fuse ? 'mknod -m 666 dev/fuse c 10 229' : ''}
    mount -t proc none proc; mount --bind "$2" home/me
    if [ -d "$3" ]; then mkdir 'home/me/my tools'; mount --bind -o ro "$3" 'home/me/my tools'; else cp "$3" archive.tar.xz; fi
    PATH=$PATH:/usr/sbin pivot_root . old; PATH=/bin; hash -r; umount -l /old`;
  chownSync(home, USER, USER);
  const enter = await mountNamespace(t, script, scratch(), home, from);
  const root = new TestRoot('/home/me/.local/share/ropkg');
  const user = [`--setuid=${USER}`, `--setgid=${USER}`, '--wdns=/home/me'];
  root.prefix = [...enter, ...user, '/bin/env', '-i', 'HOME=/home/me', 'PATH=/bin'];
  root.program = join('/home/me', from.endsWith('.xz') ? 'ropkg' : 'my tools', 'bin/ropkg');
  return root;
}

/**
 * The portable archive of `arch`, under qemu-user. That cannot make namespaces, so the host's own `launch` runs wherever the
 * archive's would. From Linux 6.7, a user namespace has a binfmt_misc of its own.
 */
export function emulatedRoot(arch, machine) {
  const folder = scratch();
  const root = new TestRoot();
  tool(['tar', '-C', folder, '-xf', makePortable('archive', arch)]);
  root.program = join(folder, 'ropkg/bin/ropkg');
  if (arch === HOST_ARCH) return root;
  writeFileSync(join(folder, 'launch'), `#!/bin/sh\nshift; exec '${nativeFile('launch')}' "$@"\n`, { mode: 0o755 });
  const header = readFileSync(join(folder, 'ropkg/build/Release/launch')).toString('hex', 0, 64);
  writeFileSync(join(folder, 'rule'), `:launch:M::${header.replace(/../g, '\\x$&')}::${folder}/launch:`);
  const register = `mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
    for rule in /usr/lib/binfmt.d/qemu-${machine}.conf "$0"; do cat "$rule" >/proc/sys/fs/binfmt_misc/register; done
    exec "$@"`;
  root.prefix = ['unshare', '--map-root-user', '--mount', 'sh', '-ec', register, join(folder, 'rule')];
  return root;
}
