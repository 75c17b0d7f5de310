import { once } from 'node:events';
import { readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/files';
import { scratch, tool } from '../support/cli';
import { compile, rootWith } from '../support/debs';
import { startMachine } from '../support/machine';

process.env.PATH += ':/usr/sbin';
const UUID = '0a1b2c3d-1111-4222-8333-44445555abcd';
const work = scratch();
let root, kernel, initrd, tree;

t.before(async () => {
  root = await rootWith('linux-image-amd64', 'cryptsetup-bin', 'lvm2', 'busybox');
  const { fullName, name } = (await root.json('list')).find((each) => /^linux-image-\d/.test(each.name));
  kernel = name.replace('linux-image-', '');
  tool(['unsquashfs', '-q', '-n', '-d', join(work, 'kernel'), root.image(fullName)]);
  initrd = join(work, 'initrd');
  await root.ok('initrd', '--kernel', kernel, '--luks', '--lvm', '--shell', '-o', initrd);
  tree = makeFolder(join(work, 'tree'));
  for (const folder of ['sbin', 'dev', 'proc']) makeFolder(join(tree, folder));
  const program = `#include <stdio.h>\n#include <string.h>\n#include <unistd.h>
    int main() { char line[999]; FILE *f = fopen("/proc/mounts", "r"); while (fgets(line, 999, f)) if (strstr(line, " / ")) printf("ROOT %s", line); fflush(stdout); pause(); }`;
  for (const path of ['sbin/init', 'other'])
    writeFileSync(join(tree, path), compile(program, '-static'), { mode: 0o755 });
});

function fileSystem(type) {
  const image = join(scratch(), 'image');
  writeFileSync(image, '');
  truncateSync(image, { ext4: 16, btrfs: 128, xfs: 320 }[type] * 2 ** 20);
  writeFileSync(
    `${image}.proto`,
    `-\n0 0\nd--755 0 0\nproc d--755 0 0\n$\nsbin d--755 0 0\ninit ---755 0 0 ${tree}/sbin/init\n$\n$\n`,
  );
  const commands = {
    ext4: ['mke2fs', '-t', 'ext4', '-U', UUID, '-d', tree],
    btrfs: ['mkfs.btrfs', '-U', UUID, '-r', tree],
    xfs: ['mkfs.xfs', '-m', `uuid=${UUID}`, '-p', `${image}.proto`],
  };
  tool([...commands[type], '-q', '-L', 'my root', image]);
  return image;
}

function partitioned() {
  const image = join(scratch(), 'disk');
  writeFileSync(image, Buffer.concat([Buffer.alloc(2 ** 20), readFileSync(fileSystem('ext4')), Buffer.alloc(2 ** 20)]));
  tool(['sfdisk', '-q', '--no-reread', '--no-tell-kernel', '--wipe-partitions', 'never', image], {
    input: `label: gpt\nstart=2048, size=32768, uuid=${UUID.replace('0a', 'ff')}, name="päRt"`,
  });
  return image;
}

const BUSES = {
  virtio: ['-device', 'virtio-blk-pci,drive=disk'],
  SATA: ['-device', 'ide-hd,drive=disk'],
  NVMe: ['-device', 'nvme,drive=disk,serial=1'],
  SCSI: ['-device', 'virtio-scsi-pci', '-device', 'scsi-hd,drive=disk'],
  USB: ['-device', 'qemu-xhci', '-device', 'usb-storage,drive=disk'],
};

/** qemu64 has no SSE4.2, so ext4 always needs the generic crc32c that only a softdep names. */
function boot(t, { disk, devices = BUSES.virtio, cmdline, image = initrd }) {
  const linux = [
    '-kernel',
    join(work, `kernel/root/boot/vmlinuz-${kernel}`),
    '-initrd',
    image,
    '-append',
    `console=ttyS0 quiet ${cmdline}`,
  ];
  return startMachine(t, [
    '-cpu',
    'qemu64',
    '-no-reboot',
    '-nic',
    'none',
    ...linux,
    '-drive',
    `if=none,id=disk,format=raw,file=${disk}`,
    ...devices,
  ]);
}

async function mountsRoot(t, machine, pattern) {
  t.match((await machine.expect(/ROOT .*\n|ropkg: (cannot|the root).*\n/))[0], pattern);
}

for (const [bus, makeDisk, cmdline, mounted] of [
  [
    'virtio',
    () => fileSystem('ext4'),
    `root=UUID="${UUID.toUpperCase()}" rootflags=defaults`,
    /\/dev\/vda \/ ext4 ro,/,
  ],
  [
    'SATA',
    () => fileSystem('xfs'),
    'root="LABEL=my root" rw rootflags=noatime,nouuid',
    /\/dev\/sda \/ xfs rw,noatime,nouuid/,
  ],
  ['NVMe', partitioned, `root=PARTUUID=${UUID.replace('0a', 'FF')} rw ro`, /\/dev\/nvme0n1p1 \/ ext4 ro,/],
  ['SCSI', partitioned, 'root=PARTLABEL=päRt init=/other', /\/dev\/sda1 \/ ext4/],
  ['USB', () => fileSystem('btrfs'), `root=UUID=${UUID}`, /\/dev\/sda \/ btrfs/],
]) {
  t.test(`${bus}: ${cmdline}`, (t) =>
    mountsRoot(t, boot(t, { disk: makeDisk(), devices: BUSES[bus], cmdline }), mounted),
  );
}

t.test(
  'modules that are packed in any way, or built in; gzip; a keymap and a font; a disk that appears late',
  async (t) => {
    const folder = join(work, 'kernel/out/lib/modules', kernel);
    let index = readFileSync(join(folder, 'modules.dep'), 'utf8');
    const packers = {
      'ext4.ko': ['.xz', 'xz', '--check=crc32'],
      'jbd2.ko': ['.xz', 'xz', '--check=crc64'],
      'usb-storage.ko': ['.zst', 'zstd', '-q', '--rm'],
      'sd_mod.ko': ['.gz', 'gzip'],
    };
    for (const path of readdirSync(folder, { recursive: true }).filter((each) => basename(each) in packers)) {
      const [ending, ...command] = packers[basename(path)];
      tool([...command, join(folder, path)]);
      index = index.replaceAll(path, path + ending);
    }
    writeFileSync(join(folder, 'modules.dep'), index);
    const [image, monitor] = [join(scratch(), 'initrd'), join(scratch(), 'monitor')];
    const builtIn = basename(readFileSync(join(folder, 'modules.builtin'), 'utf8').split('\n')[0], '.ko');
    await root.ok(
      'initrd',
      '--kernel',
      kernel,
      '--modules',
      folder,
      '--module',
      builtIn,
      '--compress',
      'gzip',
      '--keymap',
      'de',
      '--font',
      'lat9w-16',
      '-o',
      image,
    );
    const devices = ['-device', 'VGA', '-device', 'qemu-xhci', '-monitor', `unix:${monitor},server,nowait`];
    const machine = boot(t, {
      disk: fileSystem('ext4'),
      devices,
      cmdline: 'root=/dev/sda rootfstype=ext4 loglevel=7',
      image,
    });
    await machine.expect(/xhci_hcd .*USB bus registered/);
    const plugIn = (device) => once(connect(monitor).end(`device_add ${device}\n`).resume(), 'close');
    // Once a keyboard that came late has its driver, /init is past its first search and is waiting for devices.
    await plugIn('usb-kbd');
    await machine.expect(/registered new interface driver usbhid/);
    await plugIn('usb-storage,drive=disk');
    await mountsRoot(t, machine, /\/dev\/sda \/ ext4/);
    t.notMatch(machine.text(), /ropkg: /);
  },
);

t.test('with no root, it says what it sought and saw, and reboots', async (t) => {
  const image = join(scratch(), 'initrd');
  await root.ok('initrd', '--kernel', kernel, '--compress', 'none', '-o', image);
  const machine = boot(t, { disk: fileSystem('ext4'), cmdline: 'root=LABEL=absent rd.timeout=2', image });
  await machine.ended;
  t.match(
    machine.text(),
    new RegExp(`the root LABEL=absent did not appear.*/dev/vda TYPE=ext4 UUID=${UUID} LABEL=my root.*rebooting`, 's'),
  );
});

for (const [type, inner, cmdline, mounted] of [
  [
    'luks1',
    'cat /dev/vdb >/dev/mapper/c',
    `rd.luks.name=${UUID.replace('0a', 'ee')}=named root=/dev/mapper/named`,
    / \/ ext4/,
  ],
  [
    'luks2',
    'lvm vgcreate vg /dev/mapper/c && lvm lvcreate -Zn -L 20M -n lv vg && cat /dev/vdb >/dev/vg/lv',
    `rd.luks.uuid=luks-${UUID.replace('0a', 'ee')} root=/dev/vg/lv`,
    / \/ ext4/,
  ],
]) {
  t.test(`${cmdline}, on ${type}, with a wrong passphrase first`, async (t) => {
    const disk = join(scratch(), 'disk');
    writeFileSync(disk, '');
    truncateSync(disk, 64 * 2 ** 20);
    // The volume is made from the initrd's own rescue shell.
    const maker = boot(t, {
      disk,
      devices: [
        ...BUSES.virtio,
        '-drive',
        `if=none,id=plain,format=raw,file=${fileSystem('ext4')}`,
        '-device',
        'virtio-blk-pci,drive=plain',
      ],
      cmdline: 'root=/dev/none rd.timeout=1',
    });
    await maker.expect(/here is a shell.*# /s);
    const format = `echo -n right | cryptsetup luksFormat --type ${type} --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --uuid ${UUID.replace('0a', 'ee')} /dev/vda -`;
    for (const step of [
      'export DM_DISABLE_UDEV=1; modprobe dm-crypt',
      format,
      'echo -n right | cryptsetup open -d - /dev/vda c',
      inner,
      'sync',
    ]) {
      t.match(await maker.shell(`${step}; echo status $?`), /status 0\n$/, step);
    }
    await maker.kill();
    const machine = boot(t, { disk, cmdline });
    for (const typed of ['wrong', 'right']) {
      await machine.expect(/Passphrase for \/dev\/vda: /);
      machine.type(typed);
    }
    await mountsRoot(t, machine, mounted);
  });
}
