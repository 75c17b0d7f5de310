import { appendFileSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { execute, tool } from '../support/cli';
import { bootDisk } from '../support/machine';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { AWAIT_JOBS, enter, serveMirror, writeSystem } from '../support/systems';

t.test('a disk that a user without root has packed boots, and installs', async (t) => {
  const user = await userRoot(t);
  shareDebianCache(user);
  const disk = join(user.home, 'disk.img');
  const file = writeSystem(user.home);
  mkdirSync(join(user.home, 'site/a "b"'), { recursive: true });
  writeFileSync(join(user.home, 'site/a "b"/page'), '');
  appendFileSync(file, '[[files]]\nsource = "site"\ndestination = "/srv/site"\nowner = "admin"\nmode = "0640"\n');
  await user.ok('pack', file, '-o', disk);
  t.ok(statSync(disk).blocks * 512 < statSync(disk).size / 2, 'the file is sparse');
  t.match(tool(['/usr/sbin/sfdisk', '--verify', disk]), /No errors detected/);
  const { partitions } = JSON.parse(tool(['/usr/sbin/sfdisk', '--json', disk])).partitiontable;
  t.match(tool(['/usr/sbin/e2fsck', '-fn', `${disk}?offset=${partitions[1].start * 512}`]), /^root: \d+\/\d+ files/m);

  const flags = await serveMirror(t);
  const machine = bootDisk(t, disk);
  t.equal(await enter(machine), 'running', 'no unit has failed');
  t.match(
    await machine.shell("grep -v '^#' /etc/pam.d/common-session"),
    /requisite\s+pam_deny\.so.*required\s+pam_unix\.so/s,
    "PAM's stacks are made from the packages' profiles",
  );
  t.equal(
    await machine.shell("stat -c '%U %a' /srv/site /srv/site/* /srv/site/*/*"),
    'admin 755\nadmin 755\nadmin 640\n',
  );
  const daemon = 'for p in /proc/[0-9]*; do grep -qa ^@ropkg $p/cmdline 2>/dev/null && cat $p/oom_score_adj; done';
  t.match(
    await machine.shell(
      `hostname; stat -c %U /etc/passwd /home/admin; findmnt -no FSTYPE /usr; ${daemon}; wc -c </etc/machine-id`,
    ),
    /^minimal\nroot\nadmin\nfuse\.ropkg\n-1000\n-1000\n33\n$/,
  );
  t.match(await machine.shell(`ropkg install ${flags} jq svc=1 && jq -n '6*7'`), /generation 2\n.*42\n$/s);
  t.match(
    await machine.shell(`${AWAIT_JOBS}; systemctl show -P User -P ActiveState svc; ls /boot/loader/entries`),
    /^svc\nactive\nfallback-ropkg\.conf\s+ropkg\+2\.conf\s+ropkg-1\.conf\n$/,
  );
  t.match(
    await machine.shell(`echo mine >/etc/svc.conf; ropkg install ${flags} svc=2`),
    /kept your \/etc\/svc\.conf; the new default is beside it/,
  );
  t.equal(await machine.shell('cat /etc/svc.conf*'), 'mine\ndefault 2\n');
  t.match(await machine.shell('ropkg remove systemd-sysv'), /this machine would not boot without systemd-sysv/);

  const kill = 'kill -9 $(ropkg daemon status | cut -d" " -f2); echo 3 >/proc/sys/vm/drop_caches';
  t.equal(
    await machine.shell(`${kill}; jq -n '6*7'; stat -c %A /usr/bin/sudo; systemctl is-system-running`),
    '42\n-rwsr-xr-x\nrunning\n',
    'it goes on when its daemon is killed',
  );
  t.match(await machine.shell('ropkg remove jq >/dev/null; ls /usr/bin/jq'), /No such file/, 'and follows changes');
  machine.type('systemctl poweroff');
  await machine.expect(/reboot: Power down/);
  await machine.ended;
  const { stdout } = await execute(['/usr/sbin/dumpe2fs', '-h', `${disk}?offset=${partitions[1].start * 512}`]);
  t.match(stdout, /^Filesystem state: +clean$/m);
  t.notMatch(stdout, /needs_recovery/, 'and shuts down cleanly');
});
