/** A real Debian in a mount namespace, which a test may change as it likes. It needs root and mmdebstrap. */
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import { scratch, tool } from './cli';
import { mountNamespace } from './namespaces';

/** What this checkout's build needs of a host. */
const FOR_ROPKG = ['libsquashfs1', 'libstdc++6', 'bubblewrap', 'fuse3', 'ca-certificates', 'gpgv'];

/** It is kept in the cache. */
function bootstrap(suite, packages) {
  const tree = ownFile('.cache/throwaway', `${suite}-${sha256(packages.join()).slice(0, 8)}`);
  if (existsSync(tree)) return tree;
  const [mirror] = tool(['apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian']).split('\n');
  const fresh = `${tree}-${process.pid}`;
  const options = [
    '--quiet',
    '--variant=apt',
    '--aptopt=Acquire::Check-Valid-Until "false"',
    '--dpkgopt=force-unsafe-io',
  ];
  mkdirSync(dirname(tree), { recursive: true });
  tool(['mmdebstrap', ...options, `--include=${[...FOR_ROPKG, ...packages]}`, suite, fresh, mirror]);
  renameSync(fresh, tree);
  return tree;
}

/** Returns the prefix that enters it as root. It shares the temporary folder, and has ropkg and Node in /opt. */
export function throwawaySystem(t, suite, packages) {
  const script = `cp -a "$1/." "$2"; mount --bind "$2" "$2"; cd "$2"
    mkdir -p opt/ropkg opt/node ".$5" old; touch opt/node/node
    mount --bind "$3" opt/ropkg; mount --bind "$4" opt/node/node; mount --bind "$5" ".$5"
    for name in dev proc sys; do mount --rbind /$name $name; done
    cp /etc/hosts /etc/resolv.conf etc/
    PATH=$PATH:/usr/sbin pivot_root . old; /usr/bin/umount -l /old`;
  return mountNamespace(t, script, bootstrap(suite, packages), scratch(), ownFile(), process.execPath, tmpdir());
}
