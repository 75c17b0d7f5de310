/** A root that `pack` has made, while it is not running. test/full/administration.test.ts boots one. */
import { chownSync, existsSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { silent } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { configure } from '../../machine/live/configure';
import { writeSystemdBoot } from '../../machine/live/loaders';
import { responseTo } from '../../machine/live/readers';
import { sysctlKeys } from '../../machine/live/sysctl';
import { currentGeneration } from '../../store/generations';
import { makeListing, OwnFileStore } from '../../store/own-files';
import { writeMachine } from '../../system/config/machine';
import { changeStanding } from '../../system/config/standing';
import { execute, fails, scratch, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

const LIST = 'packages = ["ropkg-base", "systemd", "linux-image-1.0", "web"]\n';
const read = (path) => readFileSync(path, 'utf8');

async function packedRoot(table = '') {
  const root = new TestRoot();
  const files = {
    'out/lib/systemd/system/web.service': '[Install]\nWantedBy=multi-user.target\n',
    'out/lib/sysusers.d/web.conf': 'g sudo 27\n',
    'out/share/zoneinfo/Europe/Zurich': 'TZif',
    'out/lib/locale/de_CH.utf8/LC_CTYPE': '',
    'etc/web/web.conf': '',
  };
  await addPackage(root, { name: 'web', files });
  for (const name of ['ropkg-base', 'systemd', 'linux-image-1.0', 'tzdata', 'locales-all'])
    await addPackage(root, { name });
  makeFolder(root.config);
  writeFileSync(root.systemFile, LIST.replace(']', ', "tzdata", "locales-all"]') + table);
  await root.ok('apply');
  writeMachine(root, { format: 1, rootArguments: [], encrypted: false, required: ['systemd'] });
  return root;
}

function edit(root, change) {
  writeFileSync(root.systemFile, change(read(root.systemFile)));
}

t.test('a fault in the table is named with its line, and nothing is committed', async (t) => {
  const root = await packedRoot();
  const text = read(root.systemFile);
  const lock = read(join(root.config, 'system.lock'));
  for (const [table, message] of [
    ['[system]\nservices = ["wbe"]', /:3: no package has the service wbe\.service\n.*did you mean web\.service/],
    ['[system]\ntimezone = "Europe/Zurih"', /:3: no package has the time zone .*\n.*Europe\/Zurich/],
    ['[system]\ntimezone = "Europe"', /no package has the time zone Europe/],
    ['[system]\nlocale = "de_CJ.UTF-8"', /:3: no package has the locale de_CJ.*\n.*de_CH\.UTF-8/],
    ['[system]\nkeymap = "de"', /:3: no package has the keymap de/],
    [`[system]\nkernel-args = ["${'x'.repeat(2000)}"]`, /:3: the kernel's arguments have more than 1700/],
    ['[system.users.a]\ngroups = ["sudp"]', /:3: the user a is to be in the group sudp.*\n.*did you mean sudo/],
    ['[system.users.a]\nshell = "/bin/zsh"', /:3: no package has \/bin\/zsh, the shell of a/],
    ['[system.users]\na.uid = 1500\nb.uid = 1500', /:4: b cannot have the id 1500, which is that of a/],
    ['[system.etc]\nshadow = ""', /:3: \/etc\/shadow cannot be set here/],
    ['[system.etc]\nweb = ""', /:3: \/etc\/web is a folder of a package/],
    ['[system.etc]\n"web/web.conf/x" = ""', /:3: .* lies below \/etc\/web\/web\.conf, which is a file/],
  ]) {
    writeFileSync(root.systemFile, text + table);
    fails(t, await root.try(['apply']), message);
    if (/services/.test(table)) fails(t, await root.try(['apply', '--dry-run']), message);
  }
  t.equal((await root.json('generations')).length, 1);
  t.equal(read(join(root.config, 'system.lock')), lock);
});

t.test('a package that the table needs cannot be removed', async (t) => {
  const root = await packedRoot('[system]\nservices = ["web"]\n');
  fails(t, await root.try(['remove', 'web']), /no package has the service web\.service\n.*out of `services`/);
  t.equal(currentGeneration(root).number, 1);
});

t.test('a required package cannot be removed, though another depends on it', async (t) => {
  const root = await packedRoot();
  await addPackage(root, { name: 'pam', needs: [await addPackage(root, { name: 'systemd' })] });
  await root.ok('install', 'pam');
  fails(t, await root.try(['remove', 'systemd']), /this machine would not boot without systemd/);
});

t.test('a dry run checks the table against packages that are not there yet', async (t) => {
  const root = await packedRoot();
  const source = new TestRoot();
  await addPackage(source, { name: 'mail', files: { 'out/lib/systemd/system/mail.service': '' } });
  const folder = join(scratch(), 'repository');
  await source.ok('mirror', folder);
  await root.ok('repo', 'add', 'team', folder, '--key', await source.key());
  edit(root, (text) => `${text.replace('"web"', '"web", "mail"')}[system]\nservices = ["mial"]\n`);
  fails(t, await root.try(['apply', '--dry-run']), /no package has the service mial\.service\n.*mail\.service/);
  edit(root, (text) => text.replace('mial', 'mail'));
  t.match(await root.json('apply', '--dry-run'), { settings: [{ key: ['system', 'services'], to: ['mail'] }] });
  t.equal(currentGeneration(root).number, 1);
});

t.test('diff and rollback cover the table, and what was rolled back stays away', async (t) => {
  const root = await packedRoot('\n[system]\nhostname = "one" # ours\n');
  const original = read(root.systemFile);
  const user = '[system.users.eve]\npassword-hash = "$6$secret"\ngroups = ["sudo"]\n';
  edit(
    root,
    (text) =>
      `${text.replace('"one"', '"two"')}locale = "de_CH.UTF-8"\n\n${user}\n[system.etc]\n"web/a.conf" = "secret"\n`,
  );
  const lines = [
    ' + system.etc."web/a.conf"',
    ' ~ system.hostname "one" -> "two"',
    ' + system.locale "de_CH.UTF-8"',
    ' + system.users.eve { groups = ["sudo"] }',
    '',
  ].join('\n');
  t.equal(await root.ok('apply', '--dry-run'), `Would change 4 settings, generation 2\n${lines}`);
  await root.ok('apply');
  t.equal(await root.ok('diff'), `Generation 1 -> 2\n${lines}`);
  t.notMatch(JSON.stringify(await root.json('diff')), 'secret');

  t.match(await root.ok('rollback'), / - system\.users\.eve /);
  t.equal(read(root.systemFile), original);
  t.match(await root.ok('apply'), /^Nothing to do; generation 1/);
  await root.ok('rollback', '2');
  t.match(await root.ok('apply'), /^Nothing to do; generation 2/);
  t.equal(statSync(root.systemFile).mode & 0o077, 0, 'a file that gains a hash is closed to others');
});

t.test("another file's table reaches the root's own, and an edit that was not applied stays", async (t) => {
  const root = await packedRoot();
  const other = join(scratch(), 'other.toml');
  writeFileSync(other, `${read(root.systemFile)}[system]\nservices = ["web"]\n`);
  await root.ok('apply', other);
  t.match(await root.ok('apply'), /^Nothing to do; generation 2/);
  edit(root, (text) => `${text}hostname = "later"\n`);
  await root.ok('rollback');
  t.match(read(root.systemFile), /\[system\]\nhostname = "later"\n$/);
});

t.test('an account that has left the table has expired, until it returns', async (t) => {
  const root = await packedRoot('[system.users.ada]\n');
  const expiry = async () => {
    await configure(root, currentGeneration(root), { derived: [], durable: false, report: silent });
    return /^ada:.*/m.exec(read(join(root.path, 'etc/shadow')))[0].split(':')[7];
  };
  t.equal(await expiry(), '');
  edit(root, (text) => text.replace('[system.users.ada]', ''));
  await root.ok('apply');
  t.equal(await expiry(), '1');
  await root.ok('rollback');
  t.equal(await expiry(), '');
});

t.test('a secret is copied from the machine, and lies in none of the records', async (t) => {
  const root = await packedRoot();
  edit(root, (text) => `${text}[system.etc]\ntoken = { secret-file = "/token", mode = "0440" }\n`);
  fails(t, await root.try(['apply']), /:3: the machine has no file \/token/);
  writeFileSync(join(root.path, 'token'), 'hush');
  t.notMatch(await root.ok('apply', '--json'), 'hush');
  await configure(root, currentGeneration(root), { derived: [], durable: true, report: silent });
  t.equal(read(join(root.path, 'etc/token')), 'hush');
  t.equal(statSync(join(root.path, 'etc/token')).mode & 0o777, 0o440);
  t.equal((await execute(['grep', '-rl', 'hush', root.config, root.state])).stdout, '');
});

t.test('own files follow the generation, and an edited one is saved', async (t) => {
  const root = await packedRoot();
  const store = new OwnFileStore(root);
  const warnings = [];
  const switchTo = (files: Record<string, string>) => {
    const owner = `${process.getuid()}:${process.getgid()}`;
    const entries = Object.entries(files).map(([name, text]) => {
      writeFileSync(join(store.makeFolder(), sha256(text)), text);
      return { path: `/srv/${name}`, kind: 'file', mode: 0o644, owner, content: sha256(text), size: text.length };
    });
    const listing = makeListing(entries);
    store.save(listing.documents);
    const report = ({ message }) => message && warnings.push(message);
    return configure(
      root,
      { ...currentGeneration(root), files: listing.digest },
      { derived: [], durable: true, report },
    );
  };
  const folder = makeFolder(join(root.path, 'srv'));
  const look = () => readdirSync(folder).map((name) => `${name}: ${read(join(folder, name))}`);
  await switchTo({ a: 'one', b: 'old' });
  writeFileSync(join(folder, 'c'), 'not listed');
  await switchTo({ a: 'two' });
  t.strictSame([look(), warnings], [['a: two', 'c: not listed'], []]);
  writeFileSync(join(folder, 'a'), 'edited');
  await switchTo({ a: 'one', b: 'old' });
  t.strictSame(look(), ['a: one', 'b: old', 'c: not listed']);
  t.equal(read(/that version is now (\S+)/.exec(warnings[0])[1]), 'edited');
});

t.test('an update keeps a service that has data, until it is removed by name', async (t) => {
  const root = await packedRoot();
  const addSeries = async (series) => {
    const files = { [`out/lib/systemd/system/db-${series}.service`]: '[Unit]\n' };
    await addPackage(root, {
      name: 'db',
      version: series,
      needs: [await addPackage(root, { name: `db-${series}`, files })],
    });
  };
  const names = () => currentGeneration(root).packages.flatMap(({ name }) => (name.startsWith('db') ? name : []));
  await addSeries('15');
  await root.ok('install', 'db');
  const table = join(makeFolder(join(root.path, 'var/lib/db/15')), 'table');
  writeFileSync(table, '');
  if (process.getuid() === 0) chownSync(table, 100, 100);
  await addSeries('17');
  const { stderr } = await root.try(['install', 'db=17']);
  t.match(stderr, /kept db-15, .* data in \/var\/lib\/db\/15\. Move that to db-17, and then run `ropkg remove db-15`/);
  await root.ok('apply');
  t.strictSame(names().sort(), ['db', 'db-15', 'db-17']);
  await root.ok('remove', 'db-15');
  t.strictSame(names().sort(), ['db', 'db-17']);
});

t.test('gc spares the generation that last booted, and rollback never takes one that was left', async (t) => {
  const root = await packedRoot();
  for (const name of ['a', 'b', 'c']) await addPackage(root, { name });
  for (const words of ['install a', 'rollback', 'install b']) await root.ok(...words.split(' '));
  changeStanding(root, () => ({ good: 1 }));
  t.same((await root.json('gc', '--keep', '2')).generations, []);
  changeStanding(root, () => ({ good: 3 }));
  t.same((await root.json('gc', '--keep', '2')).generations, [1]);
  fails(t, await root.try(['rollback']), /there is no earlier generation/);
});

t.test('while a generation waits to be confirmed, no other is made', async (t) => {
  const root = await packedRoot();
  await addPackage(root, { name: 'a' });
  fails(t, await root.try(['apply', '--confirm-within', '1m']), /works only on a running system/, 2);
  fails(t, await root.try(['confirm']), /no generation waits to be confirmed/);
  changeStanding(root, () => ({ unconfirmed: { generation: 1, previous: 0, milliseconds: 1, pid: 1 } }));
  fails(t, await root.try(['install', 'a']), /generation 1 still waits to be confirmed/);
  t.same(await root.json('confirm'), { generation: 1, dryRun: false });
  await root.ok('install', 'a');
});

t.test("the loader's count of tries outlasts a rewrite of the menu", async (t) => {
  const esp = scratch();
  const entries = join(esp, 'loader/entries');
  const write = (words, ...names) => {
    const menu = names.map((name) => ({ name, title: name, linux: '/l', initrd: '/i', commandLine: words }));
    writeSystemdBoot(esp, menu, { durable: false });
    return readdirSync(entries);
  };
  t.same(write('one', 'ropkg'), ['ropkg.conf']);
  t.same(write('two', 'ropkg', 'fallback-ropkg'), ['fallback-ropkg.conf', 'ropkg+2.conf']);
  renameSync(join(entries, 'ropkg+2.conf'), join(entries, 'ropkg+1-1.conf'));
  t.same(write('two', 'ropkg', 'fallback-ropkg'), ['fallback-ropkg.conf', 'ropkg+1-1.conf']);
  t.same(write('three', 'ropkg', 'fallback-ropkg'), ['fallback-ropkg.conf', 'ropkg+2.conf']);
  t.same(write('passed', 'ropkg'), ['ropkg.conf']);
  t.ok(existsSync(join(esp, 'loader/loader.conf')));
});

t.test('which service reads a file', async (t) => {
  for (const [path, unit, text, shipped, response] of [
    ['nginx/sites-enabled/a', 'nginx.service', '', [], 'reload'],
    ['mysql/conf.d/a.cnf', 'mariadb.service', '', ['mysql'], 'reload'],
    ['postgresql/15/main/pg_hba.conf', 'postgresql@15-main.service', '', [], 'reload'],
    ['rsyslog.d/a.conf', 'rsyslog.service', '', [], 'reload'],
    ['app.toml', 'own.service', 'ExecStart=/srv/own --config=/etc/app.toml', [], 'reload'],
    ['app/b/c', 'own.service', 'ExecStart=/srv/own "/etc/app/"', [], 'reload'],
    ['app.env', 'own.service', 'EnvironmentFile=-/etc/app.env', [], 'restart'],
    ['default/ssh', 'ssh.service', '', [], 'restart'],
    ['systemd/system/a.service.d/x.conf', 'a.service', '', [], 'restart'],
    ['systemd/system/a@.service', 'a@b.service', '', [], 'restart'],
    ['systemd/system/multi-user.target.wants/a.service', 'a.service', '', [], undefined],
    ['logrotate.d/nginx', 'nginx.service', '', ['logrotate.d'], undefined],
    ['default/locale', 'nginx.service', '', ['default'], undefined],
    ['cron.d/job', 'cron.service', '', ['cron.d'], undefined],
    ['app.toml.old', 'own.service', 'ExecStart=/srv/own /etc/app.toml', [], undefined],
    ['motd', 'own.service', '# see /etc/motd', [], undefined],
  ])
    t.equal(responseTo(path, { unit, text, ships: (name) => shipped.includes(name) }), response, `${path}, ${unit}`);
});

t.test('the keys of sysctl.d, as paths', async (t) => {
  const text =
    '# a = 1\nvm.swappiness=1\n -net.ipv4.conf.eth0/1.forwarding = 1\nnet/ipv4/conf/eth0.2/rp_filter=0\nnet.*.x=1\n';
  t.same(sysctlKeys([text]), ['vm/swappiness', 'net/ipv4/conf/eth0.1/forwarding', 'net/ipv4/conf/eth0.2/rp_filter']);
});
