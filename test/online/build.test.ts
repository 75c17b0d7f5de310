import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot, tool } from '../support/cli';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { builderRoot, C, writeLibrary, writeProgram, writeRecipe } from '../support/recipes';
import { serveFolder } from '../support/server';
import '../support/trixie';

const nameOf = (fullName) => fullName.replace(/-(amd|arm)64-.*/, '');
let root;
t.before(async () => {
  root = await builderRoot('gdb', 'make');
});

t.test('a library and its program: closure, rebuilds, reproducibility and debugging', async (t) => {
  const recipeSet = scratch();
  writeLibrary(recipeSet, 1);
  const ask = writeProgram(recipeSet);
  writeRecipe(recipeSet, {
    name: 'bystander',
    script: 'echo "#!/bin/sh" >$out/bin/bystander; chmod +x $out/bin/bystander',
  });
  t.match(await root.ok('build', '--dry-run', ask), /^Would build 2 packages/);
  t.match(await root.ok('build', ask), /\n \+ ask 1\.0\n \+ libanswer 1\.0\n$/);
  const first = await root.json('info', 'ask');
  t.same(first.depends.map(nameOf), ['libanswer', 'libc6'], 'neither the compiler nor the headers are needed to run');
  t.match(await root.ok('build', ask), /^Nothing to do/);
  t.match(readFileSync(root.systemFile, 'utf8'), `recipes = [\n  "${ask}",\n]`);

  const user = await userRoot(t);
  shareDebianCache(user);
  await user.ok(
    'install',
    ...(await root.mirror()).flags,
    ...(await root.json('list', '--asked')).map(({ name }) => name).filter((name) => name !== 'ask'),
  );
  user.prefix = [...user.prefix, 'sh', '-c', 'umask 077; exec "$@"', 'sh'];
  const copy = scratch();
  tool(['cp', '-r', `${recipeSet}/.`, copy]);
  await user.ok('build', join(copy, 'ask'));
  const built = async (each) =>
    (await each.json('list', '--all'))
      .filter(({ name }) => /^(ask|libanswer)/.test(name))
      .map(({ fullName, sha256 }) => [fullName, sha256]);
  t.equal((await built(root)).length, 7);
  t.same(await built(user), await built(root), 'another user and root give the same digests');

  await root.ok('batch', recipeSet);
  writeLibrary(recipeSet, 2);
  const statuses = async (...flags) =>
    Object.fromEntries((await root.json('batch', recipeSet, ...flags)).map(({ name, status }) => [name, status]));
  t.same(await statuses('--dry-run'), { libanswer: 'pending', ask: 'pending', bystander: 'current' });
  t.same(await statuses(), { libanswer: 'built', ask: 'built', bystander: 'current' });
  await root.ok('update', 'ask');
  t.same([await root.ok('run', '-p', first.fullName, 'ask'), await root.ok('run', 'ask')], ['1\n', '2\n']);
  await root.ok('gc');
  t.ok(
    first.debug.every((fullName) => existsSync(root.image(fullName))),
    'gc keeps the symbols of what it keeps',
  );

  const client = new TestRoot();
  await client.ok('install', ...(await root.mirror()).flags, 'ask', 'gdb');
  t.same(
    client.stored().filter((file) => /-(dbg|src)-/.test(file)),
    [],
  );
  const session = await client.try(['run', 'gdb', '-batch', '-ex', 'break answer', '-ex', 'run', '-ex', 'up', 'ask']);
  t.match(session.stdout, /return 2;\n.*the line that asks/s, session.stderr);
  t.equal(
    (await root.try(['run', '-p', 'ask', '-p', 'grep', 'grep', '-c', 'debug_info', '/usr/bin/ask'])).stdout,
    '0\n',
    'the program is stripped',
  );
});

t.test('patches, extra files, links, users, units, plugins and pkg-config', async (t) => {
  const recipeSet = scratch();
  const pc = (name, requires) =>
    `mkdir $out/lib/pkgconfig; printf 'Name: ${name}\\nRequires: ${requires}\\n' >$out/lib/pkgconfig/${name}.pc`;
  writeRecipe(recipeSet, { name: 'base', script: pc('base', '') });
  writeRecipe(recipeSet, {
    name: 'host',
    deps: ['base'],
    script: `${pc('host', 'base >= 1')}; printf '#!/bin/sh\\necho %s/plugins/*\\n' $PREFIX >$out/bin/host; chmod +x $out/bin/host`,
  });
  const tree = {
    'src/word': 'old\n',
    'fix.patch': '--- a/word\n+++ b/word\n@@ -1 +1 @@\n-old\n+new\n',
    'my.conf': 'conf\n',
    'my.service': '[Service]\n',
  };
  const declared = {
    patches: ['fix.patch'],
    files: { 'etc/my.conf': 'my.conf' },
    symlinks: { 'share/link': '../mine/word' },
    units: ['my.service'],
    users: [{ name: 'my', home: '/var/lib/my' }],
  };
  const script = 'install -D -m 644 word $out/mine/word; echo "$GREETING" "$(id -un)" $SOURCE_DATE_EPOCH >$out/env';
  await root.ok(
    'build',
    writeRecipe(recipeSet, {
      name: 'plugin',
      tree,
      script,
      env: { GREETING: "it's $HOME" },
      plugins: [{ host: 'host', folder: 'mine', into: 'plugins' }],
      ...declared,
    }),
  );
  t.same((await root.json('info', 'host')).depends.map(nameOf), ['base', 'dash']);
  t.match(await root.ok('run', '-p', 'plugin', 'host'), /^\/ro\/host-\S+\/out\/plugins\/word\n$/);
  t.equal(
    await root.ok('run', '-p', 'host', 'host'),
    await root.ok('run', '-p', 'plugin', 'host'),
    'a host gets its selected plugins',
  );
  const files = [
    '/usr/share/link',
    '/etc/my.conf',
    '/usr/env',
    '/usr/lib/sysusers.d/ropkg-plugin.conf',
    '/usr/lib/systemd/system/my.service',
  ];
  t.equal(
    await root.ok('run', '-p', 'plugin', '-p', 'coreutils', 'cat', ...files),
    "new\nconf\nit's $HOME builder 315619200\nu my - - /var/lib/my\n[Service]\n",
  );
});

t.test('a build that reaches outside fails, and says so', async (t) => {
  const recipeSet = scratch();
  const secret = join(scratch(), 'secret');
  writeFileSync(secret, 'x');
  const server = await serveFolder(t, recipeSet);
  const attempts = [
    [
      `bash -c 'echo >/dev/tcp/localhost/${new URL(server.url).port}'`,
      /Connection refused.*it reached for the network/s,
    ],
    [`cat ${secret}`, /\| cat: .*No such file.*sees no file of the host/s],
    ['make --version', /make: not found.*Add what is missing to deps/s],
    ['mkdir -p $PREFIX/bin', /Read-only file system.*Install below/s],
    ['true', /it installed no file/],
  ];
  for (const [script, message] of attempts)
    fails(t, await root.try(['build', writeRecipe(recipeSet, { name: 'bad', script })]), message);
  t.same(server.log, []);
  t.match(await root.ok('log', 'bad', '--back', '2'), /make: not found/);
  hasFields(t, (await root.json('log')).slice(0, 1), [{ name: 'bad', status: 'failed' }]);
});

t.test('--shell opens the sandbox where the build failed, and patch keeps edits', async (t) => {
  const folder = writeRecipe(scratch(), {
    name: 'mended',
    tree: { 'src/state': 'broken\n' },
    script: 'echo half >made; grep -q whole state; cp state added $out/',
  });
  const failed = await root.try(['build', '--shell', folder], { input: 'echo "found $(cat made) in $PREFIX"' });
  fails(t, failed, /found half in \/ro\/mended-/);
  t.equal((await root.try(['patch', folder], { input: 'true' })).stdout, 'Nothing was changed\n');
  t.match(
    (await root.try(['patch', folder], { input: 'echo whole >state; echo new >added' })).stdout,
    /01-local\.patch/,
  );
  await root.ok('build', folder);
  t.equal(await root.ok('run', '-p', 'mended', '-p', 'coreutils', 'cat', '/usr/state', '/usr/added'), 'whole\nnew\n');
});

t.test('batch goes on past a failure, and names a cycle', async (t) => {
  const recipeSet = scratch();
  const recipes = {
    broken: { script: 'exit 3' },
    user: { deps: ['broken'] },
    fine: {},
    typo: { deps: ['no-such-package-here'] },
    unreadable: { buidler: 'make' },
  };
  for (const [name, fields] of Object.entries(recipes))
    writeRecipe(recipeSet, { name, script: 'touch $out/file', ...fields });
  const result = await root.try(['batch', recipeSet, '--json']);
  fails(t, result, /4 recipes of 5 could not be built/);
  const rows = Object.fromEntries(JSON.parse(result.stdout).map((row) => [row.name, row]));
  hasFields(t, rows, {
    broken: { status: 'failed' },
    user: { status: 'skipped' },
    fine: { status: 'built' },
    typo: { error: /no-such-package-here/ },
    unreadable: { error: /build\.toml:\d: unknown key buidler/ },
  });
  writeRecipe(recipeSet, { name: 'broken', script: 'true', deps: ['user'] });
  fails(t, await root.try(['batch', recipeSet]), /the recipes form a cycle: broken -> user -> broken/);
});

t.test('scaffold writes a recipe that builds, and outdated finds a later release', async (t) => {
  const site = scratch();
  const work = scratch();
  const recipeSet = scratch();
  const makefile = 'all: greet\ninstall:\n\tinstall -D greet $(DESTDIR)$(PREFIX)/bin/greet\n';
  writeRecipe(work, {
    name: 'greet-1.2',
    tree: {
      Makefile: makefile,
      'greet.c': '#include <stdio.h>\nint main() { puts("hi"); }',
      README: 'Greets whoever runs it.\n',
    },
  });
  tool(['tar', '-czf', join(site, 'greet-1.2.tar.gz'), '-C', work, '--exclude=build.toml', 'greet-1.2']);
  const page = ['greet-1.2', 'greet-1.10', 'greet-2.0rc1', 'other-greet-9']
    .map((each) => `<a href="${each}.tar.gz">`)
    .join('');
  const { url } = await serveFolder(t, site, ({ path, response }) => path === '/' && response.end(page));
  await root.ok('scaffold', `${url}/greet-1.2.tar.gz`, '--into', recipeSet);
  const file = join(recipeSet, 'greet/build.toml');
  const digest = sha256(readFileSync(join(site, 'greet-1.2.tar.gz')));
  t.equal(
    readFileSync(file, 'utf8'),
    `name = "greet"\nversion = "1.2"\nrevision = 1\nsummary = "Greets whoever runs it"\nbuilder = "make"\ndeps = []\n\n[source]\nurl = "${url}/greet-1.2.tar.gz"\nsha256 = "${digest}"\n`,
  );
  await root.ok('build', file);
  t.equal(await root.ok('run', 'greet'), 'hi\n');
  fails(t, await root.try(['scaffold', join(site, 'greet-1.2.tar.gz'), '--into', recipeSet]), /exists already/);

  writeRecipe(recipeSet, { name: 'hello', version: '1.0', script: 'true' });
  hasFields(t, await root.json('outdated', recipeSet), [
    { name: 'greet', upstream: '1.10', outdated: true },
    { name: 'hello', debian: /^2\.\d+/, outdated: true },
  ]);
  writeFileSync(file, readFileSync(file, 'utf8').replace(digest, '0'.repeat(64)));
  fails(t, await root.try(['build', file]), new RegExp(`its SHA-256 is ${digest}, and the recipe says 0{64}`));
});

t.test('faults in a recipe give their line', async (t) => {
  for (const [fields, message] of [
    [{ builder: 'scons' }, /:2: builder must be "autotools" or /],
    [{ builder: 'cmake' }, /the cmake builder needs a \[source\] table/],
    [{ source: { url: 'https://example.org/a.tar' } }, /source\.sha256 is missing/],
    [{ patches: ['../x'] }, /patches\[0\] must be a relative path/],
    [{ patches: ['absent'] }, /:\d+: patches: no such file/],
    [
      { split: [{ name: 'x-doc', paths: ['share/doc'] }], deps: C },
      /the path share\/doc of the split x-doc matches nothing/,
    ],
  ]) {
    fails(
      t,
      await root.try(['build', writeRecipe(scratch(), { name: 'x', script: 'touch $out/x', ...fields })]),
      message,
    );
  }
});
