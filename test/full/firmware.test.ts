import { join } from 'node:path';
import t from 'tap';
import { scratch } from '../support/cli';
import { debianRoot } from '../support/debs';
import { bootDisk } from '../support/machine';
import { enter, PASSWORD, writeSystem } from '../support/systems';

for (const format of ['qcow2', 'raw']) {
  t.test(`one ${format} disk boots by BIOS and by UEFI`, async (t) => {
    const root = await debianRoot('dash');
    const folder = scratch();
    const file = writeSystem(folder);
    const disk = join(folder, 'disk');
    await root.ok('pack', file, '--format', format === 'raw' ? 'disk' : format, '-o', disk);

    const first = bootDisk(t, disk, { bios: true, format });
    t.equal(await enter(first), 'running');
    t.equal(await first.shell('test -e /sys/firmware/efi || echo BIOS'), 'BIOS\n');
    t.match(
      await first.shell('ropkg remove ca-certificates; cat /boot/syslinux.cfg'),
      /LABEL ropkg\n.*LABEL ropkg-1\n/s,
    );
    first.type('systemctl poweroff');
    await first.ended;

    const second = bootDisk(t, disk, { format });
    await second.logIn('admin', PASSWORD);
    t.equal(await second.shell('test -e /sys/firmware/efi && echo UEFI'), 'UEFI\n');
  });
}
