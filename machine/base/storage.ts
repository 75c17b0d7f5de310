/** What ropkg-base has, and a disk needs, to look after its file systems. */
import { UNITS } from '../../systemd/units/names';

/**
 * systemd-repart grows the partition; systemd-growfs then grows the LUKS volume, if there is one, and the file system.
 * The administrator's own definitions in /etc/repart.d go first. initrd/init/room.c writes the file of the condition.
 */
const GROW_ROOT = `[Unit]
Description=Grow the root file system
DefaultDependencies=no
After=systemd-repart.service systemd-remount-fs.service
Before=local-fs.target shutdown.target
Conflicts=shutdown.target
ConditionPathExists=!/run/initramfs/root-fills-disk

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=-/usr/bin/systemd-repart --dry-run=no --definitions=/usr/lib/ropkg/repart.d
ExecStart=/usr/lib/systemd/systemd-growfs /
`;

/** fstab cannot ask for this check: its last field is 0 on the disks of earlier releases. fsck's status 1 means "repaired". */
const CHECK_BOOT = `[Unit]
Description=Check the EFI partition
DefaultDependencies=no
Before=shutdown.target
Conflicts=shutdown.target
ConditionFileIsExecutable=/usr/sbin/fsck.vfat
ConditionPathIsMountPoint=!/boot
ConditionKernelCommandLine=!fsck.mode=skip

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/usr/sbin/fsck -T -a /boot
SuccessExitStatus=1
`;

/** /init has mounted these, and unmounts them after systemd has ended. Without /ro, systemd itself would be gone. */
const MOUNTED_BY_INIT = ['ro', 'opt', 'usr-local'];

export const STORAGE_FILES: Record<string, string> = {
  ...Object.fromEntries(
    MOUNTED_BY_INIT.map((name) => [`${UNITS}/${name}.mount.d/ropkg.conf`, '[Unit]\nDefaultDependencies=no\n']),
  ),
  '/usr/lib/ropkg/repart.d/root.conf': '[Partition]\nType=root\n',
  [`${UNITS}/ropkg-grow-root.service`]: GROW_ROOT,
  [`${UNITS}/local-fs.target.d/ropkg.conf`]: '[Unit]\nWants=ropkg-grow-root.service\n',
  [`${UNITS}/ropkg-check-boot.service`]: CHECK_BOOT,
  [`${UNITS}/boot.mount.d/ropkg.conf`]: '[Unit]\nWants=ropkg-check-boot.service\nAfter=ropkg-check-boot.service\n',
};
