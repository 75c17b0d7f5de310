import { chownSync, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ownFile } from '../../base/home';
import { MERGED } from '../../store/layout';
import { scratch, start, TestRoot, tool } from './cli';

export const IS_ROOT = process.geteuid() === 0;
const NOBODY = 65534;

/** A mount namespace that lives as long as the test, set up by a script. Returns the prefix that enters it. */
export async function mountNamespace(t, script, ...args) {
  const asRoot = IS_ROOT ? [] : ['--map-root-user'];
  const holder = start([
    'unshare',
    ...asRoot,
    '--mount',
    'sh',
    '-ec',
    `${script}\necho ready; exec sleep 7200`,
    'sh',
    ...args,
  ]);
  t.teardown(() => holder.stop('SIGKILL'));
  await holder.firstLine();
  return [
    'nsenter',
    `--target=${holder.child.pid}`,
    ...(IS_ROOT ? [] : ['--user', '--preserve-credentials']),
    '--mount',
  ];
}

/** A namespace like the host's, in which /ro exists and is empty. */
export function namespaceWithRo(t) {
  const script = `mount -t tmpfs none "$1"; mkdir "$1/ro" "$1/old"
    for path in /*; do
      if [ -L "$path" ]; then cp -P "$path" "$1"; elif [ -d "$path" ] && [ "$path" != /ro ]; then mkdir "$1$path"; mount --rbind "$path" "$1$path"; fi
    done
    cd "$1"; PATH=$PATH:/usr/sbin pivot_root . old; umount -l /old`;
  return mountNamespace(t, script, scratch());
}

/**
 * A root that belongs to a user without rights. When the tests run as root, that is `nobody`, in a namespace with its
 * own /dev/fuse of the given mode and its own way to this checkout, so that the host needs no change. `setUp` is a
 * script that root runs there, and `asRoot` the prefix that enters it as root.
 */
export async function userRoot(t, fuseMode = '666', setUp = '') {
  const home = scratch();
  const root = new TestRoot(join(home, 'root'));
  root.home = home;
  if (!IS_ROOT && setUp) throw new Error('this test changes a mock host, and so needs root');
  if (!IS_ROOT) return root;
  const own = scratch();
  const script = `mount -t tmpfs -o mode=755 none "$1"; mkdir "$1/ropkg" "$1/node"
    mount --bind "$2" "$1/ropkg"; mount --bind "$3" "$1/node"
    mknod -m ${fuseMode} "$1/fuse" c 10 229; mount --bind "$1/fuse" /dev/fuse
    ${setUp}`;
  const enter = await mountNamespace(t, script, own, ownFile(), dirname(process.execPath));
  root.asRoot = enter;
  chownSync(home, NOBODY, NOBODY);
  root.prefix = [...enter, `--wdns=${home}`, 'setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
  root.program = join(own, 'ropkg/bin/ropkg');
  root.env = { HOME: home, PATH: `${own}/node:/usr/bin:/bin`, ROPKG_DEBIAN_CACHE: join(home, 'cache') };
  return root;
}

/** Gives a user's root the downloads that the other tests have made. */
export function shareDebianCache(root) {
  if (!IS_ROOT) return;
  // Another test may be at work in the cache. rsync's status 24 says that a file has vanished.
  const script = `mkdir -p "$2/debs"; cd "$1"
    rsync -a --include='/apt-*-host*' --exclude='/*' --exclude='partial-*' ./ "$2" || [ $? = 24 ]
    chown -R ${NOBODY}:${NOBODY} "$2"
    cp -rl debs "$2" || cp -rn debs "$2"`;
  if (existsSync(join(process.env.ROPKG_DEBIAN_CACHE, 'debs')))
    tool(['sh', '-ec', script, 'sh', process.env.ROPKG_DEBIAN_CACHE, root.env.ROPKG_DEBIAN_CACHE]);
}

/** A prefix under which only /ro and the given folders exist, to show that nothing else is used. */
export function withoutHost(...folders) {
  return [
    'bwrap',
    ...['--setenv', 'LC_ALL', 'C'],
    ...['/ro', '/dev', '/proc', ...folders].flatMap((path) => ['--dev-bind', path, path]),
    ...MERGED.flatMap((name) => ['--dir', `/${name}`]),
  ];
}
