/** `deploy` over a real SSH server, to a packed system that boots as a container. Takes 3 minutes. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch } from '../support/cli';
import { debianRoot, makeDeb } from '../support/debs';
import { asFlags, newLogin } from '../support/deploying';
import { bootTree, unpackDisk } from '../support/nspawn';
import { noise } from '../support/packages';
import '../support/trixie';

const folder = scratch();
const file = join(folder, 'web.toml');
const login = newLogin();

function put(files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
}

/** It has no set-up, and an upgrade adds a line to its data. */
const ledger = (Version: string, step = 'echo "from $2" >>/var/lib/ledger/steps') =>
  makeDeb({
    name: 'ledger',
    Version,
    folder,
    files: { 'var/lib/ledger/README': '' },
    scripts: { postinst: `#!/bin/sh\nset -e\nif [ -n "$2" ]; then ${step}; fi\n` },
  });

function writeSystem({ debs = [ledger('1')], etc = '' } = {}) {
  put({
    'web.toml': `debian = ${JSON.stringify(['linux-image-cloud-amd64', 'openssh-server', 'sudo', 'libnss-myhostname', ...debs])}
[system]
services = ["app"]
[system.users.root]
ssh-keys = ["${login.publicKey}"]
[system.users.app]
uid = 65532
ssh-keys = ["${login.publicKey}"]
[system.etc]
"sudoers.d/app" = "app ALL=(ALL) NOPASSWD: ALL\\n"
"systemd/system/app.service" = """[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/usr/bin/cp /srv/site/index.html /run/served
[Install]
WantedBy=multi-user.target
"""
${etc}
[[files]]
source = "site"
destination = "/srv/site"
owner = "app"
[[files]]
source = "issue"
destination = "/etc/issue"
`,
  });
}

t.test('deploy', async (t) => {
  const root = await debianRoot('dash');
  put({ 'site/index.html': 'one\n', 'site/old/page': 'old\n', issue: 'packed\n' });
  put(Object.fromEntries(Array.from({ length: 3000 }, (_, index) => [`site/many/${index}`, noise(200)])));
  writeSystem();
  await root.ok('pack', file, '-o', join(folder, 'disk'));
  const machine = await bootTree(unpackDisk(join(folder, 'disk')), 'ropkg');
  t.teardown(() => machine.powerOff());
  const run = async (command: string) => (await machine.shell(command)).output;
  t.equal(await run('systemctl is-system-running --wait; systemctl --failed --no-legend'), 'running\n');
  const flags = asFlags([...login.options, `ProxyCommand=${machine.toPort(22)}`]);
  const deploy = (...words: string[]) => root.try(['deploy', file, ...flags, ...words]);
  const deployed = async (...words: string[]) => {
    const { status, stdout, stderr } = await deploy('--json', ...words, 'root@web');
    if (status !== 0) throw new Error(`deploy gave status ${status}: ${stderr}`);
    return { ...JSON.parse(stdout).machines[0], stderr };
  };

  await t.test('the machine has the base of a Debian', async (t) => {
    t.match(await run('dpkg -l libc6 nano linux-sysctl-defaults | grep -c ^ii; dpkg -S /usr/bin/sudo'), /^3\nsudo: /);
    t.match(await run('grep ^hosts /etc/nsswitch.conf'), /myhostname/);
    t.equal(await run('cat /etc/default/locale; readlink /etc/default/locale'), 'LANG=C.UTF-8\n../locale.conf\n');
    t.match(await run('readlink /etc/resolv.conf'), /run\/systemd\/resolve/);
    t.match(await run('visudo -c; echo $?'), /sudoers\.d\/app: parsed OK\n0\n$/s);
  });

  await t.test('the file that packed it changes nothing', async (t) => {
    hasFields(t, await deployed(), { generation: 1, previous: 1, settings: [], stored: { packages: 0 } });
  });

  await t.test('files change with the generation', async (t) => {
    put({ 'site/index.html': 'two\n', issue: 'deployed\n' });
    rmSync(join(folder, 'site/old'), { recursive: true });
    symlinkSync('index.html', join(folder, 'site/link'));
    const changes =
      ' ~ /etc/issue\n ~ /srv/site/index.html\n + /srv/site/link\n - /srv/site/old\n - /srv/site/old/page\n';
    const planned = await root.ok('deploy', file, ...flags, '--dry-run', 'app@web');
    t.match(planned, `app@web: Would change 5 files, generation 2\n${changes}`);
    const result = await deployed();
    t.ok(result.sent < 100_000, `${result.sent} bytes were sent`);
    t.match(result.stderr, /Restarted app\.service/);
    const look = 'cat /run/served /etc/issue; cd /srv/site; stat -c "%n %u" *';
    t.equal(await run(look), 'two\ndeployed\nindex.html 65532\nlink 65532\nmany 65532\n');
    t.notMatch(await run('ropkg generations'), /waits/);
    t.match(await run('ropkg apply'), /^Nothing to do; generation 2/);
    t.match(await run('ropkg rollback'), /Rolled back 5 files/);
    t.equal(await run(look), 'one\npacked\nindex.html 65532\nmany 65532\nold 65532\n');
    await run('echo edited >/srv/site/index.html');
    const copy = /index\.html had been changed on the machine; that version is now (\S+)/.exec(
      (await deployed()).stderr,
    );
    t.equal(await run(`cat ${copy[1]} /srv/site/index.html`), 'edited\ntwo\n');
    await run('ropkg gc --keep 1; ropkg rollback 1');
    t.equal(await run('cat /srv/site/index.html /srv/site/old/page'), 'one\nold\n', 'gc spares what was packed');
  });

  await t.test('a secret comes from the machine, and has its owner', async (t) => {
    writeSystem({ etc: '"app.env" = { secret-file = "/root/app.env", owner = "app", mode = "0440" }' });
    fails(
      t,
      await deploy('root@web', 'root@other'),
      /web\.toml:\d+: the machine has no file \/root\/app\.env.*generation 1\. Not tried: root@other/s,
    );
    await run('echo TOKEN=first >/root/app.env');
    await deployed();
    t.equal(await run('cat /etc/app.env; stat -c "%U %a" /etc/app.env'), 'TOKEN=first\napp 440\n');
    await run('echo TOKEN=second >/root/app.env; ropkg apply');
    t.equal(
      await run('cat /etc/app.env; grep -rl TOKEN= /etc/ropkg /var/lib/ropkg/{*.json,settings}'),
      'TOKEN=second\n',
    );
  });

  await t.test('upgrade steps run once', async (t) => {
    writeSystem({ debs: [ledger('2')] });
    const warning = /these upgrade steps run once, and a rollback does not undo them: ledger 1 -> 2/;
    t.match((await deployed('--dry-run')).stderr, warning);
    t.match((await deployed()).stderr, warning);
    await run('ropkg rollback');
    t.notMatch((await deployed()).stderr, warning);
    t.equal(await run('cat /var/lib/ledger/steps; dpkg-query -W ledger'), 'from 1\nledger\t2\n');
    writeSystem({ debs: [ledger('3', 'echo "half from $2" >>/var/lib/ledger/steps; ls /etc/mended')] });
    const failed = await deploy('root@web', 'root@other');
    fails(t, failed, /cannot set up ledger: .*Not done: the upgrade from 2.*Not tried: root@other/s, 3);
    t.equal(await run('cat /var/lib/ledger/steps'), 'from 1\n', 'a step that fails changes nothing');
    await run('touch /etc/mended; systemctl restart ropkg-set-up-retry');
    t.equal(await run('cat /var/lib/ledger/steps'), 'from 1\nhalf from 2\n');
  });

  await t.test('a change that breaks SSH rolls back by itself', async (t) => {
    const before = (await run('readlink /var/lib/ropkg/current')).match(/\d+/)[0];
    writeSystem({ debs: [ledger('3')], etc: '"ssh/sshd_config.d/no.conf" = "PubkeyAuthentication no\\n"' });
    const pattern = `no new login succeeded within 3s, so generation \\d+ was rolled back.*is in generation ${before}\\.`;
    fails(t, await deploy('--confirm-within', '3s', 'root@web'), new RegExp(pattern, 's'));
    t.match(await run('ls /etc/ssh/sshd_config.d/no.conf'), /No such file/);
  });

  await t.test('a connection that is cut leaves a whole generation, and says which', async (t) => {
    writeSystem({ debs: [ledger('3')] });
    put({ 'site/large': noise(30e6) });
    const cut = asFlags([`ProxyCommand=sh -c 'dd bs=4096 count=1000 status=none | ${machine.toPort(22)}'`]);
    fails(
      t,
      await root.try(['deploy', file, ...cut, ...flags, 'root@web']),
      /connection was cut.*is in generation \d+\./s,
    );
    t.match(await run('ls /srv/site/large'), /No such file/);
    const nowhere = ['deploy', file, ...asFlags(login.options), 'ssh://root@127.0.0.1:1'];
    fails(t, await root.try(nowhere), /cannot deploy to ssh:.*Connection refused.*Nothing was changed there/s);
  });

  await t.test('a staged generation waits for the next boot', async (t) => {
    const { generation, previous } = await deployed('--next-boot');
    t.match(await run('ropkg generations; ls /srv/site/large'), /staged for the next boot.*No such file/s);
    const entry = 'cat /boot/loader/entries/ropkg[.+]*';
    t.match(await run(entry), `ropkg.generation=${generation} `);
    t.match(
      await run('ropkg rollback'),
      `is no longer staged for the next boot\nNothing to do; generation ${previous}`,
    );
    t.notMatch(await run(entry), 'ropkg.generation=');
    await eventually(async () => /is current/.test(await run('ropkg apply')), 'the file to be applied');
  });
});
