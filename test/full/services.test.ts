/** Real services on a booted disk: they answer, and keep their data through a power cut, an update, a rollback and a reboot. */
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Archive } from '../support/archive-sample';
import { scratch, TestRoot, tool } from '../support/cli';
import { debianRoot, rootWith } from '../support/debs';
import { bootDisk } from '../support/machine';
import { enter, writeSystem } from '../support/systems';

const SERVERS = ['mariadb-server', 'redis-server', 'nginx', 'openssh-server', 'postgresql-15'];
const OTHERS = ['ssl-cert', 'curl'];
const SITE = 'server { listen 127.0.0.1:443 ssl; include snippets/snakeoil.conf; root /var/www/html; }';
const PATIENT = '[Manager]\\nDefaultTimeoutStartSec=10min\\nDefaultDeviceTimeoutSec=10min\\n';
const CERTIFICATE = '/etc/ssl/certs/ssl-cert-snakeoil.pem';

const WRITE = [
  `runuser -u postgres -- psql -qc "create table kept as select 'postgres' as word"`,
  `mariadb -e "create database kept; create table kept.kept as select 'mariadb' as word"`,
  'redis-cli set kept redis >/dev/null',
  'echo nginx >/var/www/html/kept',
  // The clients go on trusting only the first certificate and host key.
  `cp ${CERTIFICATE} /root/trusted.pem`,
  'ssh-keygen -q -t ed25519 -N "" -f /root/.ssh/id_ed25519 && cp /root/.ssh/id_ed25519.pub /root/.ssh/authorized_keys',
  'echo "127.0.0.1 $(cat /etc/ssh/ssh_host_ed25519_key.pub)" >/root/.ssh/known_hosts',
];
const READ = [
  'runuser -u postgres -- psql -Atc "select word from kept"',
  'mariadb -BNe "select word from kept.kept"',
  'redis-cli --raw get kept',
  'curl -sS --cacert /root/trusted.pem --connect-to ::127.0.0.1: https://minimal/kept',
  'ssh -n -o BatchMode=yes 127.0.0.1 echo ssh',
  "stat -c '%U:%G %a' /etc/redis/redis.conf",
  'systemctl --failed --no-legend',
];
const ANSWERS = 'postgres\nmariadb\nredis\nnginx\nssh\nredis:redis 640\n';

/** Debian's package with a higher version, and for redis another default configuration. */
async function nextRelease(archive: Archive, name: string): Promise<string> {
  const deb = archive.named(name);
  const tree = scratch();
  const file = join(scratch(), `${name}.deb`);
  await archive.download([deb]);
  tool(['dpkg-deb', '--raw-extract', archive.fileOf(deb), tree]);
  const control = join(tree, 'DEBIAN/control');
  const settings = join(tree, 'etc/redis/redis.conf');
  writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+next'));
  if (existsSync(settings)) appendFileSync(settings, '# next\n');
  tool(['dpkg-deb', '-Znone', '--build', tree, file]);
  return file;
}

t.test('PostgreSQL, MariaDB, redis, nginx with TLS and an SSH server', async (t) => {
  const folder = scratch();
  const archive = await Archive.open();
  const file = writeSystem(folder);
  const disk = join(folder, 'disk.img');
  // Without KVM and on a busy machine, a boot that makes a cluster takes many minutes.
  writeFileSync(file, readFileSync(file, 'utf8').replace('[system]', '$&\nboot-timeout = 3600'));
  appendFileSync(
    file,
    `[system.etc]\n"nginx/conf.d/tls.conf" = "${SITE}"\n"systemd/system.conf.d/slow.conf" = "${PATIENT}"\n`,
  );
  await (await debianRoot('dash')).ok('pack', file, '-o', disk, '--size', '4G');
  const source = new TestRoot((await rootWith(...SERVERS, ...OTHERS)).path);
  await source.ok('import', ...(await Promise.all(SERVERS.map((name) => nextRelease(archive, name)))));
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  const install = `ropkg install --repo ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}`;
  const first = SERVERS.map((name) => `'${name}=${archive.named(name).version}'`);

  let machine = bootDisk(t, disk);
  const run = async (commands: string[]) => {
    let output = '';
    for (const command of commands) output += await machine.shell(`(cd /; ${command})`);
    return output;
  };
  const operate = async (command: string) => {
    const output = await machine.shell(`${command}; echo status $?`);
    t.match(output, /^status 0$/m, command.split(' --')[0]);
    t.notMatch(output, /warning/, 'with no warning');
    return output;
  };
  t.equal(await enter(machine), 'running');
  t.match(
    await operate(`${install} ${OTHERS.join(' ')}`),
    /note: ssl-cert: running its script once, for: .*make-ssl-cert/,
  );
  for (const server of first.slice(0, -1)) await operate(`${install} ${server}`);

  const halfMade = '/var/lib/ropkg/set-up/postgresql-15/work/changes/var/lib/postgresql/15/main/PG_VERSION';
  await machine.shell(
    `(${install} ${first.at(-1)} >/dev/null 2>&1 &); until [ -e ${halfMade} ]; do sleep 1; done; sync`,
  );
  t.equal(await machine.shell('ls -A /var/lib/postgresql'), '', 'a cluster that is being made does not show');
  await machine.kill();
  machine = bootDisk(t, disk);
  t.equal(await enter(machine), 'running', 'the boot after a power cut makes it anew');
  t.equal(await run(WRITE), '');
  t.equal(await run(READ), ANSWERS, 'each answers its client');

  const versions = `ropkg list | grep -cF +next; grep -c '^# next' /etc/redis/redis.conf`;
  t.notMatch(await operate(`${install} ${SERVERS.join(' ')}`), /running its script/, 'an update runs no script');
  t.equal(await run([versions, ...READ]), `5\n1\n${ANSWERS}`, 'after an update');
  t.notMatch(await operate('ropkg rollback'), /running its script/);
  t.equal(await run([versions, ...READ]), `0\n0\n${ANSWERS}`, 'after a rollback');

  machine.type('systemctl reboot');
  t.equal(await enter(machine), 'running');
  t.equal(await run(READ), ANSWERS, 'after a reboot');
  t.notMatch(
    await machine.shell('journalctl -o cat -t systemd-tmpfiles -t systemd-sysusers'),
    /unsafe|Duplicate|Conflict/,
  );
});
