import { appendFileSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { BASE_TOOLS } from '../../builder/recipe/builders';
import { parseSources } from '../../debian/archive/source-list';
import { findDefaults } from '../../scripts/debian-defaults';
import { HOST_ARCH } from '../../store/names';
import { aptSources } from '../support/apt-sources';
import { hasFields } from '../support/assert';
import { execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { makeArchive } from '../support/debs';
import { writeRecipe } from '../support/recipes';
import { makeCertificate, serveFolder } from '../support/server';
import { BASE, changeFile, makeKeys, rootWithoutApt, writeRelease, writeSuite } from '../support/signed-archive';

const DAY = 86_400_000;
const PACKAGES = `main/binary-${HOST_ARCH}/Packages.xz`;
const keys = makeKeys(t, 'archive', 'other');
const inDays = (days) => new Date(Date.now() + days * DAY).toUTCString();

const top = scratch();
writeRelease(top, 'one', keys, {
  main: [
    BASE,
    { name: 'app', Depends: 'liba (>= 1), absent | libb, mailer', files: { 'usr/bin/launcher': 'text' } },
    ...['liba', 'libb', 'ranked'].map((name) => ({ name })),
    { name: 'ranked', Version: '1:0.1' },
    { name: 'post', Provides: 'mailer', Description: 'delivers letters' },
  ],
  updates: [
    { name: 'liba', Version: '1.0+u1' },
    { name: 'libb', Version: '1.0~rc1' },
  ],
  security: [{ name: 'post', Version: '1.1', Provides: 'mailer', Description: 'delivers letters' }],
});

const settings = (mirror, suite = 'one') => ({
  ROPKG_DEBIAN_MIRROR: mirror,
  ROPKG_DEBIAN_SUITE: suite,
  ROPKG_DEBIAN_KEYRING: keys.keyring('archive'),
});
const images = async (root) => (await root.json('list')).map(({ fullName, sha256 }) => `${fullName} ${sha256}`);

function sourcesFile(text, name = 'test.list') {
  const path = join(scratch(), name);
  writeFileSync(path, text);
  return path;
}

/** An archive of one small suite, and a way to import from it into a new root. */
function smallArchive(options = {}) {
  const mirror = scratch();
  const folder = writeSuite(mirror, 'sid', { main: [BASE, { name: 'app' }] }, { keys, ...options });
  const importing = (env = {}) => rootWithoutApt({ ...settings(mirror, 'sid'), ...env }).try(['import', 'app']);
  return { mirror, folder, importing };
}

t.test('a new root gets Debian 13, and an existing root or lock stays on its suite', async (t) => {
  const folder = scratch();
  for (const [name, Version] of Object.entries({ bookworm: '2.36-9+deb12u1', trixie: '2.41-12+deb13u1' })) {
    const main = [BASE, { name: 'libc6', Version }, { name: 'app', Version: `1~${name}`, Depends: 'libc6' }];
    writeRelease(folder, name, keys, { main });
  }
  const newRoot = () => rootWithoutApt(settings(`${folder}/debian`, ''));
  const onBookworm = { env: { ROPKG_DEBIAN_SUITE: 'bookworm' } };

  const fresh = newRoot();
  await fresh.ok('import', 'libc6/bookworm');
  await fresh.ok('import', 'app');
  t.ok((await fresh.listed()).includes('app 1~trixie'), "another suite's package does not move it");

  const old = newRoot();
  t.equal((await old.try(['import', 'libc6'], onBookworm)).status, 0, 'the variable wins');
  // As an earlier release has left it.
  rmSync(join(old.state, 'debian-suite'));
  await old.ok('import', 'app');
  await old.ok('update');
  t.strictSame(await old.listed(), ['app 1~bookworm', 'libc6 2.36-9+deb12u1']);

  const file = join(scratch(), 'ropkg.toml');
  writeFileSync(file, 'debian = ["app"]\n');
  t.equal((await newRoot().try(['apply', file], onBookworm)).status, 0);
  const teammate = newRoot();
  await teammate.ok('apply', '--locked', file);
  t.strictSame(await teammate.listed(), await old.listed());
});

t.test('it chooses what apt chooses, and makes the same images', async (t) => {
  const { url, log } = await serveFolder(t, top);
  const direct = rootWithoutApt(settings(`${url}/debian`));
  const withApt = new TestRoot();
  hasFields(t, await direct.try(['import', 'app', 'ranked']), { status: 0, stderr: /^(?!.*warning)/s });
  t.strictSame(
    log.filter(({ headers }) => /APT/.test(headers['user-agent'] ?? '')),
    [],
  );
  const places = ['debian one', 'debian one-updates', 'debian-security one-security'];
  withApt.env = aptSources(...places.map((each) => `deb [signed-by=${keys.keyring('archive')}] ${url}/${each} main`));
  await withApt.ok('import', 'app', 'ranked');
  const listed = await direct.listed();
  t.strictSame(listed, ['app 1.0', 'liba 1.0+u1', 'libb 1.0', 'post 1.1', 'ranked 1:0.1']);
  t.strictSame(await images(direct), await images(withApt));

  const apt = (script) => execute(['sh', '-ec', script], { env: withApt.env });
  const { stdout } = await apt('apt-get -qq update; apt-cache policy app liba libb post ranked');
  const candidates = [...stdout.matchAll(/^(\S+):\n.*\n {2}Candidate: (\S+)/gm)];
  t.strictSame(
    candidates.map(([, name, version]) => `${name} ${version}`),
    listed,
  );
});

t.test('search, provides and info answer', async (t) => {
  const root = rootWithoutApt(settings(join(top, 'debian')));
  hasFields(t, (await root.json('search', 'letters'))[0], { name: 'post', version: '1.1', source: 'debian' });
  hasFields(t, (await root.json('provides', 'launcher'))[0], { name: 'app', path: '/usr/bin/launcher' });
  hasFields(t, await root.json('info', 'liba'), { version: '1.0+u1' });
  fails(t, await root.try(['add', 'launcher']), /no such package in Debian.*ropkg add app/s);
});

t.test("a recipe's build dependencies are found", async (t) => {
  const mirror = scratch();
  writeSuite(mirror, 'sid', { main: [BASE, ...BASE_TOOLS.map((name) => ({ name }))] }, { keys });
  const root = rootWithoutApt(settings(mirror, 'sid'));
  const building = (deps) =>
    root.try(['build', '--dry-run', writeRecipe(scratch(), { name: 'own', script: ':', deps })]);
  hasFields(t, await building(['base']), { status: 0, stdout: /\+ own 1.0/ });
  fails(t, await building(['absent']), /cannot import absent: the apt sources have no such package/);
});

t.test('--sources takes both formats, and backports yield', async (t) => {
  const mirror = scratch();
  writeSuite(mirror, 'one', { main: [BASE, { name: 'app' }] }, { keys });
  const newer = [{ name: 'app', Version: '2' }, { name: 'extra' }];
  writeSuite(mirror, 'back', { main: newer }, { keys, fields: { NotAutomatic: 'yes' } });
  const armoured = keys.gpg('--armor', '--export', 'archive').trim().replace(/^$/gm, '.').replace(/^/gm, ' ');
  const lines = ['one', 'back'].map(
    (suite) => `deb [signed-by=${keys.keyring('archive')}] file:${mirror} ${suite} main`,
  );
  const stanza = `Types: deb\nURIs: file:${mirror}\nSuites: one back\nComponents: main\nSigned-By:\n${armoured}\n`;
  const typed = Buffer.from(`\ufeff${stanza.replaceAll('\n', ' \r\n')}`, 'utf16le');
  for (const text of [lines.join('\n'), stanza, typed]) {
    const root = rootWithoutApt(settings(mirror));
    await root.ok('import', '--sources', sourcesFile(text), 'app', 'extra');
    t.strictSame(await root.listed(), ['app 1.0', 'extra 1.0']);
  }
  const flat = rootWithoutApt(settings(mirror));
  await flat.ok('import', '--sources', makeArchive([{ name: 'flat' }]).sources, 'flat');
  t.strictSame(await flat.listed(), ['flat 1.0']);
});

t.test('a Release file that cannot be trusted is refused', async (t) => {
  const edit = (change) => (folder) => changeFile(join(folder, 'InRelease'), change);
  const signWith =
    (...flags) =>
    (folder) =>
      keys.gpg(
        '-u',
        'archive',
        ...flags,
        '--output',
        join(folder, 'InRelease'),
        '--clearsign',
        join(folder, 'Release'),
      );
  const rows = [
    {
      harm: edit((text) => text.replace('Codename', 'Label: x\nCodename')),
      error: /signature does not match its text/,
    },
    { signers: ['other'], error: /the key [0-9A-F]{16} is not in its keyring/ },
    { harm: (folder) => rmSync(join(folder, 'InRelease')), error: /it is not signed/ },
    { harm: edit(() => '<html>'), error: /its InRelease is not a signed text/ },
    {
      harm: edit((text) => text.slice(0, text.indexOf('-----BEGIN PGP SIGNATURE'))),
      error: /no signature that can be/,
    },
    { harm: signWith('--digest-algo', 'SHA1'), error: /its signature uses a weak digest/ },
    { fields: { Codename: 'older' }, error: /its Release file is that of older/ },
    { fields: { 'Valid-Until': inDays(-1) }, error: /it expired on .*\n.*clock.*ROPKG_DEBIAN_CHECK_DATES=0/ },
    { fields: { Date: inDays(1) }, error: /it is not valid before/ },
    { harm: (folder) => rmSync(folder, { recursive: true }), error: /sid: it has no Release file/ },
  ];
  for (const { harm, error, ...options } of rows) {
    const { folder, importing } = smallArchive(options);
    harm?.(folder);
    fails(t, await importing(), error);
  }
  const noKeyring = await smallArchive().importing({ ROPKG_DEBIAN_KEYRING: '/no/keys.gpg' });
  fails(t, noKeyring, /cannot read its keyring.*\/no\/keys.gpg/);
});

t.test('one known key is enough, in either form of signature', async (t) => {
  const { folder, importing } = smallArchive({ signers: ['other', 'archive'], fields: { 'Valid-Until': inDays(-1) } });
  const snapshot = { ROPKG_DEBIAN_CHECK_DATES: '0' };
  hasFields(t, await importing(snapshot), { status: 0 });
  rmSync(join(folder, 'InRelease'));
  keys.gpg(
    '-u',
    'archive',
    '--armor',
    '--output',
    join(folder, 'Release.gpg'),
    '--detach-sign',
    join(folder, 'Release'),
  );
  hasFields(t, await importing(snapshot), { status: 0 });
  appendFileSync(join(folder, 'Release'), 'Label: x\n');
  fails(t, await importing(snapshot), /its signature does not match its text/);
});

t.test('text after the signature counts for nothing', async (t) => {
  const { folder, importing } = smallArchive();
  const packed = tool(['xz'], { input: Buffer.from('Package: app\n'), encoding: 'buffer' });
  writeFileSync(join(folder, PACKAGES), packed);
  appendFileSync(join(folder, 'InRelease'), `SHA256:\n ${sha256(packed)} ${packed.length} ${PACKAGES}\n`);
  fails(t, await importing(), /Packages.xz: it has \d+ bytes, and the index says \d+/);
});

t.test('an index or a package with a wrong hash is refused', async (t) => {
  const flip = (text) => `${text.slice(0, -1)}${text.endsWith('x') ? 'y' : 'x'}`;
  const deb = `pool/sid/main/app_1.0_${HOST_ARCH}.deb`;
  const rows = [
    { path: `dists/sid/${PACKAGES}`, change: flip, error: /Packages.xz: its SHA-256 differs from the index/ },
    { path: deb, change: flip, error: /app_1.0_\w+.deb: its SHA-256 differs from the index/ },
    { path: deb, change: (text) => `${text}x`, error: /app_1.0_\w+.deb: it is longer than the \d+ bytes/ },
  ];
  for (const { path, change, error } of rows) {
    const { mirror, importing } = smallArchive();
    changeFile(join(mirror, path), change);
    fails(t, await importing(), error);
  }
});

t.test('it follows an archive forwards, and not backwards', async (t) => {
  const mirror = scratch();
  const old = scratch();
  const publish = (Version, days) =>
    writeSuite(mirror, 'sid', { main: [BASE, { name: 'app', Version }] }, { keys, fields: { Date: inDays(days) } });
  const root = rootWithoutApt(settings(mirror, 'sid'));
  publish('1', -2);
  cpSync(mirror, old, { recursive: true });
  await root.ok('search', 'app');
  publish('2', -1);
  await root.ok('import', 'app');
  t.strictSame(await root.listed(), ['app 2'], 'a file that is gone has the indexes read again');
  cpSync(old, mirror, { recursive: true });
  hasFields(t, await root.try(['update']), { status: 0, stderr: /sid has gone back to/ });
  changeFile(join(mirror, 'dists/sid/InRelease'), (text) => text.replace('Codename', 'Label: x\nCodename'));
  t.match((await root.try(['update'])).stderr, /going on with the indexes at hand: .*does not match its text/);
  t.strictSame(await root.listed(), ['app 2']);
});

t.test('https, a login, indexes by hash, and a reply that is cut off', async (t) => {
  const { mirror, folder } = smallArchive({ fields: { 'Acquire-By-Hash': 'yes' } });
  const index = join(folder, PACKAGES);
  cpSync(index, join(dirname(index), 'by-hash/SHA256', sha256(readFileSync(index))));
  writeFileSync(index, 'a later one');
  const fault = ({ request, response, path, body, count }) => {
    if (request.headers.authorization !== `Basic ${btoa('me:secret')}`) return response.writeHead(401).end();
    if (!path.endsWith('.deb') || count > 1) return false;
    response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, 100), () => response.destroy());
    return true;
  };
  const tls = makeCertificate();
  const { url } = await serveFolder(t, mirror, fault, tls);
  const root = rootWithoutApt(settings(url.replace('://', '://me:secret@'), 'sid'));
  fails(t, await root.try(['import', 'app']), /https:\/\/\*\*\*@.*certificate/);
  hasFields(t, await root.try(['import', 'app'], { env: { SSL_CERT_FILE: tls.certificate } }), { status: 0 });
  hasFields(t, await execute(['grep', '-rl', 'secret', root.path]), { stdout: '', status: 1 });
});

t.test("each distribution's certificate authorities are found", async (t) => {
  const tls = makeCertificate();
  const { url } = await serveFolder(t, smallArchive().mirror, undefined, tls);
  const bundles = {
    Arch: '/etc/ssl/certs/ca-certificates.crt',
    Fedora: '/etc/pki/tls/certs/ca-bundle.crt',
    'newer Fedora': '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
    SUSE: '/etc/ssl/ca-bundle.pem',
    Alpine: '/etc/ssl/cert.pem',
  };
  for (const [name, path] of Object.entries(bundles)) {
    const root = rootWithoutApt({ ...settings(url, 'sid'), SSL_CERT_FILE: '' });
    root.prefix = ['bwrap', '--dev-bind', '/', '/', '--tmpfs', '/etc', '--ro-bind', tls.certificate, path];
    t.match(await root.ok('search', 'app'), /^app /m, name);
  }
});

t.test('faults in a sources file are named with their line', async (t) => {
  const rows = {
    'deb file:/a': 'x:1: this is not an apt source: it has no suite',
    '# c\ndeb file:/a one': 'x:2: this is not an apt source: it has no component',
    'deb file:/a ./ main': 'x:1: this is not an apt source: a suite that ends in / takes no components',
    'rpm file:/a one main': 'x:1: this is not an apt source: its type is neither deb nor deb-src',
    'deb [trusted] file:/a one main': 'x:1: this is not an apt source: its option trusted is not NAME=VALUE',
    '\nTypes: deb\nSuites: one': 'x:2: this is not an apt source: it has no address',
  };
  for (const [text, message] of Object.entries(rows)) t.throws(() => parseSources(text, 'x', 'amd64'), { message });
});

t.test("the build takes Debian's address and components from the machine's sources", async (t) => {
  const machine = (files) => {
    const folder = scratch();
    for (const [path, text] of Object.entries(files))
      writeFileSync(join(makeFolder(dirname(join(folder, path))), basename(path)), text);
    return findDefaults(folder);
  };
  const list = `deb https://vendor.example/apt one main
deb http://me:secret@mirror.example/debian/ one main contrib
deb http://mirror.example/debian one-updates main
deb http://safe.example/debian-security one-security main\n`;
  t.strictSame(machine({ 'etc/os-release': 'ID=debian\nVERSION_CODENAME=one\n', 'etc/apt/sources.list': list }), {
    mirror: 'http://mirror.example/debian',
    security: 'http://safe.example/debian-security',
    components: ['main', 'contrib'],
  });
  const other = 'deb http://mirror.example/ubuntu two main\n';
  t.strictSame(machine({ 'etc/os-release': 'ID=ubuntu\n', 'etc/apt/sources.list': other }), {});
  t.strictSame(machine({}), {});
});
