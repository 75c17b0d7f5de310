import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder, sizeOfTree } from '../../base/fs/files';
import { pruneDownloads, withDownloads } from '../../debian/downloads';
import { startsVersion } from '../../store/names';
import { readConfig } from '../../system/config/config';
import { projectEnvironment } from '../../system/config/environment';
import { isAllowed } from '../../system/profile/allow';
import { profilePath } from '../../system/profile/places';
import { execute, fails, ROPKG, scratch, TestRoot } from '../support/cli';
import { makeArchive, makeDeb, offlineRoot } from '../support/debs';
import { addPackage } from '../support/packages';

const program = (name, mode = 0o755) => ({ [`usr/bin/${name}`]: { content: 'x', mode } });
const archive = makeArchive([
  { name: 'finder', Depends: 'helper', files: program('fnd') },
  { name: 'helper', files: program('helper', 0o4755), scripts: { postinst: '#!/bin/sh\nfrobnicate\n' } },
  { name: 'suite', Depends: 'finder, base' },
  { name: 'app', Version: '9.0', files: program('app') },
  ...['3.11.2-1', '3.11.9-1', '3.110-1', '1:2.4-1'].map((Version) => ({ name: 'lang', Version })),
]);

/** A root whose host has only the archive above as its apt sources. */
function newRoot({ sources } = archive) {
  const root = offlineRoot();
  const config = join(scratch(), 'apt.conf');
  writeFileSync(config, `Dir::Etc::SourceList "${sources}";\nDir::Etc::SourceParts "/dev/null";\n`);
  root.env.APT_CONFIG = config;
  return root;
}

async function withRepository(root, ...versions) {
  const source = new TestRoot();
  const folder = join(scratch(), 'mirror');
  const release = async (...more) => {
    for (const version of more) await addPackage(source, { name: 'app', version });
    return source.mirror(folder);
  };
  await root.ok('repo', 'add', 'team', folder, '--key', (await release(...versions)).key);
  return { folder, release };
}

function project(root, text = undefined) {
  const cwd = scratch();
  const file = join(cwd, 'ropkg.toml');
  const lock = join(cwd, 'ropkg.lock');
  if (text !== undefined) writeFileSync(file, text);
  const run = (...args) => root.try(args, { cwd });
  const ok = async (...args) => {
    const { status, stdout, stderr } = await run(...args);
    if (status !== 0) throw new Error(`${args.join(' ')}: ${stderr}`);
    return stdout;
  };
  const listed = async () =>
    JSON.parse(await ok('list', '--project', '--json')).map(({ name, version }) => `${name} ${version}`);
  return { cwd, file, lock, run, ok, listed, texts: () => [file, lock].map((each) => readFileSync(each, 'utf8')) };
}

t.test('a prefix ends where a component of the version does', async (t) => {
  for (const [prefix, version, expected] of [
    ['3.11', '3.11.2-1', true],
    ['3.11', '3.11-1', true],
    ['3.11', '3.110', false],
    ['3.1', '3.11', false],
    ['3.11.2', '3.11', false],
    ['9.2', '1:9.2p1-2', true],
    ['1:9.2', '1:9.2p1-2', true],
    ['2:9.2', '1:9.2p1-2', false],
    ['1', '1:9.2p1-2', false],
    ['1.0b', '1.0beta', false],
    ['13.0.0-4', '13.0.0-4+b2', true],
  ])
    t.equal(startsVersion(prefix, version), expected, `${prefix} and ${version}`);
});

t.test('add takes from the repositories, else from Debian, in one generation', async (t) => {
  const root = newRoot();
  const { folder } = await withRepository(root, '1.0');
  t.match(await root.ok('add', '--dry-run', 'app', 'finder'), /^Would add app 1\.0, finder 1\.0 \(3 packages\)\n/);
  t.same(root.stored(), []);
  const added = await root.try(['add', 'app', 'finder', makeDeb({ name: 'local' })]);
  t.match(
    added.stdout,
    /^Added app 1\.0, finder 1\.0, local 1\.0 \(4 packages, .+\) in \S+s\n {2}commands: app fnd\n$/,
  );
  t.notMatch(added.stderr, /helper/, "a dependency's notes are not printed");
  t.equal((await root.json('generations')).length, 1);
  t.match(await root.ok('add', 'app'), /^Already added: app 1\.0\n/);
  t.match(await root.ok('add', 'suite'), /^Added suite 1\.0 \(2 packages.*\n {2}commands: fnd\n$/);
  await root.ok('uninstall', 'finder');

  const before = await root.listed();
  fails(t, await root.try(['add', 'lang', 'findre']), /add findre: .* in team or Debian\n.*did you mean finder\?/);
  fails(t, await root.try(['add', 'app=5']), /no such version.*\n.*repositories have 1\.0 for \w+; Debian has 9\.0/);
  fails(t, await root.try(['add', 'lang=3', 'lang=2']), /cannot add both lang=3 and lang=2/, 2);
  rmSync(folder, { recursive: true });
  fails(t, await root.try(['add', 'lang']), /cannot use the repository team/);
  t.same(await root.listed(), before);
});

t.test('only notes that ask for something are printed, and JSON has them all', async (t) => {
  const { stdout, stderr } = await newRoot().try(['import', '--json', 'helper']);
  t.match(stderr, /note: helper: \/usr\/bin\/helper will run without set-user-ID/);
  t.notMatch(stderr, /frobnicate/);
  t.match(JSON.parse(stdout).notes[0], { name: 'helper', note: /^not done: frobnicate/ });
});

t.test('a version is a prefix unless a package has exactly that one, and update stays within it', async (t) => {
  const root = newRoot();
  const { release } = await withRepository(root, '1.0', '1.0.1', '1.1.1', '1.10');
  await root.ok('add', 'app=1.1', 'lang=3.11');
  t.same(await root.listed(), ['app 1.1.1', 'lang 3.11.9-1']);
  await release('1.1.2', '1.2');
  await root.ok('update');
  await root.ok('apply', '--locked');
  t.same(await root.listed(), ['app 1.1.2', 'lang 3.11.9-1']);
  await root.ok('add', 'app=1.0', 'lang=2.4');
  await root.ok('update');
  t.same(await root.listed(), ['app 1.0', 'lang 1:2.4-1']);
  await root.ok('repo', 'remove', 'team');
  await root.ok('install', 'app=1.1');
  await root.ok('remove', 'lang=2');
  t.same(await root.listed(), ['app 1.1.2'], 'from the store');

  await withRepository(root, '1.0.1');
  await root.ok('install', 'app=1.0');
  await root.ok('update');
  t.same(await root.listed(), ['app 1.0'], 'an exact version that no repository has any more stays');
});

t.test('init, add and remove edit a project and leave the root alone', async (t) => {
  const root = newRoot();
  await withRepository(root, '1.0');
  const { cwd, file, run, ok, listed, texts } = project(root);
  await ok('init');
  t.equal(readConfig(file).view, 'host');
  fails(t, await run('init'), /ropkg\.toml exists already/);
  const comments = () => readFileSync(file, 'utf8').match(/^#.*/gm);
  const written = comments();
  makeDeb({ name: 'local', folder: cwd });
  const deb = readdirSync(cwd).find((name) => name.endsWith('.deb'));
  t.match(await ok('add', 'finder', 'app', 'lang=3.11', deb), /^Added finder 1\.0, .* to ropkg\.toml \(5 packages/);
  t.match(texts()[0], `"./${deb}"`);
  t.ok(isAllowed(root, file));
  t.ok(readdirSync(join(profilePath(root, file), 'bin')).includes('fnd'));
  t.same(await root.listed(), []);

  const elsewhere = newRoot();
  t.equal((await elsewhere.try(['update', '--file', file])).status, 0, 'the file names the repository that it needs');

  const before = texts();
  fails(t, await run('add', 'suite', 'nothing'), /cannot add nothing/);
  fails(t, await run('remove', 'finder', 'lagn'), /cannot remove lagn: .* does not list it\n.*did you mean lang\?/);
  t.match(await ok('remove', '--dry-run', 'finder'), /^Would remove finder from ropkg\.toml/);
  t.match(JSON.parse(await ok('add', '--dry-run', '--json', 'suite')), { project: file, asked: [{ name: 'suite' }] });
  t.same(texts(), before);

  await Promise.all([ok('add', 'lang=3.110'), ok('remove', 'finder', 'local')]);
  t.same(await listed(), ['app 1.0', 'lang 3.110-1']);
  t.same(comments(), written);
  t.notOk(readdirSync(join(profilePath(root, file), 'bin')).includes('fnd'));

  await ok('add', '--global', 'finder', 'app');
  t.match((await run('update')).stderr, 'ropkg update --project');
  t.match((await run('remove', 'finder')).stderr, /does not list finder, so this removes from the root/);
  await ok('remove', '--global', 'app');
  t.same([await root.listed(), await listed()], [[], ['app 1.0', 'lang 3.110-1']]);
});

t.test('an edit keeps line endings, and does not allow a file that was not allowed', async (t) => {
  const root = newRoot();
  const { file, ok, texts } = project(root, '# ours\r\ndebian = ["lang"] # why\r\n');
  await ok('add', 'finder');
  t.equal(texts()[0], '# ours\r\ndebian = ["lang", "finder"] # why\r\n');
  t.notOk(isAllowed(root, file));
});

t.test('[env] gives variables, and refuses those that cannot be set', async (t) => {
  const read = (line) => readConfig(project(undefined, `[env]\n${line}\n`).file);
  const config = read(`A = "\${PROJECT}/src:$HOME:$(id)"`);
  t.same(projectEnvironment(new TestRoot(), config).variables, {
    A: `${join(config.file.path, '../src')}:$HOME:$(id)`,
  });
  t.equal(config.view, undefined);
  for (const [line, message] of [
    ['"A B" = "1"', /:2: env\.A B is not the name of a variable/],
    ['PATH = "/x"', /:2: env\.PATH cannot be set/],
    ['ROPKG_ROOT = "/x"', /:2: env\.ROPKG_ROOT cannot be set/],
    ['A = "\\u0000"', /:2: env\.A holds a NUL/],
    [`A = "${'x'.repeat(100_000)}"`, /:2: env\.A is longer than 100000 bytes/],
  ])
    t.throws(() => read(line), message);
});

t.test('a project in a read-only folder opens, and gc spares its packages', async (t) => {
  const root = newRoot();
  const { cwd, lock, run } = project(root, 'debian = ["finder"]\n');
  const readOnly = async (args, ...folders) => {
    const script = `${folders.map((each) => `mount --bind -o ro ${each} ${each}; `).join('')}cd ${cwd}; exec "$@"`;
    root.prefix = ['unshare', '-m', 'sh', '-ec', script, 'sh'];
    const result = await run(...args);
    root.prefix = [];
    return result;
  };
  // The project is opened before the command is looked for, so this error shows that it was.
  const open = ['run', '-p', 'absent', 'true'];
  const opened = /^error: .*absent/m;
  const first = await readOnly(open, cwd);
  fails(t, first, opened);
  t.match(first.stderr, /warning: going on without writing \S+\/ropkg\.lock: its folder is read-only/);
  t.same((await root.json('gc')).packages, []);
  const second = await readOnly(open, cwd, root.path);
  fails(t, second, opened);
  t.notMatch(second.stderr, /warning/);
  fails(t, await readOnly(['add', 'lang'], cwd), /cannot change \S+: its folder is read-only/);

  await run(...open);
  writeFileSync(lock, JSON.stringify(JSON.parse(readFileSync(lock, 'utf8')), null, 4).replaceAll('\n', '\r\n'));
  const { ino } = statSync(lock);
  fails(t, await run(...open), opened);
  t.equal(statSync(lock).ino, ino, 'a lock with the same content is not written again');
});

t.test("downloads are kept to the store's size, unless they are shared or in use", async (t) => {
  const root = newRoot();
  const debs = makeFolder(join(root.cache, 'debian/debs'));
  const old = join(debs, `${'0'.repeat(64)}.deb`);
  writeFileSync(old, Buffer.alloc(1_000_000));
  await root.try(['import', 'app'], { env: { ROPKG_DEBIAN_CACHE: join(debs, '..') } });
  t.ok(existsSync(old), 'shared');
  t.intercept(process, 'env', { value: { ...process.env, ROPKG_DEBIAN_CACHE: '' } });
  await withDownloads(root, () => root.ok('import', 'finder'));
  t.ok(existsSync(old), 'in use');
  await root.ok('import', 'lang');
  t.notOk(existsSync(old));
  t.ok(sizeOfTree(debs) > 0 && sizeOfTree(debs) <= sizeOfTree(root.images));
  rmSync(root.images, { recursive: true });
  pruneDownloads(root);
  t.same(readdirSync(debs), []);
});

t.test('info, why and run -p take the start of a version, and prefer the whole one', async (t) => {
  const root = newRoot();
  for (const version of ['3.11.2', '3.110', '4.1', '4.1.5']) await addPackage(root, { name: 'tool', version });
  await root.ok('install', 'tool=3.11.2');
  const versionOf = async (query) => (await root.json('info', query)).version;
  t.equal(await versionOf('tool=3.11'), '3.11.2');
  t.equal(await versionOf('tool=4'), '4.1.5');
  t.equal(await versionOf('tool=4.1'), '4.1');
  t.equal(await versionOf('lang=3.11'), '3.11.9-1', "Debian's newest that fits");
  t.equal(await root.ok('why', 'tool=3.11'), 'tool 3.11.2 was asked for\n');
  fails(t, await root.try(['info', 'tool=3.1']), /tool=3.1 is not in the store/);
  t.teardown(() => root.ok('daemon', 'stop'));
  t.match(await root.ok('run', '--host', '-p', 'tool=4', '--', 'ls', '/ro'), /^tool-\w+-4\.1\.5-/m);
});

t.test('remove beside a project that cannot be read takes from the root', async (t) => {
  const root = newRoot();
  await addPackage(root, { name: 'tool' });
  await root.ok('install', 'tool');
  const { run, file } = project(root, 'packages = [');
  fails(t, await run('remove', 'tool', 'other'), /ropkg\.toml/);
  t.strictSame(await root.listed(), ['tool 1.0']);
  const { status, stderr } = await run('remove', 'tool');
  t.match(stderr, /^warning: the project cannot be read, so this removes from the root: .*ropkg\.toml/);
  t.strictSame([status, await root.listed(), readFileSync(file, 'utf8')], [0, [], 'packages = [']);
});

t.test('completion offers what add and remove take', async (t) => {
  const root = newRoot();
  await withRepository(root, '1.0');
  await addPackage(root, { name: 'tool' });
  await root.ok('install', 'tool');
  const { cwd } = project(root, 'packages = ["lang=3.11"]');
  const offered = async (...words) =>
    (await execute([ROPKG, '--complete', ...words], { cwd, env: { ...root.env, ROPKG_ROOT: root.path } })).stdout;
  t.match(await offered('add', 'ap'), /^app$/m);
  t.equal(await offered('remove', ''), 'lang\ntool\n');
  t.equal(await offered('remove', '--global', ''), 'tool\n');
});

t.test('the first new command brings advice on PATH, and gc prunes downloads', async (t) => {
  const root = newRoot();
  root.env.ROPKG_DEBIAN_CACHE = '';
  t.match((await root.try(['add', 'finder'])).stderr, /To type the new commands by name, run this/);
  t.notMatch((await root.try(['add', 'app'])).stderr, /To type/);
  const large = join(root.cache, 'debian/debs/large.deb');
  writeFileSync(large, Buffer.alloc(sizeOfTree(root.images) + 1));
  await root.ok('gc', '--dry-run');
  t.ok(existsSync(large));
  await root.ok('gc');
  t.notOk(existsSync(large));
});
