import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { scratch, tool } from '../support/cli';
import { compile, rootWith } from '../support/debs';
import { startMachine } from '../support/machine';
import { markAsMember } from '../support/raid';

process.env.PATH += ':/usr/sbin';
const UUID = '0a1b2c3d-1111-4222-8333-44445555abcd';
const work = scratch();
let root, kernel, initrd, tree;

t.before(async () => {
  root = await rootWith('linux-image-amd64', 'cryptsetup-bin', 'lvm2', 'busybox', 'e2fsprogs');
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
  truncateSync(image, { ext4: 16, f2fs: 64, btrfs: 128, xfs: 320 }[type] * 2 ** 20);
  writeFileSync(
    `${image}.proto`,
    `-\n0 0\nd--755 0 0\nproc d--755 0 0\n$\nsbin d--755 0 0\ninit ---755 0 0 ${tree}/sbin/init\n$\n$\n`,
  );
  const commands = {
    ext4: ['mke2fs', '-t', 'ext4', '-U', UUID, '-d', tree],
    f2fs: ['mkfs.f2fs', '-U', UUID],
    btrfs: ['mkfs.btrfs', '-U', UUID, '-r', tree],
    xfs: ['mkfs.xfs', '-m', `uuid=${UUID}`, '-p', `${image}.proto`],
  };
  tool([...commands[type], '-q', type === 'f2fs' ? '-l' : '-L', 'my root', image]);
  if (type === 'f2fs') tool(['sh', '-c', 'sload.f2fs -f "$0" "$1"; [ $? -le 1 ]', tree, image]);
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
  SATA: ['-device', 'ide-hd,bus=ide.0,drive=disk'],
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
    `console=ttyS0 quiet no_timer_check ${cmdline}`,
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
  [
    'virtio',
    () => fileSystem('f2fs'),
    'root=/dev/disk/by-label/my\\x20root rootflags=noauto,dirsync,nodiratime,noexec,exec,comment=x',
    /\/dev\/vda \/ f2fs ro,dirsync,(lazytime,)?nodiratime/,
  ],
  ['NVMe', partitioned, 'root=/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_1-part1', /\/dev\/nvme0n1p1 \/ ext4/],
  ['SATA', partitioned, 'root=/dev/disk/by-path/pci-0000:00:1f.2-ata-1.0-part1', /\/dev\/sda1 \/ ext4/],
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
    const image = join(scratch(), 'initrd');
    const monitor = join(scratch(), 'monitor');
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
    const monitor = join(scratch(), 'monitor');
    const devices = [...BUSES.virtio, '-device', 'qemu-xhci', '-monitor', `unix:${monitor},server,nowait`];
    const machine = boot(t, { disk, devices, cmdline: `${cmdline} loglevel=7` });
    await machine.expect(/Passphrase for \/dev\/vda: /);
    // A keyboard that comes while the prompt is waiting gets its driver.
    await once(connect(monitor).end('device_add usb-kbd\n').resume(), 'close');
    await machine.expect(/registered new interface driver usbhid/);
    machine.type('');
    for (const typed of ['wrong', 'right']) {
      await machine.expect(/Passphrase for \/dev\/vda: /);
      machine.type(typed);
    }
    await mountsRoot(t, machine, mounted);
  });
}

/** A disk on each bus, each with a partition. */
function manyDisks() {
  const disks = [
    'virtio-blk-pci,addr=10,serial=my disk',
    'ide-hd,bus=ide.2,serial=S 1,model=Some  Model/2,wwn=0x5000c50015ea71ad',
    'nvme,addr=11,serial=N1',
    'scsi-hd,bus=scsi.0,scsi-id=1,lun=2,wwn=0x5000c50015ea71ae',
    'scsi-hd,bus=scsi.0,scsi-id=3,serial=plain',
    'scsi-hd,bus=scsi.0,scsi-id=4,vendor=EIGHTLET,product=Sixteen letters.,serial=full',
    'usb-storage,bus=usb.0,port=2,serial=U1',
    'sd-card',
  ];
  const image = partitioned();
  truncateSync(image, 32 * 2 ** 20);
  return [
    ...['virtio-scsi-pci,id=scsi,addr=12', 'qemu-xhci,id=usb,addr=13', 'sdhci-pci,addr=14'].flatMap((each) => [
      '-device',
      each,
    ]),
    ...disks.flatMap((device, index) => [
      ...['-drive', `if=none,id=d${index},format=raw,snapshot=on,file=${image}`],
      ...['-device', `${device},drive=d${index}`],
    ]),
  ];
}

/** The initrd, followed by an archive with the host's udev and its rules for disks. */
function withUdev() {
  const folder = scratch();
  const image = join(scratch(), 'initrd');
  const programs = ['/bin/udevadm', '/lib/udev/ata_id', '/lib/udev/scsi_id'];
  const libraries = tool(['ldd', ...programs]).match(/\/\S+(?= \(0x)/g);
  for (const path of new Set([...programs, ...libraries, '/lib/udev/rules.d/60-persistent-storage.rules']))
    cpSync(path, join(folder, 'usr', path.replace(/^\/usr/, '')), { dereference: true });
  const more = tool(['sh', '-c', 'find usr | cpio -o -H newc --quiet | zstd -1'], { cwd: folder, encoding: 'buffer' });
  writeFileSync(image, Buffer.concat([readFileSync(initrd), more]));
  return image;
}

t.test(
  "it knows every name that udev gives in by-id and by-path, and follows the command line's drivers",
  async (t) => {
    const drivers = 'rd.driver.pre=xfs,dm-crypt,absent rd.driver.pre=loop loop.max_part=7';
    const blacklists = 'rd.driver.blacklist=loop,lpc-ich modprobe.blacklist=floppy,i2c_i801';
    const cmdline = `root=/dev/disk/by-id/absent rd.timeout=1 ${drivers} ${blacklists}`;
    const machine = boot(t, { disk: fileSystem('ext4'), devices: manyDisks(), cmdline, image: withUdev() });
    await machine.expect(/here is a shell.*# /s);
    t.match(machine.text(), /ropkg: rd\.driver\.pre: this initrd has no module absent\n/);
    const loaded = "cut -d' ' -f1 /proc/modules | grep -xE 'xfs|dm_crypt|loop|lpc_ich|i2c_i801|ahci' | sort | xargs";
    t.equal(await machine.shell(`${loaded}; cat /sys/module/loop/parameters/max_part`), 'ahci dm_crypt loop xfs\n7\n');
    const byName = 'modprobe lpc_ich; modprobe i2c_i801; grep -cE "^(lpc_ich|i2c_i801) " /proc/modules';
    t.equal(await machine.shell(byName), '2\n', 'a blacklisted module can be asked for by name');

    await machine.shell('until [ $(ls /sys/class/block/*/partition | wc -l) = 8 ]; do sleep 1; done');
    const listed = await machine.shell(
      'for each in /sys/class/block/*; do udevadm test $each 2>/dev/null | grep ^DEVLINKS; done',
    );
    for (const kind of ['virtio', 'ata', 'wwn', 'nvme', 'scsi', 'usb', 'mmc'])
      t.match(listed, new RegExp(`by-id/${kind}-\\S*-part1`));
    // It lists the names again when the shell is left, and by now every disk is there.
    machine.type('exit');
    const ours = (await machine.expect(/did not appear.*here is a shell/s))[0].match(/\/dev\/disk\/\S+$/gm);
    t.strictSame(
      listed.match(/\/dev\/disk\/by-(id|path)\/\S+/g).filter((name) => !ours.includes(name)),
      [],
    );
  },
);

t.test('neither half of a mirror nor a partition on one is taken for the root', async (t) => {
  const members = [
    markAsMember(fileSystem('ext4'), '0.90'),
    markAsMember(partitioned(), '1.0'),
    markAsMember(partitioned(), '0.90', 17 * 2 ** 20),
  ];
  const devices = members.flatMap((image) => ['-drive', `if=virtio,format=raw,file=${image}`]);
  const machine = boot(t, { disk: fileSystem('ext4'), devices, cmdline: `root=UUID=${UUID} rd.timeout=3` });
  await machine.expect(/did not appear.*here is a shell/s);
  t.strictSame(
    machine
      .text()
      .match(/vd\w+ TYPE=\w*/g)
      .sort(),
    [
      'vda TYPE=linux_raid_member',
      'vdb TYPE=linux_raid_member',
      'vdb1 TYPE=linux_raid_member',
      'vdc TYPE=',
      'vdc1 TYPE=linux_raid_member',
    ],
  );
});

t.test('a root with errors that may not be repaired is not mounted', async (t) => {
  const disk = fileSystem('ext4');
  for (const request of ['unlink /other', 'set_super_value state 2']) tool(['debugfs', '-w', '-R', request, disk]);
  const machine = boot(t, { disk, cmdline: 'root=/dev/vda fsck.repair=preen rd.shell=0' });
  await machine.ended;
  t.match(machine.text(), /Unattached inode.*ropkg: \/dev\/vda has errors that were not repaired.*rebooting/s);
  await mountsRoot(t, boot(t, { disk, cmdline: 'root=/dev/vda fsck.repair=yes' }), /\/dev\/vda \/ ext4/);
});

t.test("if init cannot be run, an initrd without a shell reboots, and does not open the root's", async (t) => {
  const image = join(scratch(), 'initrd');
  const disk = fileSystem('ext4');
  await root.ok('initrd', '--kernel', kernel, '-o', image);
  for (const request of ['mkdir /bin', 'symlink /bin/sh /other']) tool(['debugfs', '-w', '-R', request, disk]);
  const machine = boot(t, { disk, cmdline: 'root=/dev/vda rw init=/absent', image });
  await machine.expect(/cannot run \/absent: No such file or directory\nropkg: rebooting/);
  await machine.ended;
  t.notMatch(tool(['dumpe2fs', '-h', disk]), /needs_recovery/);
});
