/** ropkg-base: what a booted system needs that Debian makes in scripts, or that only a ropkg system has. */
import { join } from 'node:path';
import { sha256 } from '../base/hash';
import { PackageTree } from '../builder/hermetic/tree';
import { hermeticVersion } from '../builder/hermetic/version';
import { makeWrapper } from '../builder/hermetic/wrappers';
import { packTree } from '../builder/pack-image';
import { version } from '../package.json';
import { exclusively, type Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import { fullNameOf, HOST_ARCH, tagOf } from '../store/names';
import type { Root } from '../store/root';
import { admit } from '../store/staging';
import { RUNTIME_COMMAND } from './runtime';

export const BASE_PACKAGE = 'ropkg-base';

const UNITS = 'out/lib/systemd/system';

const FILES: Record<string, string> = {
  // The pam generator's files go before these. Without them, as with packages that an earlier ropkg has imported,
  // nobody could log in.
  'etc/pam.d/common-auth': 'auth required pam_unix.so\n',
  'etc/pam.d/common-account': 'account required pam_unix.so\n',
  'etc/pam.d/common-password': 'password required pam_unix.so yescrypt\n',
  'etc/pam.d/common-session': 'session required pam_unix.so\n-session optional pam_systemd.so\n',
  'etc/pam.d/common-session-noninteractive': 'session required pam_unix.so\n',
  // libc-bin has this one. Without a setting, cloud-init would choose one that the system lacks.
  'etc/default/locale': 'LANG=C.UTF-8\n',
  'etc/shells': '/bin/sh\n/bin/bash\n/usr/bin/bash\n',
  'etc/ssh/sshd_config.d/ropkg.conf': 'AuthorizedKeysFile .ssh/authorized_keys /etc/ssh/authorized_keys/%u\n',
  'out/lib/systemd/network/89-ropkg.network': '[Match]\nType=ether\nKind=!*\n\n[Network]\nDHCP=yes\n',
  'out/lib/tmpfiles.d/ropkg.conf': 'z /etc/shadow 0640 root shadow\n',
  // Without this, systemd would try to unmount /ro at shutdown, and with it itself.
  [`${UNITS}/ro.mount.d/ropkg.conf`]: '[Unit]\nDefaultDependencies=no\n',
  [`${UNITS}/ssh.service.d/ropkg.conf`]: '[Unit]\nWants=ropkg-host-keys.service\nAfter=ropkg-host-keys.service\n',
  [`${UNITS}/ropkg-host-keys.service`]:
    '[Unit]\nDescription=Make SSH host keys\nConditionPathExistsGlob=!/etc/ssh/ssh_host_*_key\n\n[Service]\nType=oneshot\nExecStart=/usr/bin/ssh-keygen -A\n',
};

/** Puts it into the store. `folder` is an empty one to work in. */
export async function makeBasePackage(root: Root, folder: string, pins: Pins): Promise<Manifest> {
  const command = makeWrapper(HOST_ARCH, [`X${RUNTIME_COMMAND}`]) as Buffer;
  const tree = new PackageTree(join(folder, BASE_PACKAGE));
  for (const [path, content] of Object.entries(FILES)) tree.write(path, content);
  for (const path of ['bin/ropkg', 'out/bin/ropkg']) tree.write(path, command, true);
  const identity = {
    name: BASE_PACKAGE,
    arch: HOST_ARCH,
    version,
    revision: 1,
    tag: tagOf([FILES, sha256(command), hermeticVersion(HOST_ARCH)]),
  };
  const fullName = fullNameOf(identity);
  pins.add([fullName]);
  const content = {
    closure: [fullName],
    depends: [],
    commands: ['ropkg'],
    sonames: [],
    privileged: [],
    notes: [],
    rules: { replaces: ['debianutils', 'libpam-runtime', 'locales'] },
  };
  const staged = await packTree(tree, {
    fullName,
    ...identity,
    summary: 'the ropkg command and the defaults of a booted system',
    origin: 'pack',
    ...content,
  });
  exclusively(root, () => admit(root, [staged]));
  return staged.manifest;
}
