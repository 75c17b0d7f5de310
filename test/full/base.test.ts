/** A container against a real Debian 13 of the same packages: file by file, and as trivy and syft see both. It needs root. */
import { existsSync, lstatSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { debianArchive, HOST_KEYRING } from '../../debian/archive/debian';
import { HOST_ARCH } from '../../store/names';
import { scratch, tool } from '../support/cli';
import { installFromConda } from '../support/conda-tools';
import { project } from '../support/containers';
import { debianRoot } from '../support/debs';
import '../support/trixie';

const ADVISORIES = [
  ...['openssl', 'glibc', 'zlib', 'flask', 'util-linux', 'absent'].map((name) => `debian 13,${name},TEST-${name}`),
  // Debian patches its own copy, so this must not be reported for that.
  'pip::test,flask,TEST-upstream-flask',
];

/** What only one of the two has, with the reason. */
const EXPECTED = {
  "apt's, dpkg's and debconf's own state":
    /^\/(var\/(lib|cache|log)\/(apt|dpkg|debconf|alternatives\.log|dpkg\.log)|etc\/apt)\b/,
  'the state of helpers whose work ropkg does itself':
    /^\/var\/(lib\/(pam|systemd|shells\.state|ucf)|cache\/ldconfig)\b|^\/etc\/(rc.\.d|\.pwd\.lock|(passwd|group|g?shadow)-)/,
  'what the runtime mounts': /^\/(dev|proc|sys|run)\/|^\/etc\/(resolv\.conf|hostname|fstab)$/,
  "a diversion of libc's, which another package's script undoes": /^\/\.lib64\.usr-is-merged$/,
  'links that are ready for libraries of 32 bits': /^\/libx?32$/,
  'passwords are always shadowed': /^\/etc\/(passwd|group|shadow)$/,
  'the units that scripts enable': /^\/usr\/lib\/systemd\/system-preset\b/,
  "ropkg's own":
    /^\/(ro|var\/lib\/db|var\/log\/journal)(\/|$)|\/ropkg[^/]*$|^\/etc\/(machine-id|hosts|ld\.so\.cache|tmpfiles\.d)$/,
};

function listTree(top: string, folder = '', found = new Set<string>()) {
  for (const entry of readdirSync(top + folder, { withFileTypes: true })) {
    const path = `${folder}/${entry.name}`;
    if (Object.values(EXPECTED).some((pattern) => pattern.test(path))) continue;
    found.add(path);
    if (entry.isDirectory()) listTree(top, path, found);
  }
  return found;
}

const folder = scratch();
const real = join(folder, 'real');
const ours = join(folder, 'ours');
const archive = join(folder, 'ours.tar');
let file: string;

t.before(async () => {
  const { sources } = debianArchive(HOST_ARCH, { name: 'trixie' }, () => 'trixie');
  const lines = sources.map(
    ({ uri, suite }) => `deb [signed-by=${HOST_KEYRING} check-valid-until=no] ${uri} ${suite} main`,
  );
  const flags = ['--quiet', '--variant=essential', '--include=openssl,python3-flask'];
  tool(['env', '-u', 'APT_CONFIG', 'mmdebstrap', ...flags, 'trixie', real, ...lines]);
  const names = tool(['dpkg-query', `--admindir=${real}/var/lib/dpkg`, '-W', '-f', `\${Package}\n`])
    .trim()
    .split('\n');
  file = project(`debian = ${JSON.stringify(names)}\n[image]`);
  const root = await debianRoot('dash');
  await root.ok('pack', file, '--format', 'dir', '-o', ours);
  await root.ok('pack', file, '--format', 'oci', '-o', archive);
  await root.ok('sbom', join(dirname(file), 'image.lock'), '-o', join(folder, 'sbom.json'));
});

t.test('both have the same files', async (t) => {
  const [theirs, own] = [listTree(real), listTree(ours)];
  t.ok(theirs.size > 5000);
  const inOurs = (path: string) =>
    tool(['chroot', ours, 'sh', '-c', 'test -e "$1" -o -L "$1" && echo yes; :', 'sh', path]);
  t.strictSame(
    [...theirs].filter((path) => !own.has(path) && !inOurs(path)),
    [],
    'none is missing',
  );
  t.strictSame(
    [...own].filter((path) => !theirs.has(path)),
    [],
    'none is extra',
  );
  const dangling = (top: string) =>
    tool(['chroot', top, 'find', '/etc', '/usr', '/var', '-xtype', 'l']).split('\n').sort();
  t.strictSame(dangling(ours), dangling(real));
  const isPlain = (path: string) =>
    [real, ours].every((top) => lstatSync(top + path, { throwIfNoEntry: false })?.isFile());
  const rightsOf = (path: string) => ['mode', 'uid', 'gid'].map((key) => statSync(path)[key]).join();
  const settings = [...theirs].filter((path) => path.startsWith('/etc/') && isPlain(path));
  t.strictSame(
    settings.filter((path) => rightsOf(real + path) !== rightsOf(ours + path)),
    [],
    '/etc has the same rights',
  );
  // A script's first line leads into /ro.
  const read = (path: string) => readFileSync(path, 'latin1').replace(/^#!.*/, '');
  t.strictSame(
    settings.filter((path) => read(real + path) !== read(ours + path)),
    [],
    'and the same contents',
  );
});

const scanners = installFromConda('scanners', 'trivy', 'syft');

t.test('trivy finds the same advisories', async (t) => {
  const cache = scratch();
  const env = { ...process.env, GO111MODULE: 'off', GOPATH: '/usr/share/gocode', GOCACHE: ownFile('.cache/go') };
  t.ok(existsSync('/usr/share/gocode/src/go.etcd.io/bbolt'), 'golang-github-coreos-bbolt-dev is installed');
  tool(
    [
      'go',
      'run',
      ownFile('test/support/advisories.go'),
      join(makeFolder(join(cache, 'db')), 'trivy.db'),
      ...ADVISORIES,
    ],
    { env },
  );
  const now = new Date().toISOString();
  writeFileSync(
    join(cache, 'db/metadata.json'),
    JSON.stringify({ Version: 2, NextUpdate: now, UpdatedAt: now, DownloadedAt: now }),
  );
  const scan = (...words: string[]) => {
    const flags = [
      '--quiet',
      `--cache-dir=${cache}`,
      '--skip-db-update',
      '--offline-scan',
      '--scanners=vuln',
      '--format=json',
    ];
    // Without a network, it can ask nobody.
    const { Results } = JSON.parse(tool(['unshare', '--net', join(scanners, 'trivy'), ...words, ...flags]));
    const found = Results.flatMap(({ Vulnerabilities = [] }) => Vulnerabilities);
    return found
      .map(({ VulnerabilityID, PkgName, InstalledVersion }) => `${VulnerabilityID} ${PkgName} ${InstalledVersion}`)
      .sort();
  };
  const expected = scan('rootfs', real);
  t.strictSame(
    [...new Set(expected.map((line) => line.split(/[- ]/)[1]))],
    ['flask', 'glibc', 'openssl', 'util', 'zlib'],
  );
  t.strictSame(scan('image', '--input', archive), expected, 'in the archive');
  t.strictSame(scan('rootfs', ours), expected, 'in the folder');
  t.strictSame(scan('sbom', join(folder, 'sbom.json')), expected, "in the lock's bill of materials");
});

t.test('syft lists the same packages, and none twice', async (t) => {
  const list = (...words: string[]) => {
    const { artifacts } = JSON.parse(
      tool(['unshare', '--net', join(scanners, 'syft'), '--quiet', '--output=syft-json', ...words]),
    );
    return artifacts.map(({ type, name, version }) => `${type} ${name} ${version}`).sort();
  };
  const found = list(`oci-archive:${archive}`);
  t.strictSame(found, [...new Set(found)]);
  t.strictSame(found, list(`dir:${real}`, '--override-default-catalogers=image'));
});
