/** What `configure` and the set-ups do with accounts, units and owners, besides what systemd's own tools would. */
import {
  chownSync,
  existsSync,
  linkSync,
  lstatSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { reportLockWaits } from '../../base/fs/locks';
import { configure } from '../../machine/live/configure';
import { applyRefusedLines } from '../../machine/services/owners';
import { currentGeneration } from '../../store/generations';
import { Snapshot } from '../../systemd/snapshot';
import { eventually, scratch, start, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

async function systemWith(files, table = '') {
  const root = new TestRoot();
  await addPackage(root, { name: 'app', files });
  const file = join(scratch(), 'system.toml');
  writeFileSync(file, `packages = ["app"]\n[system]\n${table}`);
  await root.ok('apply', file);
  const etc = join(root.path, 'etc');
  const apply = async () => {
    const warnings = [];
    const report = ({ message }) => warnings.push(message);
    await configure(root, currentGeneration(root), { derived: [], durable: false, report });
    return warnings;
  };
  return { etc, apply, read: (name: string) => readFileSync(join(etc, name), 'latin1') };
}

/** Does what passwd does, through the C library, and waits for a line of input between reading and writing. */
const SLOW_PASSWD = `
import ctypes, sys
assert ctypes.CDLL(None).lckpwdf() == 0
shadow = open('/etc/shadow').read()
print('locked', flush=True)
sys.stdin.readline()
open('/etc/shadow', 'w').write(shadow.replace('root:!:', 'root:$6$new:'))
`;

t.test('a password that is changed at the same moment is not lost, and neither is the new user', async (t) => {
  const { etc, apply, read } = await systemWith({ 'out/bin/app': '' });
  await apply();
  t.notOk(existsSync(join(etc, '.pwd.lock')), 'a new system gets no lock file');
  writeFileSync(join(makeFolder(join(etc, 'sysusers.d')), 'late.conf'), 'u late -\n');
  const sandbox = ['bwrap', '--ro-bind', '/', '/', '--bind', etc, '/etc', '--die-with-parent'];
  const passwd = start([...sandbox, '/usr/bin/python3', '-c', SLOW_PASSWD], { interactive: true });
  t.teardown(() => passwd.stop());
  await passwd.firstLine();
  const waits = [];
  reportLockWaits(({ message }) => waits.push(message));
  const applying = apply();
  await eventually(() => waits.length > 0, 'ropkg to wait for the lock');
  t.match(waits[0], /^Waiting for .*\/etc\/\.pwd\.lock, which is locked by /);
  t.notMatch(read('passwd'), /late/);
  passwd.child.stdin.end('\n');
  await applying;
  t.equal(read('shadow'), 'root:$6$new:1::::::\nlate:!:1::::::\n');
});

t.test('a primary group that a later package or base-passwd would bring is made', async (t) => {
  const { apply, read } = await systemWith({
    'out/lib/sysusers.d/a.conf': 'u a -:z\nu b -:nogroup\nu c 300:65534\nu bad 1:2:3\n',
    'out/lib/sysusers.d/z.conf': 'u z 500\n',
  });
  t.strictSame(await apply(), ['/usr/lib/sysusers.d/a.conf:4: 1:2:3 has more than one colon']);
  t.strictSame(read('passwd').match(/^\w+:x:\d+:\d+/gm), [
    ...['root:x:0:0', 'a:x:998:500', 'b:x:997:999', 'c:x:300:65534', 'z:x:500:500'],
  ]);
});

t.test("the administrator's own files and lines stay, and count", async (t) => {
  const { etc, apply, read } = await systemWith({ 'out/lib/sysusers.d/a.conf': 'u a 300\nm a staff\n' });
  const passwd = '# mine\nroot:x:0:0:Ren\xe9:/root:/bin/sh\nroot:x:0:0:twice:/root:/bin/sh\n';
  writeFileSync(join(etc, 'passwd'), passwd, 'latin1');
  writeFileSync(join(etc, 'group'), 'root:x:0:\nstaff:x:50:\n');
  writeFileSync(join(etc, 'gshadow'), 'root:*::\nstaff:*::\n');
  writeFileSync(join(makeFolder(join(etc, 'sysusers.d')), 'a.conf'), 'u a 400\nm a staff\n');
  for (const run of ['first', 'second']) {
    t.strictSame(await apply(), []);
    const wanted = [`${passwd}a:x:400:400::/:/usr/sbin/nologin\n`, 'root:*::\nstaff:*::a\na:!::\n'];
    t.strictSame([read('passwd'), read('gshadow')], wanted, `after the ${run} run`);
  }
});

t.test('`services` wins an alias, and a unit that cannot be enabled is named', async (t) => {
  const unit = '[Install]\nAlias=dm.service\nWantedBy=a.target\n';
  const { etc, apply } = await systemWith(
    {
      'out/lib/systemd/system/a.service': unit,
      'out/lib/systemd/system/b.service': unit,
      'out/lib/systemd/system/c.service': unit,
      'out/lib/systemd/system-preset/50-ropkg-app.preset': 'enable a.service\n',
    },
    'services = ["b", "c"]\n[system.etc]\n"systemd/system/c.service" = ""\n',
  );
  t.strictSame(await apply(), [
    '/usr/lib/systemd/system/a.service: /etc/systemd/system/dm.service exists already, as a link to /usr/lib/systemd/system/b.service',
    'c.service is not enabled, since an empty file or a link to /dev/null masks it',
  ]);
  t.equal(readlinkSync(join(etc, 'systemd/system/dm.service')), '/usr/lib/systemd/system/b.service');
  t.strictSame(
    ['a', 'b', 'c'].map(
      (name) => !!lstatSync(join(etc, `systemd/system/a.target.wants/${name}.service`), { throwIfNoEntry: false }),
    ),
    [true, true, false],
  );
});

t.test("lines below a user's folder are done, but never through that user's links", async (t) => {
  const top = scratch();
  const home = makeFolder(join(top, 'home'));
  const secret = join(makeFolder(join(top, 'other')), 'secret');
  const source = join(top, 'source');
  for (const file of [secret, source, join(home, 'a*')]) writeFileSync(file, 'text', { mode: 0o600 });
  symlinkSync('../other', join(home, 'folder'));
  symlinkSync(secret, join(home, 'soft'));
  linkSync(secret, join(home, 'hard'));
  chownSync(home, 500, 500);
  const lines = [
    `d ${home} 0755 a a`,
    ...['folder/secret', 'soft', 'hard', 'absent'].map((name) => `z ${home}/${name} 0666 a a`),
    `z "${home}/a\\\\*" 0640 a a`,
    `d ${home}/à 0700 a a`,
    `C ${home}/à/copy 0644 root a - ${source}`,
    `L ${home}/link - - - - à`,
  ];
  const files = new Snapshot();
  files.set('/usr/lib/tmpfiles.d/ropkg-a.conf', { text: Buffer.from(lines.join('\n')).toString('latin1') });
  const problems = applyRefusedLines(
    { users: { a: { uid: 500, gid: 500 }, root: { uid: 0, gid: 0 } }, groups: { a: 500 } },
    files,
  );
  t.strictSame(
    problems.map(({ cause }) => cause),
    [`cannot set up ${home}/folder/secret: not a directory`, `cannot set up ${home}/hard: it is a hard link`],
  );
  const rightsOf = (path: string) => {
    const { mode, uid, gid } = lstatSync(path);
    return `${(mode & 0o7777).toString(8)} ${uid}:${gid}`;
  };
  t.strictSame([secret, `${home}/a*`, `${home}/à`, `${home}/à/copy`].map(rightsOf), [
    ...['600 0:0', '640 500:500', '700 500:500', '644 0:500'],
  ]);
  t.equal(readFileSync(join(home, 'link/copy'), 'utf8'), 'text');
});
