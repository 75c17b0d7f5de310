import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { scratch } from '../support/cli';
import { bootDisk } from '../support/machine';
import { AWAIT_JOBS, enter, packDisk, serveMirror } from '../support/systems';

t.test('a user installs, reboots, rolls back, and survives a power cut', async (t) => {
  const disk = await packDisk();
  const flags = await serveMirror(t);
  let machine = bootDisk(t, disk);
  await enter(machine);
  await machine.shell(`ropkg install ${flags} svc=1`);
  await machine.shell(`sed -i 's/"minimal"/"renamed"/' /etc/ropkg/system.toml; ropkg apply`);
  machine.type('reboot');
  t.notMatch((await machine.expect(/(.*)reboot: Restarting/s))[1], /FAILED|Transport endpoint/);
  t.equal(await enter(machine), 'running');
  t.equal(await machine.shell('hostname; systemctl is-active svc'), 'renamed\nactive\n');
  await machine.shell('ropkg rollback 1; sync');
  t.match(
    await machine.shell(`cat /etc/hostname; ${AWAIT_JOBS}; systemctl is-active svc; ls /etc/svc.conf`),
    /^minimal\ninactive\n.*No such file/,
  );

  machine.type(`ropkg install ${flags} jq`);
  await machine.expect(/Installed \d+ packages?/);
  await machine.kill();
  machine = bootDisk(t, disk);
  t.equal(await enter(machine), 'running');
  const after = await machine.shell(
    'ropkg list --asked | grep -q ^jq && jq -n 42 || echo absent; ropkg generations | grep "^[*]"',
  );
  t.match(after, /^(42\n\* 4|absent\n\* [13]) /, after);

  // As if it had been picked in the menu.
  await machine.shell(`ropkg install ${flags} jq; sed -i '1c default ropkg-2.conf' /boot/loader/loader.conf`);
  t.equal(await machine.shell('jq -n 42'), '42\n');
  machine.type('reboot');
  t.equal(await enter(machine), 'running');
  t.match(
    await machine.shell(
      'ropkg generations | grep "^[*]"; systemctl is-active svc; ropkg rollback; ropkg verify --repair',
    ),
    /^\* 2 .*\nactive\n.*Verified \d+ packages/s,
  );
});

t.test('an encrypted disk boots after its passphrase', async (t) => {
  const file = join(scratch(), 'passphrase');
  writeFileSync(file, 'open sesame\r\n');
  const machine = bootDisk(t, await packDisk('--passphrase-file', file));
  for (const [typed, answer] of [
    ['wrong', /wrong passphrase/],
    ['open sesame', /\n/],
  ]) {
    await machine.expect(/Passphrase for \/dev\/vda2: /);
    machine.type(typed);
    await machine.expect(answer);
  }
  t.equal(await enter(machine), 'running');
  t.match(await machine.shell('findmnt -no SOURCE /'), /^\/dev\/(mapper\/luks-|dm-0)/);
  t.notMatch(machine.text(), 'open sesame');
});
