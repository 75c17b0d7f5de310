/** What ropkg-base has, and a disk needs, to tell a generation that boots from one that does not. */

import { BASE_PACKAGE } from '../../system/config/machine';
import { UNITS } from '../../systemd/units/names';
import { formatPresetLine, presetPathOf } from '../../systemd/units/presets';

export const GENERATION_FILES: Record<string, string> = {
  // The first release starts a unit that a preset enables. After an update from it, that lets the new ropkg finish the job.
  [presetPathOf(BASE_PACKAGE)]: `${formatPresetLine('ropkg-boot.service')}\n`,
  [`${UNITS}/ropkg-boot.service`]: `[Unit]
Description=Record that the generation has booted
Requires=boot-complete.target
After=boot-complete.target multi-user.target
RequiresMountsFor=/boot

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/usr/bin/ropkg --booted

[Install]
WantedBy=multi-user.target
`,
  [`${UNITS}/ropkg-security-update.service`]: `[Unit]
Description=Apply security updates
Wants=network-online.target
After=network-online.target ropkg-boot.service

[Service]
Type=oneshot
ExecStart=/usr/bin/ropkg update --security
Nice=10
`,
  // No preset enables it.
  [`${UNITS}/ropkg-security-update.timer`]: `[Unit]
Description=Apply security updates daily

[Timer]
OnCalendar=*-*-* 04:00
RandomizedDelaySec=1h
Persistent=yes

[Install]
WantedBy=timers.target
`,
  // These two are turned off: ropkg itself marks a good boot in the menu, and installs the loader when it makes the disk.
  ...Object.fromEntries(
    ['systemd-bless-boot', 'systemd-boot-update'].map((name) => [
      `${UNITS}/${name}.service.d/ropkg.conf`,
      '[Unit]\nConditionPathExists=!/ropkg\n',
    ]),
  ),
};
