/** What an administrator does to a booted system, and what happens when it goes wrong. */

import { appendFileSync, copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { ownSqliteAddon } from '../../base/sqlite-addons';
import { NATIVE_PARTS } from '../../machine/base/runtime';
import { execute, scratch, TestRoot, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { bootDisk } from '../support/machine';
import { deadAddress } from '../support/server';
import { CURRENT, changeTable, enter, FILE, writeSystem } from '../support/systems';

const folder = scratch();
const packed = join(folder, 'disk.img');
const key = join(folder, 'key');

t.before(async () => {
  const file = writeSystem(folder);
  tool(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', key]);
  const text = readFileSync(file, 'utf8').replace('"sudo",', '"sudo", "nginx", "openssh-server", "curl",');
  writeFileSync(file, text.replace('timezone =', 'locale = "de_CH.UTF-8"\ntimezone ='));
  appendFileSync(file, `[system.users.ada]\nssh-keys = ["${readFileSync(`${key}.pub`, 'utf8').trim()}"]\n`);
  appendFileSync(file, '[[files]]\nsource = "system.toml"\ndestination = "/root/"\n');
  await (await debianRoot('dash')).ok('pack', file, '-o', packed);
});

function freshDisk() {
  const disk = join(scratch(), 'disk.img');
  tool(['cp', '--sparse=always', packed, disk]);
  return disk;
}

t.test('changes take effect, are reported, and can be taken back', async (t) => {
  const { port } = new URL(await deadAddress());
  const machine = bootDisk(t, freshDisk(), { network: `user,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:22` });
  const options = ['StrictHostKeyChecking=no', 'UserKnownHostsFile=/dev/null', 'BatchMode=yes', 'ConnectTimeout=120'];
  const ssh = (command) =>
    execute([
      'ssh',
      '-F',
      'none',
      '-i',
      key,
      '-p',
      `${port}`,
      ...options.map((each) => `-o${each}`),
      'ada@127.0.0.1',
      command,
    ]);
  t.equal(await enter(machine), 'running');
  t.match(
    (await ssh('date -d 2020-03-01 +%B; echo $XDG_RUNTIME_DIR; ropkg list')).stdout,
    /^März\n\/run\/user\/\d+\n.*nginx/s,
  );
  t.match(
    await machine.shell('ropkg apply /root/system.toml'),
    /^Nothing to do; generation 1/m,
    'the file that packed it',
  );

  const site = (word) =>
    `[system.etc]\n"nginx/conf.d/a.conf" = "server { ${word} 81; return 200 hi; }"\n"sysctl.d/a.conf" = "vm.swappiness=7"`;
  const state = 'hostname; date +%Z; cat /proc/sys/vm/swappiness; curl -s localhost:81; echo';
  await machine.shell(`sed -i 's/"minimal"/"two"/; s,"UTC","Asia/Tokyo",' ${FILE}`);
  t.match(await changeTable(machine, site('listen')), /^Reloaded nginx\.service\n.*status 0\n$/s);
  t.equal(await machine.shell(state), 'two\nJST\n7\nhi\n');
  t.match(
    await machine.shell(`sed -i s/listen/lisen/ ${FILE}; ropkg apply --json; echo $?`),
    /nginx\.service could not reload.*unknown directive "lisen".*"failedUnits":\["nginx\.service"\].*\n3\n$/s,
  );
  await machine.shell('ropkg rollback 1');
  t.equal(await machine.shell(state), 'minimal\nUTC\n60\n\n');

  const broken =
    '[system.etc]\n"systemd/system/ssh.service.d/a.conf" = "[Service]\\nExecStart=\\nExecStart=/bin/false"';
  t.match(await changeTable(machine, broken, '--confirm-within 20s'), /ssh\.service has failed.*within 20s.*status 3/s);
  await machine.shell('while systemctl list-units --no-legend "ropkg-confirm*" | grep -q .; do sleep 2; done');
  t.match((await ssh('ropkg generations')).stdout, /^\* 1 .*^ {2}4 .*\(was not confirmed in time\)/ms, 'SSH is back');

  await ssh('mkdir .ssh; cp /etc/ssh/authorized_keys/ada .ssh/authorized_keys');
  await machine.shell(`sed -i '/users.ada/,+1d' ${FILE}; ropkg apply --confirm-within 10m; ropkg confirm`);
  t.match((await ssh('true')).stderr, /account has expired/);
  t.equal(await machine.shell(`${CURRENT}; systemctl list-units --no-legend "ropkg-confirm*"`), '5\n');
});

for (const [bios, words, what] of [
  [false, 'systemd.unit=emergency.target', 'ends in emergency mode'],
  [true, 'rdinit=/absent', 'panics'],
]) {
  t.test(
    `under ${bios ? 'BIOS' : 'UEFI'}, a generation that ${what} undoes itself, and a good one stays`,
    async (t) => {
      const machine = bootDisk(t, freshDisk(), { bios, mayPanic: true });
      await enter(machine);
      const rebootWith = async (word) => {
        const said = await machine.shell(
          `sed -i 's,"quiet","quiet"\\, "${word}",' ${FILE}; ropkg apply; ls /run/reboot-required`,
        );
        t.match(said, /A reboot is due, for the kernel's arguments\n\/run\/reboot-required/);
        machine.type('reboot');
        t.equal(await enter(machine), 'running');
      };
      await rebootWith('harmless');
      t.equal(await machine.shell(`${CURRENT}; cd /boot/loader/entries; echo *`), '2\nropkg-1.conf ropkg.conf\n');
      await rebootWith(words);
      t.match(machine.text(), 'ropkg: generation 3 did not boot, so the system has returned to generation 2.');
      t.match(await machine.shell(`${CURRENT}; ropkg apply; cat /proc/cmdline`), /^2\nNothing to do.*harmless/s);
    },
  );
}

/** A copy of this ropkg that differs in one file, and a repository with its package. */
async function publishOtherRopkg(t) {
  const home = scratch();
  const source = new TestRoot();
  tool(
    [
      'cp',
      '-r',
      '--parents',
      'dist',
      ...[...NATIVE_PARTS, `${ownSqliteAddon()}.node`].map((name) => `build/Release/${name}`),
      home,
    ],
    { cwd: ownFile() },
  );
  await source.ok('package-self');
  copyFileSync(ownFile('LICENSE'), join(home, 'dist/LICENSE'));
  const { fullName } = JSON.parse(
    tool([join(home, 'build/Release/ropkg'), '--root', source.path, 'package-self', '--json']),
  );
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  return { fullName, add: `ropkg repo add team ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}` };
}

const SERVED_BY = 'readlink /proc/$(ropkg daemon status | cut -d" " -f2)/exe | cut -d/ -f6';

t.test('ropkg updates itself and rolls back, with no reboot', async (t) => {
  const { fullName, add } = await publishOtherRopkg(t);
  const machine = bootDisk(t, freshDisk());
  await enter(machine);
  const first = await machine.shell(SERVED_BY);
  t.match(await machine.shell(`${add}; ropkg update ropkg-base; echo status $?`), /generation 2\n.*status 0\n$/s);
  t.equal(await machine.shell(`${SERVED_BY}; systemctl is-system-running`), `${fullName}\nrunning\n`);
  await machine.shell('ropkg rollback');
  t.equal(await machine.shell(SERVED_BY), first);
});

t.test("a disk of the first release takes today's ropkg, and can return to its own", async (t) => {
  const release = tool(['sh', ownFile('scripts/build-release.sh'), '73a9dae']).trim();
  const home = scratch();
  const { fullName, add } = await publishOtherRopkg(t);
  const disk = join(home, 'disk.img');
  tool([join(release, 'bin/ropkg'), '--root', join(home, 'root'), 'pack', writeSystem(home), '-o', disk]);
  const machine = bootDisk(t, disk);
  await enter(machine);
  t.match(await machine.shell(`${add}; ropkg update ropkg-base; ropkg confirm`), /no generation waits to be confirmed/);
  t.match(await machine.shell('ropkg apply'), /A reboot is due, for ropkg's daemon/);
  machine.type('reboot');
  t.equal(await enter(machine), 'running');
  t.equal(await machine.shell(`${CURRENT}; ${SERVED_BY}`), `2\n${fullName}\n`);
  t.match(await machine.shell('ropkg rollback; ropkg confirm'), /unknown (command|verb)/);
  machine.type('reboot');
  t.equal(await enter(machine), 'running');
  t.match(await machine.shell(`${CURRENT}; ropkg apply`), /^1\nNothing to do/);
});
