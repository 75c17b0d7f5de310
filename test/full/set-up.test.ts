/** Set-ups of hand-made packages, on a packed system that boots as a container. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { scratch, TestRoot } from '../support/cli';
import { debianRoot, makeDeb, rootWith } from '../support/debs';
import { bootTree, unpackDisk } from '../support/nspawn';

const script = (text: string) => ({ postinst: `#!/bin/sh\nset -e\n${text}\n` });
const service = (name: string, lines: string) => ({
  [`lib/systemd/system/${name}.service`]: `[Service]\n${lines}\n[Install]\nWantedBy=multi-user.target\n`,
});
/** No import can simulate it. */
const RANDOM = 'od -An -N8 -tx8 /dev/urandom';

const PACKED = [
  {
    name: 'keeper',
    files: {
      ...service('keeper', 'Type=oneshot\nRemainAfterExit=yes\nExecStart=/bin/cp /var/lib/keeper/key /run/keeper'),
      'etc/keeper.conf': 'shipped\n',
      'etc/declared.conf': 'shipped\n',
    },
    scripts: script(`if [ ! -d /var/lib/keeper ]; then mkdir /var/lib/keeper; ${RANDOM} >/var/lib/keeper/key; fi
      echo added >>/etc/keeper.conf; echo theirs >/etc/declared.conf; touch /usr/share/keeper
      deb-systemd-helper enable keeper.service`),
  },
  {
    name: 'client',
    Depends: 'keeper',
    scripts: script(`${RANDOM} >/dev/null; cp /run/keeper /var/lib/client`),
  },
];
const INSTALLED = [
  {
    name: 'classic',
    files: {
      'etc/init.d/classic': `#!/bin/sh
### BEGIN INIT INFO
# Provides: classic
# Default-Start: 2 3 4 5
### END INIT INFO
[ "$1" != start ] || start-stop-daemon --start --background --pidfile /run/classic --exec /bin/sleep -- infinity\n`,
    },
    scripts: script('update-rc.d classic defaults'),
  },
  {
    name: 'fragile',
    scripts: script(`${RANDOM} >/var/lib/fragile; cksum /etc/mended >/dev/null`),
  },
];
const confined = (lines: string) => `[Service]\\nType=oneshot\\n${lines}\\nExecStart=/usr/bin/true\\n`;

t.test('set-ups', async (t) => {
  const folder = scratch();
  const debian = ['linux-image-cloud-amd64', 'man-db', ...PACKED.map((each) => makeDeb({ ...each, folder }))];
  writeFileSync(
    join(folder, 'system.toml'),
    `format = 1\ndebian = ${JSON.stringify(debian)}\n[system.etc]\n"declared.conf" = "mine\\n"
    "systemd/system/barred.service" = "${confined('NoExecPaths=/\\nExecPaths=/usr/bin/true /usr/lib')}"
    "systemd/system/jailed.service" = "${confined('TemporaryFileSystem=/\\nBindReadOnlyPaths=/usr')}"\n`,
  );
  const packed = await (await debianRoot('dash')).try([
    'pack',
    join(folder, 'system.toml'),
    '-o',
    join(folder, 'disk'),
  ]);
  t.match(packed.stderr, /^note: keeper: left to the first boot: od -An -N8 -tx8 \/dev\/urandom/m);
  t.strictSame(packed.stderr.match(/(?<=^note: )[^:]+/gm).sort(), ['client', 'keeper', 'man-db'], 'the base has none');
  const tree = unpackDisk(join(folder, 'disk'));
  t.notOk(existsSync(join(tree, 'var/lib/keeper/key')), 'the disk has no key');
  const source = new TestRoot((await rootWith('dash')).path);
  await source.ok('import', ...INSTALLED.map((each) => makeDeb(each)));
  const { folder: mirror, key } = await source.mirror();

  let machine = await bootTree(tree, 'ropkg', { '/mnt': mirror });
  t.teardown(() => machine.powerOff());
  const run = async (command: string) => (await machine.shell(command)).output;
  t.equal(await run('systemctl is-system-running --wait; systemctl --failed --no-legend'), 'running\n');
  const made = await run('cat /var/lib/keeper/key');
  t.match(made, /^ [0-9a-f]{16}\n$/, 'a step is done though the import has made the folder that guards it');
  t.equal(await run('cat /run/keeper /var/lib/client'), made + made, "a script can use its dependency's service");
  t.equal(await run('cat /etc/keeper.conf /etc/declared.conf'), 'shipped\nadded\nmine\n');
  t.equal(await run('systemctl start barred jailed; echo $?'), '0\n', 'confined units reach /ro');
  t.match(await run('man -k ^apropos'), /^apropos \(1\) +- search/);

  const install = `ropkg install --repo /mnt --key ${key}`;
  await run(`${install} classic`);
  t.equal(await run('systemctl is-active classic'), 'active\n', 'an init script is started');
  const failed = await machine.shell(`${install} fragile`);
  t.match(failed.output, /cannot set up fragile: cksum: \/etc\/mended: No such file.*Not done: .*cksum \/etc\/mended/);
  t.not(failed.status, 0);
  t.match(await run('cat /var/lib/fragile'), /No such file/, 'a script that fails changes nothing');

  await run('touch /etc/mended');
  await machine.powerOff();
  machine = await bootTree(tree, 'ropkg');
  t.equal(await run('systemctl is-system-running --wait; systemctl is-active classic'), 'running\nactive\n');
  t.equal(await run('wc -l </var/lib/fragile; cat /var/lib/keeper/key'), `1\n${made}`, 'only that is tried again');
  t.notMatch(await run('ropkg remove classic; grep -l ^sleep /proc/*/comm'), /warning|comm/, 'and stopped');
});
