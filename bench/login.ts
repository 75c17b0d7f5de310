/** The time to a login, against the same packages installed by dpkg. */
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { ownFile } from '../base/home';
import { LOGIN_FILES } from '../machine/base/logins';
import { writeDisk } from '../pack/disk/partitions';
import { planVolumes } from '../pack/disk/volumes';
import { readConfig } from '../system/config/config';
import { readLock } from '../system/lock/lockfile';
import { localArchive } from './fixtures';
import { type Contender, race, record, recordTimes } from './measure';
import { runMachine } from './qemu';
import { fresh, ropkg, run, SCRATCH } from './shell';

const PASSWORD = 'bench';
/** Debian installs these with initramfs-tools, which recommends them. Without zstd its initrd would unpack more slowly. */
const RECOMMENDED = ['busybox', 'zstd'];
const FIRMWARE = [
  '-drive',
  'if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd',
  '-drive',
  'if=pflash,format=raw,snapshot=on,file=/usr/share/OVMF/OVMF_VARS_4M.fd',
];

/** With the partitions, boot loader, kernel arguments and network of ropkg's disk, and the fstab of Debian's installer. */
async function makeDebian(disk: string, file: string, hash: string): Promise<void> {
  const names = [
    ...(readLock(file.replace(/toml$/, 'lock'))?.requests ?? []).map(({ query }) => query),
    ...RECOMMENDED,
  ];
  const archive = await localArchive(names);
  const work = fresh('login-debian');
  const volumes = planVolumes(readConfig(file));
  const tree = join(work, 'tree');
  const esp = join(work, 'esp');
  const put = (path: string, text: string): void => {
    makeFolder(join(work, path, '..'));
    writeFileSync(join(work, path), text);
  };
  const espId = volumes.esp.replace(/.{4}/, '$&-');
  put(
    'etc/fstab',
    `UUID=${volumes.root.uuid} / ext4 errors=remount-ro 0 1\nUUID=${espId} /boot/efi vfat umask=0077 0 1\n`,
  );
  put('etc/initramfs-tools/conf.d/resume', 'RESUME=none\n');
  put('etc/systemd/network/89-wired.network', LOGIN_FILES['/usr/lib/systemd/network/89-ropkg.network'] as string);
  run([
    'mmdebstrap',
    '--quiet',
    '--variant=essential',
    '--hook-dir=/usr/share/mmdebstrap/hooks/merged-usr',
    `--include=${names}`,
    `--setup-hook=copy-in ${work}/etc /`,
    `--customize-hook=chroot "$1" sh -c 'mkdir -p /boot/efi; systemctl enable systemd-networkd; usermod -p "$0" root' '${hash}'`,
    '',
    tree,
    `deb [trusted=yes] copy://${archive} ./`,
  ]);
  const args = readConfig(file).settings?.['kernel-args'].join(' ');
  put('esp/loader/loader.conf', 'timeout 1\n');
  put(
    'esp/loader/entries/debian.conf',
    `linux /vmlinuz\ninitrd /initrd.img\noptions root=UUID=${volumes.root.uuid} ro ${args}\n`,
  );
  for (const name of readdirSync(join(tree, 'boot')).filter((each) => /^(vmlinuz|initrd\.img)-/.test(each)))
    copyFileSync(join(tree, 'boot', name), join(esp, name.replace(/-.*/, '')));
  const loader = join(tree, 'usr/lib/systemd/boot/efi/systemd-bootx64.efi');
  copyFileSync(loader, join(makeFolder(join(esp, 'EFI/BOOT')), 'BOOTX64.EFI'));
  await writeDisk(disk, {
    tree,
    esp,
    work,
    volumes,
    size: undefined,
    passphrase: undefined,
    bootCode: undefined,
    owned: [],
  });
}

/** A first boot does work that later ones do not, so it is not timed. Each timed boot starts from its clean shutdown. */
async function untilLogin(disk: string): Promise<Contender> {
  const flags = (snapshot: string): string[] => [
    ...FIRMWARE,
    ...['-vga', 'none', '-nic', 'user,restrict=on,model=virtio-net-pci'],
    ...['-drive', `if=virtio,format=raw,snapshot=${snapshot},file=${disk}`],
  ];
  await runMachine(flags('off'), [
    { shows: /login: /, type: 'root' },
    { shows: /Password: /, type: PASSWORD },
    { shows: /# $/, type: 'systemctl is-system-running --wait && systemctl poweroff' },
    { shows: /reboot: Power down/ },
  ]);
  return { prepare: () => () => runMachine(flags('on'), [{ shows: /login: / }]) };
}

export async function login(): Promise<void> {
  const root = join(SCRATCH, 'systems');
  const work = fresh('login');
  const file = join(work, 'minimal.toml');
  const ours = join(work, 'ropkg.img');
  const theirs = join(work, 'dpkg.img');
  const hash = run(['openssl', 'passwd', '-6', PASSWORD]).trim();
  const minimal = readFileSync(ownFile('pkgs/systems/minimal.toml'), 'utf8');
  writeFileSync(file, `${minimal}[system.users.root]\npassword-hash = "${hash}"\n`);
  run(ropkg(root, 'pack', file, '-o', ours));
  await makeDebian(theirs, file, hash);
  const times = await race(3, { ropkg: await untilLogin(ours), dpkg: await untilLogin(theirs) }, { isWarm: true });
  recordTimes('to the login prompt', times);
  record('login: ropkg / dpkg', times.ropkg / times.dpkg, 'x', { atMost: 1.1 });
}
