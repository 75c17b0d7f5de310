/** What ropkg-base has, and a disk needs, for packages' services to start. */
import { UNITS } from '../../systemd/units/names';

/** Has a folder for each package whose set-up was tried. */
export const SET_UP_RECORDS = '/var/lib/ropkg/set-up';
/** A symlink to the last generation whose packages were all tried. */
export const SET_UP_GENERATION: string = `${SET_UP_RECORDS}/.generation`;
export const SET_UP_UNIT = 'ropkg-set-up.service';
export const RETRY_UNIT = 'ropkg-set-up-retry.service';
export const MAN_INDEX_UNIT = 'ropkg-man-index.service';

const WANTED_UNITS: Record<string, string> = {
  [SET_UP_UNIT]: `[Unit]
Description=Set up new packages
DefaultDependencies=no
After=sysinit.target
Before=basic.target shutdown.target
Conflicts=shutdown.target

[Service]
Type=oneshot
ExecCondition=/usr/bin/test ! /var/lib/ropkg/current -ef ${SET_UP_GENERATION}
ExecStart=/usr/bin/ropkg --set-up
`,
  [RETRY_UNIT]: `[Unit]
Description=Set up packages that need other services
ConditionPathExistsGlob=${SET_UP_RECORDS}/*/failed

[Service]
Type=oneshot
ExecStart=/usr/bin/ropkg --retry-set-ups
`,
  // A folder of /usr has another time for each set of packages, and always an old one. mandb looks only into folders
  // that are newer than its index.
  [MAN_INDEX_UNIT]: `[Unit]
Description=Index the manual pages
ConditionPathExists=/usr/bin/mandb
DefaultDependencies=no
After=basic.target
Before=shutdown.target
Conflicts=shutdown.target

[Service]
Type=oneshot
User=man
Nice=19
ExecCondition=/usr/bin/test /usr/share/man -nt /var/cache/man/.indexed -o /usr/share/man -ot /var/cache/man/.indexed
ExecStart=+/usr/bin/install -d -o man -g man /var/cache/man
ExecStart=/usr/bin/find /var/cache/man -name index.db -exec touch -d @1 {} +
ExecStart=/usr/bin/mandb --quiet
ExecStart=/usr/bin/touch -r /usr/share/man /var/cache/man/.indexed
`,
};

export const SERVICE_FILES: Record<string, string> = {
  ...Object.fromEntries(Object.entries(WANTED_UNITS).map(([name, content]) => [`${UNITS}/${name}`, content])),
  [`${UNITS}/basic.target.d/ropkg-services.conf`]: `[Unit]\nWants=${Object.keys(WANTED_UNITS).join(' ')}\n`,
  // An openssh-server that the first release has imported has no set-up.
  [`${UNITS}/ssh.service.d/ropkg.conf`]: '[Unit]\nWants=ropkg-host-keys.service\nAfter=ropkg-host-keys.service\n',
  [`${UNITS}/ropkg-host-keys.service`]:
    '[Unit]\nDescription=Make SSH host keys\nConditionPathExistsGlob=!/etc/ssh/ssh_host_*_key\n\n[Service]\nType=oneshot\nExecStart=/usr/bin/ssh-keygen -A\n',
};
