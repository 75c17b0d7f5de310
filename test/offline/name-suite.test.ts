import { copyFileSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { fails, scratch, tool } from '../support/cli';
import { makeArchive, makeDeb } from '../support/debs';
import { serveFolder } from '../support/server';
import { BASE, changeFile, makeKeys, rootWithoutApt, writeRelease, writeSuite } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const top = scratch();
const mirror = join(top, 'debian');
const spec = (name, Version, fields = {}) => ({
  name,
  Version,
  files: { [`usr/share/${name}/version`]: `${name} ${Version}\n` },
  ...fields,
});
writeRelease(top, 'old', keys, {
  main: [
    BASE,
    spec('app', '1', { Depends: 'lib', Recommends: 'data' }),
    spec('tool', '1', { Depends: 'lib' }),
    spec('lib', '1'),
    spec('data', '1'),
    spec('ripgrep', '1'),
  ],
});
writeSuite(
  mirror,
  'old-backports',
  { main: [spec('app', '2', { Depends: 'lib, data (>= 2)' }), spec('lib', '2'), spec('data', '2')] },
  { keys, fields: { NotAutomatic: 'yes', ButAutomaticUpgrades: 'yes' } },
);
const writeSid = (version) => {
  const main = [
    BASE,
    spec('app', version, { Depends: 'lib' }),
    spec('lib', '3.1'),
    spec('lib-user', '3.1', { Depends: 'lib' }),
    spec('renamer', '3', { Depends: 'lib64' }),
    spec('lib64', '3.2', { Replaces: 'lib', files: { 'usr/share/lib/version': 'lib64\n' } }),
  ];
  writeSuite(mirror, 'sid', { main }, { keys });
};
writeSid('3');

const newRoot = () =>
  rootWithoutApt({
    ROPKG_DEBIAN_MIRROR: mirror,
    ROPKG_DEBIAN_KEYRING: keys.keyring('archive'),
    ROPKG_DEBIAN_SUITE: 'old',
    ROPKG_DAEMON: '0',
  });
const lockedIn = (cwd) =>
  JSON.parse(readFileSync(join(cwd, 'ropkg.lock'), 'utf8')).packages.map(({ deb }) => `${deb.name} ${deb.version}`);

t.test('a root takes one package from another suite, with its own closure', async (t) => {
  const root = newRoot();
  await root.ok('add', 'app/sid', 'tool');
  t.strictSame(await root.listed(), ['app 3', 'lib 1', 'lib 3.1', 'tool 1']);
  t.match(readFileSync(root.systemFile, 'utf8'), '"app/sid"');
  t.equal(await root.ok('why', 'lib/sid'), 'app -> lib 3.1\n');
  hasFields(t, await root.json('info', 'app/sid'), { version: '3', status: 'asked' });
  fails(t, await root.try(['remove', 'tool/sid']), /cannot remove tool\/sid: it is not installed/);

  await root.ok('install', 'app/old-backports');
  t.strictSame(await root.listed(), ['app 2', 'data 2', 'lib 1', 'tool 1'], 'backports give only what they must');
  const indexes = readdirSync(join(root.cache, 'debian')).filter((name) => name.startsWith('apt-'));
  const lists = indexes.flatMap((name) => readdirSync(join(root.cache, 'debian', name, 'lists')));
  t.equal(lists.filter((name) => name.includes('_old_main_')).length, 1, 'the release is not read again for them');

  await root.ok('remove', 'app/old-backports');
  t.strictSame(await root.listed(), ['lib 1', 'tool 1']);
});

t.test('a project keeps the suite of each package through its lock and an update', async (t) => {
  const root = newRoot();
  const cwd = scratch();
  const file = join(cwd, 'ropkg.toml');
  fails(t, await root.try(['init', '--suite', 'Old "x'], { cwd }), /is not the name of a suite/, 2);
  hasFields(t, await root.try(['init', '--suite', 'old'], { cwd }), { status: 0 });
  hasFields(t, await root.try(['add', 'app/sid', 'tool'], { cwd }), { status: 0 });
  t.match(readFileSync(file, 'utf8'), /\[debian\]\nsuite = "old"\npackages = \[\n {2}"app\/sid",\n {2}"tool",\n\]/);

  const described = await root.try(['info', '--json', 'app/sid'], { cwd });
  hasFields(t, JSON.parse(described.stdout), { version: '3', status: 'stored' }, 'info goes by the lock');

  const other = newRoot();
  await other.ok('apply', '--locked', file);
  t.strictSame(await other.listed(), ['app 3', 'lib 1', 'lib 3.1', 'tool 1']);

  writeSid('4');
  t.teardown(() => writeSid('3'));
  hasFields(t, await root.try(['update', '--project', 'app/sid'], { cwd }), { status: 0 });
  t.strictSame(lockedIn(cwd), ['app 4', 'lib 1', 'lib 3.1', 'tool 1']);
  hasFields(t, await root.try(['remove', 'app'], { cwd }), { status: 0 });
  t.strictSame(lockedIn(cwd), ['lib 1', 'tool 1']);
});

t.test('a word is a path if that file exists', async (t) => {
  const root = newRoot();
  const cwd = scratch();
  copyFileSync(makeDeb(spec('own', '7')), join(makeFolder(join(cwd, 'app')), 'sid'));
  hasFields(t, await root.try(['add', 'app/sid'], { cwd }), { status: 0 });
  t.strictSame(await root.listed(), ['own 7']);
  fails(
    t,
    await root.try(['add', 'app/sdi'], { cwd }),
    /app\/sdi: it is no file, and the suite sdi .* no Release file/,
  );
  for (const word of ['./tool/sid', 'tool/sid.deb'])
    fails(t, await root.try(['add', word], { cwd }), /tool\/sid(\.deb)?: .*(no such file|does not exist)/i);
});

t.test('add takes the flags of import, in a project too', async (t) => {
  const root = newRoot();
  const cwd = scratch();
  const vendor = makeArchive([spec('sold', '5', { Depends: 'lib' })], { essential: false });
  copyFileSync(vendor.sources, join(cwd, 'vendor.list'));
  writeFileSync(join(cwd, 'ropkg.toml'), 'debian = ["app"]\n');
  hasFields(t, await root.try(['add', '--sources', 'vendor.list', 'sold'], { cwd }), { status: 0 });
  hasFields(t, await root.try(['add', '--recommends', 'app'], { cwd }), { status: 0 });
  t.equal(
    readFileSync(join(cwd, 'ropkg.toml'), 'utf8'),
    'debian = [{ name = "sold", sources = "./vendor.list" }, { name = "app", recommends = true }]\n',
  );
  t.strictSame(lockedIn(cwd), ['app 1', 'data 1', 'lib 1', 'sold 5']);
  const both = await root.try(['add', '--sources', 'vendor.list', 'app/sid'], { cwd });
  fails(t, both, /app\/sid names a suite of Debian, so it cannot come from vendor.list/, 2);
});

/** The text of each package's file in the host's view. */
async function seenBy(root, flags, names, cwd = '/') {
  const paths = names.map((name) => `/usr/share/${name}/version`);
  const { stdout, stderr } = await root.try(['run', '--host', ...flags, '--', 'cat', ...paths], { cwd });
  return stdout.trim().split('\n').join(', ') || stderr;
}

t.test('what a package of another suite needs gives way to what the others need', async (t) => {
  const root = newRoot();
  const cwd = scratch();
  const listing = (...words) => writeFileSync(join(cwd, 'ropkg.toml'), `debian = ${JSON.stringify(words)}\n`);
  listing('tool', 'app/sid');
  t.equal(await seenBy(root, [], ['app', 'lib'], cwd), 'app 3, lib 1');
  listing('tool', 'lib/sid');
  t.equal(await seenBy(root, [], ['lib'], cwd), 'lib 3.1', 'unless it is asked for');
  listing('tool', 'lib-user/sid');
  t.equal(await seenBy(root, [], ['lib'], cwd), 'lib 3.1', 'or is a part of what is asked for');
  listing('tool', 'renamer/sid');
  t.equal(await seenBy(root, [], ['lib'], cwd), 'lib 1', 'also where it replaces a package');

  writeFileSync(join(cwd, 'ropkg.toml'), 'debian = ["tool", "app/sid"]\n');
  const packed = await root.try(['pack', 'ropkg.toml', '--format', 'dir', '-o', 'out'], { cwd });
  hasFields(t, packed, { status: 0 });
  t.equal(readFileSync(join(cwd, 'out/usr/share/lib/version'), 'utf8'), 'lib 1\n');
});

t.test('run -p finds a package where add would, and installs nothing', async (t) => {
  const root = newRoot();
  t.equal(await seenBy(root, ['-p', 'app/sid'], ['app', 'lib']), 'app 3, lib 3.1');
  t.equal(
    await seenBy(root, ['-p', 'app'], ['app', 'lib']),
    'app 1, lib 1',
    'what was tried does not become the default',
  );
  t.equal(await seenBy(root, ['-p', 'app/sid', '-p', 'tool'], ['app', 'lib']), 'app 3, lib 1');
  t.equal(await seenBy(root, ['-p', makeDeb(spec('own', '7'))], ['own']), 'own 7');
  const cwd = scratch();
  writeFileSync(join(cwd, 'ropkg.toml'), '[debian]\nsuite = "sid"\n');
  t.equal(await seenBy(root, ['-p', 'app'], ['app'], cwd), 'app 3');
  t.strictSame(await root.listed(), []);
  t.equal(readFileSync(join(cwd, 'ropkg.toml'), 'utf8'), '[debian]\nsuite = "sid"\n');
  fails(
    t,
    await root.try(['run', '-p', 'absent', 'true']),
    /cannot run with absent: there is no such package in Debian/,
  );
});

t.test('with the archive out of reach, a package that is nowhere else is not found', async (t) => {
  const server = await serveFolder(t, mirror);
  server.fault = ({ request }) => request.socket.destroy();
  const root = newRoot();
  root.env.ROPKG_DEBIAN_MIRROR = server.url;
  const { stdout, stderr } = await root.try(['run', '--json', '-p', 'absent', 'true']);
  t.match(stdout + stderr, /"code": ?"not-found"/);
  t.match(stdout + stderr, /cannot run with absent: cannot read http:/);
});

t.test("a suite's other name, and other components, share its list", async (t) => {
  const own = scratch();
  const components = { main: [BASE, spec('lib', '5')], contrib: [spec('data', '5')] };
  writeSuite(own, 'sid', components, { keys, fields: { Suite: 'unstable' } });
  symlinkSync('sid', join(own, 'dists/unstable'));
  const root = newRoot();
  root.env.ROPKG_DEBIAN_MIRROR = own;
  await root.ok('add', 'lib/sid');
  const lists = () => tool(['find', root.cache, '-name', '*_main_*Packages']).trim().split('\n');
  const [first] = lists();
  rmSync(join(own, `dists/sid/main/binary-${HOST_ARCH}`), { recursive: true });
  const cwd = scratch();
  writeFileSync(join(cwd, 'ropkg.toml'), '[debian]\nsuite = "unstable"\ncomponents = ["main", "contrib"]\n');
  hasFields(t, await root.try(['add', 'lib', 'data'], { cwd }), { status: 0 });
  t.strictSame(
    lists().map((path) => statSync(path).ino),
    [statSync(first).ino, statSync(first).ino],
  );
  changeFile(first, (text) => text.replace('Version: 5', 'Version: 6'));
  fails(t, await root.try(['add', 'lib/unstable']), /cannot read .* unstable: .*Packages/);
});

t.test('a name that is not found gets a true hint, and a typing error downloads nothing more', async (t) => {
  const root = newRoot();
  const errorOf = async (...args) => (await root.try(args)).stderr;
  const slip = await errorOf('add', 'tolo');
  t.match(slip, /no such package in Debian \(old\)\n {2}hint: did you mean tool\?/);
  t.match(await errorOf('add', 'rg'), /hint: for the command rg, Debian's ripgrep has it: ropkg add ripgrep/);
  t.equal(readdirSync(join(root.cache, 'debian')).filter((name) => name.startsWith('apt-')).length, 1);

  const elsewhere = await errorOf('add', 'renamer');
  t.match(elsewhere, /Fetching the indexes of trixie, sid;.*\n.*cannot read the indexes of trixie;/);
  t.match(elsewhere, /hint: sid has 3: ropkg add renamer\/sid\n/);
  t.match(
    await errorOf('import', 'app=3'),
    /hint: searched old; the sources have 1; sid has 3: ropkg add app\/sid=3\n/,
  );
  t.match(await errorOf('add', 'tool/old-backports'), /no such package in Debian \(old-backports\)/);

  t.match(await root.ok('info', 'app'), /\non offer +1 in Debian, 3 in sid\n/);
  hasFields(t, await root.json('info', 'app/sid'), { version: '3', status: 'debian' });
  t.match(await root.ok('search', 'app'), /^app +1 +Debian +the app package \[also 3 in sid\]\n$/);
  t.match(await root.ok('search', '--all-suites', 'rename'), /^renamer\/sid +3 +Debian /);
});
