/**
 * `deploy` in QEMU: takes a Debian 12 disk of release 65832e4 to Debian 13, and is cut off again and again. It needs an hour.
 * CUTS sets how often, and TEST_SEED when.
 */
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { ownFile } from '../../base/home';
import { eventually, execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { asFlags, newLogin } from '../support/deploying';
import { bootDisk } from '../support/machine';
import { seeded } from '../support/random';
import { deadAddress } from '../support/server';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

const HOUR = 3_600_000;
const CUTS = Number(process.env.CUTS ?? 10);
const SERVICES = ['postgresql', 'mariadb-server', 'nginx'];
const folder = scratch();
const file = join(folder, 'web.toml');
const disk = join(folder, 'disk');
const login = newLogin();

function writeSystem({ suite = 'trixie', packages = SERVICES, page = 'old page', etc = '' }) {
  mkdirSync(join(folder, 'site'), { recursive: true });
  for (const name of ['index.html', 'copy.html']) writeFileSync(join(folder, 'site', name), `${page}\n`);
  writeFileSync(
    file,
    `[debian]
suite = "${suite}"
packages = ${JSON.stringify(['linux-image-cloud-amd64', 'openssh-server', 'curl', ...packages])}
[system]
kernel-args = ["console=ttyS0", "quiet", "no_timer_check"]
services = ["systemd-networkd"]
boot-timeout = 900
[system.users.root]
ssh-keys = ["${login.publicKey}"]
[system.etc]
motd = "${page}\\n"
${etc}
[[files]]
source = "site"
destination = "/var/www/html"
`,
  );
}

/** Stands between ssh and the machine, so that connections can be cut. */
async function startRelay(t, port: string) {
  const sockets = new Set<{ destroy(): void }>();
  const server = createServer((near) => {
    const far = connect(Number(port), '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.on('error', () => {}).on('close', () => to.destroy()));
      from.pipe(to);
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  t.teardown(() => server.close() && cut());
  return { destination: `ssh://root@127.0.0.1:${server.address().port}`, cut };
}

t.setTimeout(3 * HOUR);
t.test('a machine of release 65832e4', { timeout: 3 * HOUR }, async (t) => {
  const release = new TestRoot();
  release.program = join(tool(['sh', ownFile('scripts/build-release.sh'), '65832e4']).trim(), 'bin/ropkg');
  writeSystem({ suite: 'bookworm' });
  await release.ok('pack', file, '-o', disk, '--size', '5G');
  const { port } = new URL(await deadAddress());
  const { destination, cut } = await startRelay(t, port);
  const ssh = (script: string) =>
    execute(['ssh', ...login.options.flatMap((each) => ['-o', each]), destination, script]);
  const run = async (script: string) => (await ssh(`exec 2>&1; ${script}`)).stdout;
  let machine;
  const boot = async () => {
    machine = bootDisk(t, disk, {
      bios: true,
      network: `user,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:22`,
      more: ['-m', '2048'],
    });
    await machine.expect(/login: $/m);
    await eventually(async () => (await ssh('true')).status === 0, 'a login', HOUR / 6);
    return run('systemctl is-system-running --wait; systemctl --failed --no-legend');
  };
  const root = await debianRoot('dash');
  const start = (...flags: string[]) => root.start(['deploy', file, destination, ...asFlags(login.options), ...flags]);
  const sql = (text: string) => `cd /; runuser -u postgres -- psql -p 5432 -qAtc "${text}"; mariadb -Ne "${text}" kept`;
  const answers = `${sql('select word from words')}; curl -s localhost`;

  t.equal(await boot(), 'running\n');
  await run(
    `mariadb -e 'create database kept'; ${sql("create table words (word text); insert into words values ('old row')")}`,
  );
  t.equal(await run(answers), 'old row\nold row\nold page\n');

  await t.test('moves to Debian 13 with its data', async (t) => {
    writeSystem({});
    const { status, stderr } = await start('--confirm-within', '5m').finished;
    t.comment(stderr);
    t.equal(status, 0);
    t.match(stderr, /kept postgresql-15, .* \/var\/lib\/postgresql\/15\. Move that to postgresql-17/);
    t.match(stderr, /upgrade steps run once.*mariadb-server 1:10\./);
    const look = `grep VERSION_ID /etc/os-release; ${answers}`;
    t.equal(await run(look), 'VERSION_ID="13"\nold row\nold row\nold page\n');
    await ssh('systemctl poweroff');
    await machine.ended;
    t.equal(await boot(), 'running\n');
    t.equal(await run(look), 'VERSION_ID="13"\nold row\nold row\nold page\n', 'also after a boot');
    t.match(await run('uname -r; mariadb -Ne "select version()"; ropkg apply'), /^6\.12.*\n11\..*\nNothing to do/);
  });

  await t.test("and then takes its cluster to PostgreSQL's new version, as the manual says", async (t) => {
    t.comment(await run('cd /; pg_upgradecluster 15 main && pg_dropcluster 15 main && ropkg remove postgresql-15'));
    t.match(await run(`${answers}; pg_lsclusters -h`), /^old row\nold row\nold page\n17 +main +5432 +online[^\n]*\n$/);
  });

  await t.test('rolls a deploy back that breaks SSH', async (t) => {
    writeSystem({ etc: '"ssh/sshd_config.d/port.conf" = "Port 23\\n"' });
    fails(
      t,
      await start('--confirm-within', '15s').finished,
      /no new login succeeded within 15s, so generation \d+ was rolled back/,
    );
  });

  await t.test(`is whole after each of ${CUTS} cuts`, async (t) => {
    // The boots are quicker without the databases.
    await run('ropkg remove postgresql mariadb-server');
    const change = (round: number) =>
      writeSystem({ packages: ['nginx', ...(round % 2 ? ['jq'] : [])], page: `page ${round}` });
    change(0);
    const began = Date.now();
    t.equal((await start().finished).status, 0);
    const usual = Date.now() - began;
    const random = seeded().next;
    for (let round = 1; round <= CUTS; round++) {
      change(round);
      const running = start('--confirm-within', '30s');
      await sleep(usual * ((round - random()) / CUTS));
      const isPower = round % 2 === 1;
      if (isPower) await machine.kill();
      else cut();
      if (isPower) t.equal(await boot(), 'running\n');
      const { status, stderr } = await running.finished;
      const look =
        'ropkg verify >/dev/null; echo $?; cat /etc/motd /var/www/html/{copy,index}.html; command -v jq; ropkg generations | grep "^\\*"';
      const seen = await run(look);
      const [, page] = /^0\npage (\d+)\n/.exec(seen) ?? [];
      t.comment(
        `${isPower ? 'power' : 'connection'}, round ${round}: status ${status}, page ${page}. ${stderr.match(/^error.*\n.*/m) ?? ''}`,
      );
      t.match(seen, new RegExp(`^0\\n(page ${page}\\n){3}${page % 2 ? '/usr/bin/jq\\n' : ''}\\* \\d+ [^\\n]*\\n$`));
      t.notMatch(seen, /waits/);
      if (status === 0) t.equal(Number(page), round);
      else t.match(stderr, /generation \d+|Nothing was changed there/);
    }
  });
});
