import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { dirname, join } from 'node:path';
import t from 'tap';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch, TestRoot, tool } from '../support/cli';
import { openImage, project, startRegistry } from '../support/containers';
import { makeDeb, rootWith } from '../support/debs';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { listen } from '../support/server';
import '../support/trixie';

let root;
t.before(async () => {
  root = await rootWith('bash', 'coreutils', 'jq', 'base-files', 'base-passwd');
});

async function packed(file, from = root) {
  const output = join(dirname(file), 'image.tar');
  const result = await from.json('pack', file, '--format', 'oci', '-o', output);
  return { ...result, output, open: (...flags) => openImage(`oci-archive:${output}`, ...flags) };
}

const APP = `debian = ["bash", "coreutils", "jq"]
[system.users.app]
uid = 1234
[image]
name = "team/app:1.2"
entrypoint = ["./start"]
command = ["an argument"]
environment = { GREETING = "a=b $HOME" }
user = "app"
workdir = "/srv/app"
ports = [8080, "53/udp"]
volumes = ["/data"]
labels = { "org.opencontainers.image.title" = "\\"app\\"" }
[[files]]
source = "code"
destination = "/srv/app"
owner = "app"
[[files]]
source = "key"
destination = "/etc/app/"
owner = "root:app"
mode = "0640"
`;
const LONG = `${'ü'.repeat(70)}/${'n'.repeat(200)}`;
const CODE = {
  'code/start': '#!/bin/bash\necho "$1, $GREETING"; jq -n 1; cat data /etc/app/key',
  'code/data': 'data\n',
  'code/.git/config': '',
  [`code/${LONG}`]: 'long',
  key: 'secret\n',
};

t.test('an image has its settings, its files and their owners, and runs', async (t) => {
  const image = await packed(project(APP, CODE));
  const { config, rights, run, read } = image.open();
  t.strictSame(config, {
    User: 'app',
    ExposedPorts: { '53/udp': {}, '8080/tcp': {} },
    Env: ['PATH=/usr/local/bin:/usr/local/sbin:/usr/bin:/usr/sbin:/usr/games', 'GREETING=a=b $HOME'],
    Entrypoint: ['./start'],
    Cmd: ['an argument'],
    Volumes: { '/data': {} },
    WorkingDir: '/srv/app',
    Labels: { 'org.opencontainers.image.title': '"app"' },
  });
  t.equal(run(), 'an argument, a=b $HOME\n1\ndata\nsecret\n');
  t.equal(read(`/srv/app/${LONG}`), 'long');
  hasFields(t, Object.fromEntries(rights), {
    '/srv/app': 'rwxr-xr-x 1234/1234',
    '/srv/app/start': 'rwxr-xr-x 1234/1234',
    '/srv/app/data': 'rw-r--r-- 1234/1234',
    '/etc/app/key': 'rw-r----- 0/1234',
    '/data': 'rwxr-xr-x 1234/1234',
    '/home/app': 'rwx------ 1234/1234',
    '/home/app/.bashrc': 'rw-r--r-- 1234/1234',
    '/etc/shadow': 'rw-r----- 0/42',
    '/tmp': 'rwxrwxrwt 0/0',
  });
  t.notOk(rights.has('/srv/app/.git'));
  t.equal(image.name, 'team/app:1.2');
  t.match(tool(['skopeo', 'inspect', `oci-archive:${image.output}:1.2`]), image.digest);
  t.equal(openImage(`docker-archive:${image.output}:team/app:1.2`).read('/srv/app/data'), 'data\n');

  const sbom = JSON.parse(read('/var/lib/db/sbom/ropkg.spdx.json'));
  const packages = sbom.packages.filter(({ primaryPackagePurpose }) => primaryPackagePurpose !== 'OPERATING-SYSTEM');
  t.equal(sbom.packages.length, packages.length + 1, 'the distribution is listed too');
  const urls = packages.map(({ externalRefs }) => externalRefs[0].referenceLocator);
  t.equal(urls.length, image.packages);
  t.match(
    urls.find((url) => url.includes('/libc6@')),
    /^pkg:deb\/debian\/libc6@2\.\S+\?arch=\w+&distro=debian-\d+&upstream=glibc$/,
  );
  const locked = JSON.parse(readFileSync(image.output.replace(/tar$/, 'lock'), 'utf8')).packages;
  t.strictSame(
    packages.map(({ checksums }) => checksums[0].checksumValue),
    locked.map(({ deb }) => deb.sha256),
  );
  t.strictSame(JSON.parse(await root.ok('sbom', image.output.replace(/tar$/, 'lock'))).packages, sbom.packages);
  t.match(packages.find(({ name }) => name === 'libc6').sourceInfo, /^built package from: glibc 2\./);
  const ids = new Set([sbom.SPDXID, ...sbom.packages.map(({ SPDXID }) => SPDXID)]);
  t.ok(sbom.relationships.every((each) => ids.has(each.spdxElementId) && ids.has(each.relatedSpdxElement)));
  const records = ['dpkg-query', `--admindir=${image.open().top}/var/lib/dpkg`, '--status', 'libc6'];
  t.match(tool(records), /^Source: glibc$/m);
});

t.test('dpkg reads the records of an image that has two versions of a library', async (t) => {
  const { top } = (await packed(project('debian = ["bash", "jq/bookworm"]\n[image]'))).open();
  const listed = tool(['dpkg-query', `--admindir=${top}/var/lib/dpkg`, '--show', 'libc6*']);
  t.match(listed, /^libc6\t2\.41\S+\nlibc6--2\.36\S+\t2\.36\S+\n$/);
});

t.test('a program has the capabilities that its script gave it last', async (t) => {
  const postinst = `#!/bin/sh
for name in kept given written; do setcap cap_net_raw,cap_bpf+ep /bin/$name || chmod u+s /bin/$name; done
chmod 750 /bin/kept; chown root /bin/given; echo >>/bin/written`;
  const files = Object.fromEntries(['kept', 'given', 'written'].map((name) => [`usr/bin/${name}`, '#!/bin/sh\n']));
  const deb = makeDeb({ name: 'probe', Depends: 'libcap2-bin', files, scripts: { postinst } });
  const { rights, capabilities } = (await packed(project(`debian = ["${deb}"]\n[image]`))).open();
  t.equal(capabilities(), 'usr/bin/kept cap_net_raw,cap_bpf=ep\n');
  hasFields(t, Object.fromEntries(rights), { '/usr/bin/kept': 'rwxr-x--- 0/0', '/usr/bin/given': 'rwxr-xr-x 0/0' });
});

t.test("packages' users, folders and set-ID programs are as dpkg would leave them", async (t) => {
  const postinst = `#!/bin/sh
useradd --system --user-group svc
mkdir -p '/var/lib/svc/a b'; echo state >/var/lib/svc/file; ln -s file /var/lib/svc/link
chown -R svc:svc /var/lib/svc; chmod 750 /var/lib/svc
chown root:svc /etc/svc.conf /usr/bin/svc; chmod 640 /etc/svc.conf; chmod 2755 /usr/bin/svc`;
  const files = {
    'usr/bin/svc': '#!/bin/sh\n',
    'etc/svc.conf': '',
    'usr/lib/tmpfiles.d/svc.conf':
      '# a comment\nd /run/svc 0770 svc svc -\nd /run/%m - - -\nf /run/svc/pid 600 svc - - 1\\x202\nd /run/other - absent',
  };
  const file = project(`debian = ["${makeDeb({ name: 'svc', files, scripts: { postinst } })}", "bash"]`);
  const { rights, read, layers } = (await packed(file)).open();
  const id = /^svc:x:(\d+):/m.exec(read('/etc/passwd'))[1];
  hasFields(t, Object.fromEntries(rights), {
    '/var/lib/svc': `rwxr-x--- ${id}/${id}`,
    '/var/lib/svc/a b': `rwxr-xr-x ${id}/${id}`,
    '/var/lib/svc/file': `rw-r--r-- ${id}/${id}`,
    '/etc/svc.conf': `rw-r----- 0/${id}`,
    '/usr/bin/svc': `rwxr-sr-x 0/${id}`,
    '/run/svc': `rwxrwx--- ${id}/${id}`,
  });
  t.strictSame([read('/var/lib/svc/link'), read('/run/svc/pid'), rights.has('/run/other')], ['state\n', '1 2', false]);
  t.equal(layers.length, 1, 'with no [image] table there is one layer');
  const folder = join(scratch(), 'folder');
  await root.ok('pack', file, '--format', 'dir', '-o', folder);
  t.equal(tool(['bwrap', '--bind', folder, '/', '/bin/bash', '-c', 'echo $(</var/lib/svc/file)']), 'state\n');
  t.equal(statSync(join(folder, 'var/lib/svc')).mode & 0o777, 0o750);
});

t.test('images share layers, and a change rewrites only its own', async (t) => {
  const file = project(APP, CODE);
  const first = (await packed(file)).open().layers;
  writeFileSync(join(dirname(file), 'code/data'), 'other');
  const second = (await packed(file)).open();
  t.strictSame(second.layers.slice(0, -1), first.slice(0, -1));
  t.equal(second.read('/srv/app/data'), 'other');
  const other = (await packed(project('debian = ["jq"]\n[image]'))).open();
  t.ok(first.includes(other.layers[0]), "the C library's layer is the same");
  t.equal(other.run('jq', '-n', '2'), '2\n');

  const cache = join(root.cache, 'layers');
  for (const name of readdirSync(cache).filter((each) => each.endsWith('.gz')))
    writeFileSync(join(cache, name), 'damaged');
  t.strictSame((await packed(file)).open().layers, second.layers, 'a damaged cache is made again');
});

t.test('another user, umask and folder give the same digest', async (t) => {
  const file = project(APP, CODE);
  const { digest, output } = await packed(file);
  const other = await userRoot(t);
  shareDebianCache(other);
  const elsewhere = project(
    APP,
    { ...CODE, 'image.lock': readFileSync(file.replace('toml', 'lock'), 'utf8') },
    join(other.home, 'a b'),
  );
  tool(['chown', '-R', '--reference', other.home, dirname(elsewhere)]);
  tool(['chmod', '-R', 'go=', dirname(elsewhere)]);
  other.prefix.push('sh', '-c', 'umask 077; TZ=Asia/Tokyo exec "$@"', 'sh');
  const second = await packed(elsewhere, other);
  t.equal(second.digest, digest);
  t.ok(readFileSync(second.output).equals(readFileSync(output)));
});

t.test('slim leaves out manuals, documentation and other languages', async (t) => {
  const { rights, run } = (
    await packed(project('debian = ["coreutils"]\n[image]\nslim = true\nlocales = ["de_AT"]'))
  ).open();
  const within = (pattern) => [...new Set([...rights.keys()].flatMap((path) => pattern.exec(path)?.[1] ?? []))];
  t.strictSame(within(/\/share\/locale\/([^/]+)\//), ['de']);
  t.strictSame(within(/\/share\/doc\/[^/]+\/(.+)/), ['copyright']);
  t.strictSame(within(/\/share\/(?:man|info)\/(.+)/), []);
  t.equal(run('expr', '6', '*', '7'), '42\n');
});

t.test('one index holds two architectures', async (t) => {
  const source = new TestRoot();
  const foreign = HOST_ARCH === 'amd64' ? 'arm64' : 'amd64';
  for (const arch of [HOST_ARCH, foreign])
    await addPackage(source, { name: 'tool', arch, files: { 'out/share/arch': arch } });
  const file = project('packages = ["tool"]\n[image]\narchitectures = ["amd64", "arm64"]');
  const image = await packed(file, source);
  for (const arch of [HOST_ARCH, foreign]) {
    const { architecture, read } = image.open(`--override-arch=${arch}`);
    t.strictSame([architecture, read('/usr/share/arch')], [arch, arch]);
  }
  fails(
    t,
    await source.try(['pack', file, '--format', 'dir', '-o', join(scratch(), 'dir')]),
    /:3: a folder can hold only one architecture/,
  );
  const host = await startRegistry(t);
  await source.ok('pack', file, '--push', `${host}/tool`);
  t.equal(
    openImage(`docker://${host}/tool`, '--src-tls-verify=false', `--override-arch=${foreign}`).architecture,
    foreign,
  );
});

t.test('faults are named before any layer is made, and the old output stays', async (t) => {
  const source = new TestRoot();
  await addPackage(source, { name: 'tool', files: { 'out/bin/tool': '#!/bin/sh\n' } });
  const copy = (more) => `[[files]]\nsource = "data"\n${more}`;
  for (const [text, message] of [
    ['[image]\nentrypiont = []', /:3: unknown key image\.entrypiont\n.*did you mean entrypoint/],
    ['[image]\nname = "Team/App"', /:3: image\.name must be a name in lower case/],
    ['[image]\nports = ["80/quic"]', /:3: image\.ports.* must be a port such as/],
    ['[image]\nentrypoint = ["tol"]', /:3: the image has no command tol\n.*did you mean tool/],
    ['[image]\ncommand = ["tool --help"]', /no command tool --help\n.*each word as a string of its own/],
    ['[image]\nuser = "app"', /:3: there is no user app in the image\n.*\[system\.users\.app\]/],
    ['[image]\nworkdir = "/usr/bin/tool"', /:3: cannot make \/usr\/bin\/tool: a file is there already/],
    ['[[files]]\nsource = "absent"\ndestination = "/a"', /:3: there is no file or folder \S+\/absent/],
    [copy('destination = "a"'), /:4: files.*destination must be an absolute path/],
    [copy('destination = "/usr"'), /:4: cannot make \/usr: a directory is there already/],
    [copy('destination = "/usr/bin/tool/a"'), /:4: .*\/usr\/bin\/tool is not a folder/],
    [copy('destination = "/a"\nowner = "root:none"'), /:5: there is no group none in the image/],
    [copy('destination = "/a"\nmode = 644'), /:5: files.*mode must be/],
    [copy('destination = "/a"\n[image]\ncommand = ["/a"]'), /:6: \/a is not executable in the image/],
  ]) {
    const file = project(`packages = ["tool"]\n${text}`, { data: '', 'out/image.tar': 'old' });
    const out = join(dirname(file), 'out');
    fails(t, await source.try(['pack', file, '--format', 'oci', '-o', join(out, 'image.tar')]), message);
    t.strictSame([readdirSync(out), readFileSync(join(out, 'image.tar'), 'utf8')], [['image.tar'], 'old']);
  }
  t.strictSame(readdirSync(join(source.cache, 'layers')), []);
  const forDisk = project(copy('destination = "/usr/bin/a"'), { data: '' });
  fails(
    t,
    await source.try(['pack', forDisk, '-o', join(scratch(), 'disk')]),
    /:3: a disk cannot have files of its own in \/usr/,
  );
  fails(t, await source.try(['pack', forDisk, '--push', 'team/app']), /--push must be HOST\/NAME/, 2);
});

t.test('after a kill or a full disk, nothing is left by the next run', async (t) => {
  const source = new TestRoot();
  await addPackage(source, { name: 'large', files: { 'out/data': noise(60 * 2 ** 20) } });
  const file = project('packages = ["large"]\n[image]');
  const out = scratch();
  const args = ['pack', file, '--format', 'oci', '-o', join(out, 'image.tar')];
  const running = source.start(args);
  await eventually(() => existsSync(source.work) && readdirSync(source.work).length > 0, 'the work to start');
  await running.stop('SIGKILL');
  writeFileSync(join(out, `.image.tar.${running.child.pid}-abc.tmp`), '');
  await source.ok(...args);
  t.strictSame([readdirSync(out), readdirSync(source.work)], [['image.tar'], []]);
  source.prefix = ['bwrap', '--dev-bind', '/', '/', '--size', '1000000', '--tmpfs', out];
  fails(t, await source.try(args), /cannot pack \S+image\.tar: .*(is full|[Nn]o space)/);
});

t.test('a push sends only what the registry lacks', async (t) => {
  const host = await startRegistry(t);
  const file = project(APP, CODE);
  const first = await root.json('pack', file, '--push', `${host}/team/app:1`);
  writeFileSync(join(dirname(file), 'code/data'), 'other\n');
  const second = await root.json('pack', file, '--push', `${host}/team/app:2`, '--push', `${host}/team/app:latest`);
  t.match(tool(['skopeo', 'inspect', '--tls-verify=false', `docker://${host}/team/app:latest`]), second.digest);
  t.equal(second.pushed.blobs, 2, 'a layer and the configuration');
  t.ok(second.pushed.bytes < first.pushed.bytes / 100);
  t.match(openImage(`docker://${host}/team/app@${second.digest}`, '--src-tls-verify=false').run(), /\nother\n/);
  t.match(openImage(`docker://${host}/team/app:1`, '--src-tls-verify=false').run(), /\ndata\n/);
});

t.test("it logs in with what Docker's files and helpers have", async (t) => {
  const source = new TestRoot();
  const file = project('packages = ["tool"]');
  const home = scratch();
  await addPackage(source, { name: 'tool' });
  const target = await startRegistry(t);
  const seen = { scheme: 'Basic', failed: false };
  const login = `Basic ${btoa('me:pass:word')}`;
  // It stands in front of the registry, asks for a login or a token, and fails one upload.
  const gate = createServer(async (incoming, response) => {
    const { url, method, headers } = incoming;
    if (url.startsWith('/token')) {
      const form = `${url} ${(await incoming.toArray()).join('')}`;
      const isRight =
        form.includes('repository%3Atool%3Apull%2Cpush') &&
        (headers.authorization === login || form.includes('refresh_token=kept'));
      return response.writeHead(isRight ? 200 : 401).end(JSON.stringify({ token: 'given' }));
    }
    if (headers.authorization !== (seen.scheme === 'Basic' ? login : 'Bearer given')) {
      const challenge = `${seen.scheme} realm="http://${headers.host}/token",service="test"`;
      return response.writeHead(401, { 'www-authenticate': challenge }).end('{"errors":[{"message":"who are you"}]}');
    }
    if (method === 'PUT' && !seen.failed) return (seen.failed = true) && response.writeHead(503).end();
    return incoming.pipe(
      request(`http://${target}${url}`, { method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      ),
    );
  });
  const { host } = new URL(await listen(t, gate));
  const helper = join(home, 'docker-credential-test');
  writeFileSync(helper, `#!/bin/sh\n[ "$(cat)" = ${host} ] && echo '{"Username":"me","Secret":"pass:word"}'`, {
    mode: 0o755,
  });
  const push = (config) => {
    writeFileSync(join(home, 'config.json'), `\uFEFF${JSON.stringify(config)}\r\n`);
    const env = {
      DOCKER_CONFIG: home,
      PATH: `${home}:${process.env.PATH}`,
      XDG_RUNTIME_DIR: '',
      REGISTRY_AUTH_FILE: '',
    };
    return source.try(['pack', file, '--push', `${host}/tool`], { env });
  };
  fails(t, await push({}), /the registry answered 401: who are you\n.*log in first/);
  t.notOk(existsSync(join(source.cache, 'layers')), 'that is known before the long work');
  for (const scheme of ['Basic', 'Bearer']) {
    seen.scheme = scheme;
    fails(t, await push({ auths: { [host]: { auth: btoa('me:wrong') } } }), /answered 401.*\n.*check that your login/);
    for (const config of [
      { auths: { [`https://${host}/v1/`]: { auth: btoa('me:pass:word') } } },
      { credHelpers: { [host]: 'test' } },
      { credsStore: 'test' },
    ])
      hasFields(t, await push(config), { status: 0, stderr: '' });
  }
  hasFields(t, await push({ auths: { [host]: { identitytoken: 'kept' } } }), { status: 0 });
  fails(t, await push({ credsStore: 'absent' }), /docker-credential-absent is not installed/);
  t.ok(seen.failed);
});
