/** What ropkg-base has, and a disk needs, for packages' services to start. */
const UNITS = 'out/lib/systemd/system';

export const SERVICE_PACKAGES: readonly string[] = [];

export const SERVICE_FILES: Record<string, string> = {
  [`${UNITS}/ssh.service.d/ropkg.conf`]: '[Unit]\nWants=ropkg-host-keys.service\nAfter=ropkg-host-keys.service\n',
  [`${UNITS}/ropkg-host-keys.service`]:
    '[Unit]\nDescription=Make SSH host keys\nConditionPathExistsGlob=!/etc/ssh/ssh_host_*_key\n\n[Service]\nType=oneshot\nExecStart=/usr/bin/ssh-keygen -A\n',
};
