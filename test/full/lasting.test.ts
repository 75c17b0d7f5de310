import { appendFileSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import t from 'tap';
import { readAt, withFile, writeFully } from '../../base/fs/files';
import { execute, scratch, TestRoot, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { bootDisk } from '../support/machine';
import { addPackage } from '../support/packages';
import { enter, packDisk, writeSystem } from '../support/systems';

process.env.PATH += ':/usr/sbin';
const SHUTDOWNS = Number(process.env.TEST_SHUTDOWNS ?? 30);
const GIB = 2 ** 30;

function partitionsOf(disk) {
  const { partitions } = JSON.parse(tool(['sfdisk', '--json', disk])).partitiontable;
  const [esp, root] = partitions.map(({ start, size }) => ({ start: start * 512, size: size * 512 }));
  return { esp, root, ext4: `${disk}?offset=${root.start}` };
}

/** What the host's tools find wrong with the two file systems. */
async function faultsOf(disk) {
  const { esp, ext4 } = partitionsOf(disk);
  const copy = join(dirname(disk), 'esp');
  writeFileSync(
    copy,
    withFile(disk, 'r', (fd) => readAt(fd, esp.start, esp.size)),
  );
  const root = await execute(['e2fsck', '-fn', ext4]);
  const fat = await execute(['fsck.vfat', '-n', copy]);
  return [
    ...(tool(['dumpe2fs', '-h', ext4]).match(/needs_recovery|^Filesystem state: +(?! |clean$).*/gm) ?? []),
    ...(root.status === 0 ? [] : [root.stdout]),
    ...(fat.status === 0 && !/differences/.test(fat.stdout) ? [] : [fat.stdout]),
  ];
}

async function shutDown(machine, verb = 'poweroff') {
  machine.type(`systemctl ${verb}`);
  await machine.expect(verb === 'reboot' ? /reboot: Restarting/ : /reboot: Power down/);
  await machine.ended;
}

async function assertGrown(t, machine) {
  const size = Number(await machine.shell('findmnt -bno SIZE /'));
  t.ok(size > 3.6 * GIB && size < 4 * GIB, `the root has ${size} bytes`);
}

function assertTableFits(t, disk) {
  const { root } = partitionsOf(disk);
  t.ok(4 * GIB - root.start - root.size <= 2 ** 20, 'the partition reaches the end');
  const backup = withFile(disk, 'r', (fd) => readAt(fd, 4 * GIB - 512, 8));
  t.equal(backup.toString(), 'EFI PART', "the table's backup is in the last sector");
  t.match(tool(['sfdisk', '--verify', disk]), /No errors detected/);
}

/** Serves two versions of a vendor's package. Returns the flags for a guest. */
async function serveVendor(t) {
  const source = new TestRoot();
  for (const version of ['1', '2']) {
    const files = {
      'out/local/bin/app': `#!/bin/sh\necho app ${version}\n`,
      'root/opt/app/data': `data ${version}\n`,
      [`root/opt/app/only-${version}`]: '',
    };
    await addPackage(source, { name: 'app', version, files });
  }
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  return `--repo ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}`;
}

t.test(
  'by BIOS: the root grows, /usr/local and /opt are writable, damage is mended, the journal is kept',
  async (t) => {
    const root = await debianRoot('dash');
    const folder = scratch();
    const file = writeSystem(folder);
    const disk = join(folder, 'disk.img');
    const flags = await serveVendor(t);
    writeFileSync(join(folder, 'packed'), 'packed\n');
    for (const place of ['/opt', '/usr/local/share'])
      appendFileSync(file, `[[files]]\nsource = "packed"\ndestination = "${place}/packed"\n`);
    await root.ok('pack', file, '-o', disk);
    truncateSync(disk, 4 * GIB);

    const first = bootDisk(t, disk, { bios: true });
    t.equal(await enter(first), 'running');
    await assertGrown(t, first);
    t.equal(await first.shell('cat /opt/packed /usr/local/share/packed'), 'packed\npacked\n');
    await first.shell(
      'cp /usr/bin/sleep /usr/local/bin/mine; (/usr/local/bin/mine 1h &); mkdir /opt/app; : >/opt/app/log',
    );
    await first.shell('mkdir /opt/disk; mount -t tmpfs none /opt/disk; echo mounted >/opt/disk/file');
    const look = '/usr/local/bin/app; cat /opt/app/data; echo /opt/app/* /usr/local/bin/*';
    t.match(await first.shell(look), /app: No such file.*data: No such file/s);
    const seen = (version) =>
      `app ${version}\ndata ${version}\n/opt/app/data /opt/app/log /opt/app/only-${version} /usr/local/bin/app /usr/local/bin/mine\n`;
    await first.shell(`ropkg install ${flags} app=1`);
    t.equal(await first.shell(look), seen(1), "a package's files join the administrator's");
    await first.shell(`(cd /opt/app; sleep 1h <data 3</usr/local/bin/app &); ropkg install ${flags} app=2`);
    t.equal(await first.shell(look), seen(2), 'and change with it, though the old ones are in use');
    t.equal(await first.shell('cat /opt/disk/file'), 'mounted\n', 'a mount below it stays');
    t.equal(await first.shell('ropkg run --host -- ls /opt/app/log /usr/local/bin/mine | wc -l'), '2\n');
    await first.shell('ropkg remove app');
    t.match(
      await first.shell(look),
      /app: No such file.*data: No such file.*\n\/opt\/app\/log \/usr\/local\/bin\/mine\n$/s,
    );
    await first.shell('ropkg rollback; logger from the first boot; echo lost >/root/lost');
    t.equal(await first.shell(look), seen(2));
    await shutDown(first);
    assertTableFits(t, disk);
    t.strictSame(await faultsOf(disk), []);

    // A file without a name is more than e2fsck mends unasked. The FAT gets a cluster that belongs to no file.
    const { esp, ext4 } = partitionsOf(disk);
    for (const request of ['unlink /root/lost', 'set_super_value state 2'])
      tool(['debugfs', '-w', '-R', request, ext4]);
    withFile(disk, 'r+', (fd) => {
      const sector = readAt(fd, esp.start, 512);
      for (const table of [0, 1]) {
        const start = (sector.readUInt16LE(14) + table * sector.readUInt32LE(36)) * 512;
        writeFully(fd, Buffer.from('ffffff0f', 'hex'), esp.start + start + 4 * 65_000);
      }
    });
    t.match((await faultsOf(disk)).join('\n'), /with errors.*Unattached inode.*Reclaimed 1 unused cluster/s);

    const second = bootDisk(t, disk, { bios: true });
    await second.expect(/ropkg: repairing \/dev\/vda2/);
    t.equal(await enter(second), 'running');
    t.equal(await second.shell('cat /lost+found/*'), 'lost\n');
    t.equal(await second.shell(look), seen(2));
    t.match(
      await second.shell('journalctl -b 1 -o cat | grep -E "^(Linux version|from the)"'),
      /^Linux.*\nfrom the first/,
    );
    t.equal(
      await second.shell('systemctl show -P ConditionResult ropkg-grow-root'),
      'no\n',
      'a full disk is left alone',
    );
    await shutDown(second);
    t.strictSame(await faultsOf(disk), []);
  },
);

t.test('by UEFI, in LUKS: the root grows, udev knows it, it keeps its flags, and is closed cleanly', async (t) => {
  const root = await debianRoot('dash');
  const folder = scratch();
  const file = writeSystem(folder);
  const disk = join(folder, 'disk.img');
  const passphrase = join(folder, 'passphrase');
  const more = '"rootflags=noatime,lazytime,commit=7", "rd.driver.blacklist=pcspkr,evdev"';
  writeFileSync(file, readFileSync(file, 'utf8').replace('"quiet"', `"quiet", ${more}`));
  writeFileSync(passphrase, 'open sesame');
  await root.ok('pack', file, '-o', disk, '--passphrase-file', passphrase);
  truncateSync(disk, 4 * GIB);
  const unlock = async () => {
    const machine = bootDisk(t, disk);
    await machine.expect(/Passphrase for \/dev\/vda2: /);
    machine.type('open sesame');
    return machine;
  };

  const first = await unlock();
  t.equal(await enter(first), 'running');
  await assertGrown(t, first);
  t.match(await first.shell('findmnt -no OPTIONS /'), /^rw,noatime,lazytime,.*commit=7/);
  t.equal(await first.shell('readlink /dev/disk/by-label/root /dev/mapper/luks-*'), '../../dm-0\n../dm-0\n');
  t.equal(await first.shell('systemctl show -P SubState /dev/mapper/luks-*'), 'plugged\n');
  t.equal(await first.shell('modprobe -b evdev; grep -c ^evdev /proc/modules'), '0\n', 'the blacklist still holds');
  await shutDown(first);
  assertTableFits(t, disk);

  const second = await unlock();
  await second.expect(/root: clean, /);
  t.notMatch(second.text(), /recovering journal/);
});

t.test('a disk whose /opt is a link, as earlier releases made it, has a writable one too', async (t) => {
  const disk = await packDisk();
  const flags = await serveVendor(t);
  for (const request of ['rmdir /opt', 'symlink /opt ro/.system/opt'])
    tool(['debugfs', '-w', '-R', request, partitionsOf(disk).ext4]);
  const machine = bootDisk(t, disk, { bios: true });
  t.equal(await enter(machine), 'running');
  await machine.shell(`echo mine >/opt/mine; ls /opt/app; ropkg install ${flags} app=1`);
  t.equal(await machine.shell('cat /opt/mine /opt/app/data; readlink /opt'), 'mine\ndata 1\nro/.system/opt\n');
  await shutDown(machine);
  t.strictSame(await faultsOf(disk), []);
});

t.test(`${SHUTDOWNS} shutdowns leave clean file systems`, async (t) => {
  t.ok(Number.isInteger(SHUTDOWNS) && SHUTDOWNS > 0, 'TEST_SHUTDOWNS is a count');
  const disk = await packDisk();
  const states = Object.entries({
    // While the daemon lives, this alone keeps the root from being made read-only.
    'the daemon holds a deleted file': 'cd /var/lib/ropkg; cp -p pins copy; mv copy pins',
    idle: 'true',
    'files are being written':
      'for f in /opt /usr/local /boot /var; do (while date >$f/now; do sleep 0.2; done &) 2>/dev/null; done',
    'the daemon was started again': 'kill -9 $(ropkg daemon status | cut -d" " -f2); ls /usr/share/doc/bash',
    'a sandbox is open': 'ropkg run --host -- setsid -f sleep 1h',
  });
  // A boot takes far longer than a shutdown, so one is saved, and each round goes on from there.
  const [memory, saved, monitor] = ['memory', 'saved', 'monitor'].map((name) => join(dirname(disk), name));
  const start = (...more) => bootDisk(t, disk, { bios: true, more: ['-no-reboot', ...more] });
  const booted = start('-monitor', `unix:${monitor},server,nowait`);
  t.equal(await enter(booted), 'running');
  connect(monitor).resume().write(`migrate_set_parameter max-bandwidth 10G\nmigrate "exec:cat >${memory}"\nquit\n`);
  await booted.ended;
  tool(['cp', '--sparse=always', disk, saved]);
  for (let round = 0; round < SHUTDOWNS; round++) {
    const [state, command] = states[round % states.length];
    const verb = round % 2 ? 'reboot' : 'poweroff';
    tool(['cp', '--sparse=always', saved, disk]);
    const machine = start('-incoming', `exec:cat ${memory}`);
    // What is typed while the state loads may be lost.
    machine.type(' '.repeat(32));
    await machine.expect(/# $/m);
    const done = await machine.shell(`{ ${command}; } >/dev/null; echo $?`);
    await shutDown(machine, verb);
    t.strictSame([done, await faultsOf(disk)], ['0\n', []], `${round + 1}: ${verb}, ${state}`);
  }
});
