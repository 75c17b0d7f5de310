/** A lock records every input, and a change of one is noticed by every verb. */
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { execute, fails, scratch } from '../support/cli';
import { buildDeb } from '../support/golden/archive';
import { Archive, person, projectText, recipeFiles, vendorDeb } from '../support/lock-world';
import { program, writeTree } from '../support/release/inputs';
import { serveFolder } from '../support/server';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const PACKAGES = { app: { Depends: 'lib' }, lib: {}, compiler: {} };

function project(text, files = {}, packages = PACKAGES) {
  const archive = new Archive(keys, packages);
  const top = scratch();
  const cwd = join(top, 'project');
  writeTree(cwd, { 'ropkg.toml': text, ...files });
  return { archive, top, cwd, author: person(archive, cwd) };
}

const withRecipe = () =>
  project(projectText('sid', [], { top: 'recipes = ["greet"]\n' }), recipeFiles('one', ['compiler']));

t.test("a shim's plan ends with an edit of the .deb, and a path outside the folder stays relative", async (t) => {
  const { archive, top, cwd } = project(projectText('sid', []));
  const write = (line) =>
    writeFileSync(join(top, 'vendor.deb'), vendorDeb('', { files: { 'usr/bin/say': program(line) } }));
  const author = person(archive, cwd, { ROPKG_DAEMON: '1' });
  t.teardown(() => author.root.ok('daemon', 'stop'));
  write('one');
  await author.ok('add ../vendor.deb');
  t.match(readFileSync(join(cwd, 'ropkg.toml'), 'utf8'), '"../vendor.deb"');
  t.match(author.lockText(), '"path":"../vendor.deb"');
  for (const _ of ['planned', 'remembered']) t.equal((await author.ok('run say')).stdout, 'one\n');
  write('two');
  fails(t, await author.run('run --locked say'), /ropkg\.toml:\d+: debian: a \.deb file of vendor has changed since/);
  const { stdout, stderr } = await author.ok('run say');
  t.equal(stdout, 'two\n');
  t.match(stderr, /Updated \S+ropkg\.lock\n ~ vendor 1\.0 \(rebuilt\)\n/);

  const moved = join(scratch(), 'elsewhere');
  cpSync(top, moved, { recursive: true });
  rmSync(top, { recursive: true });
  t.equal((await person(archive, join(moved, 'project')).ok('run --locked say')).stdout, 'two\n');
});

t.test('a .deb that needs an edited one is made again', async (t) => {
  const user = buildDeb('user', { Depends: 'vendor' }).deb;
  const files = { 'vendor.deb': vendorDeb('one'), 'user.deb': user };
  const { cwd, author } = project(projectText('sid', ['./user.deb', './vendor.deb']), files);
  await author.ok('lock');
  writeFileSync(join(cwd, 'vendor.deb'), vendorDeb('two', { Version: '2.0' }));
  t.match((await author.ok('lock')).stdout, ' ~ vendor 1.0 -> 2.0\n ~ user 1.0 (rebuilt)\n');
  t.strictSame(await author.versions(), ['user 1.0', 'vendor 2.0']);
});

t.test("a recipe's comments do not count, and its tools stay when it is edited", async (t) => {
  const { archive, cwd, author } = withRecipe();
  await author.ok('lock');
  const first = author.lockText();
  writeFileSync(join(cwd, 'greet/build.toml'), '# a comment\n', { flag: 'a' });
  await author.ok('lock --check');
  archive.publish({ compiler: { Version: '2.0' } });
  writeFileSync(join(cwd, 'greet/text'), 'two');
  fails(t, await author.run('lock --check'), /recipes: the recipe of greet, or its source, has changed/);
  t.equal(author.lockText(), first);
  t.match((await author.ok('lock')).stdout, / ~ greet 1\.0 \(rebuilt\)\n$/);
  t.match((await author.ok('update compiler')).stdout, ' ~ compiler 1.0 -> 2.0 (to build with)\n');
});

t.test("a source that holds the project's own lock comes to rest", async (t) => {
  const recipe =
    'name = "greet"\nversion = "1"\nbuilder = "steps"\nsteps = [["true"]]\n[files]\n"share/x" = "build.toml"\n[source]\npath = "."\n';
  const { author } = project(projectText('sid', [], { top: 'recipes = ["."]\n' }), { 'build.toml': recipe });
  await author.ok('lock');
  t.match((await author.ok('lock')).stdout, /^Nothing to do/);
});

t.test('a file that has left the archive comes from the snapshot archive, if it has the locked digest', async (t) => {
  const { archive, cwd, author } = project(projectText('sid', ['app']));
  await author.ok('lock');
  archive.publish({ lib: { Version: '1:2.0~rc+b1' } });
  fails(t, await person(archive, cwd).run('apply ropkg.toml'), /no longer have lib 1\.0 .*\n.*ROPKG_DEBIAN_SNAPSHOT/);

  const server = await serveFolder(t, archive.snapshot);
  const env = { ROPKG_DEBIAN_SNAPSHOT: `${server.url}/` };
  const mate = person(archive, cwd, env);
  t.match((await mate.ok('apply --locked ropkg.toml')).stderr, 'Fetched lib 1.0 from the snapshot archive');
  t.strictSame(mate.root.stored(), author.root.stored());

  server.fault = ({ path, response }) => path.startsWith('/file/') && response.end('another file');
  fails(
    t,
    await person(archive, cwd, env).run('apply ropkg.toml'),
    /snapshot archive: its file does not have the lock's digest/,
  );
});

t.test('a lock of an earlier release builds its recipe with the tools of today, and says so', async (t) => {
  const { archive, cwd, author } = withRecipe();
  await author.ok('lock');
  const { requests, packages } = JSON.parse(author.lockText().replace(/(greet-[\w.-]+)\.\w{8}/g, '$1.aaaaaaaa'));
  const old = JSON.stringify({
    format: 1,
    requests,
    packages: packages.map(({ fullName, sha256 }) => ({ fullName, sha256 })),
  });
  writeFileSync(join(cwd, 'ropkg.lock'), old);
  archive.publish({ compiler: { Version: '2.0' } });
  const mate = person(archive, cwd);
  const { stderr } = await mate.ok('run --locked true');
  t.equal(stderr.match(/^note: .*/gm).length, 1, stderr);
  t.match(stderr, /lacks some inputs of greet; .* today's are taken/);
  t.equal(mate.lockText(), old);
  t.notMatch((await mate.ok('list --project')).stdout, 'not fetched');
  await mate.ok('lock');
  t.match(mate.lockText(), '"name":"compiler","version":"2.0"');

  writeFileSync(join(cwd, 'ropkg.lock'), old);
  writeFileSync(join(cwd, 'greet/build.toml'), recipeFiles('')['greet/build.toml'].replace('1.0', '2.0'));
  fails(t, await mate.run('run --locked true'), /the recipe of greet, or its source, has changed/);
});

t.test('a mirror alone satisfies a lock whose names another ropkg gave', async (t) => {
  const text = projectText('sid', ['app'], { top: 'recipes = ["greet"]\n', end: '[image]\n' });
  const { archive, top, cwd, author } = project(text, recipeFiles('one'));
  await author.ok('lock');
  writeFileSync(join(cwd, 'ropkg.lock'), author.lockText().replace(/-1\.\w{8}"/g, '-1.aaaaaaaa"'));
  const { key } = await person(archive, cwd).json('mirror ../mirror --file ropkg.toml');
  writeFileSync(join(cwd, 'ropkg.toml'), `[repositories.team]\nurls = ["../mirror"]\nkey = "${key}"\n`, { flag: 'a' });
  rmSync(archive.env.ROPKG_DEBIAN_MIRROR, { recursive: true });
  await person(archive, cwd).ok('pack ropkg.toml --locked --format dir -o ../packed');
  for (const path of ['app/version', 'base-files/version', 'greet/text'])
    t.ok(existsSync(join(top, 'packed/usr/share', path)), path);
});

t.test("an image's users keep their numbers, and one that has left keeps its own too", async (t) => {
  const service = (name) => ({ files: { [`usr/lib/sysusers.d/${name}.conf`]: `u ${name} -\n` } });
  const packages = { cache: service('cache'), db: service('db'), api: service('api') };
  const { top, cwd, author } = project('', {}, packages);
  const pack = async (names, people, flags = '') => {
    const end = people.map((name) => `[system.users.${name}]\n`).join('');
    writeFileSync(join(cwd, 'ropkg.toml'), projectText('sid', names, { end }));
    rmSync(join(top, 'out'), { recursive: true, force: true });
    await author.ok(`pack ropkg.toml --format dir -o ../out${flags}`);
    return readFileSync(join(top, 'out/etc/passwd'), 'utf8').match(/^(?!root)\w+:x:\d+:\d+/gm);
  };
  t.strictSame(await pack(['db'], ['zoe']), ['db:x:999:999', 'zoe:x:1000:1000']);
  const both = ['cache:x:998:998', 'db:x:999:999', 'amy:x:1001:1001', 'zoe:x:1000:1000'];
  t.strictSame(await pack(['cache', 'db'], ['amy', 'zoe']), both);
  t.strictSame(await pack(['cache', 'db'], ['amy', 'zoe'], ' --locked'), both);
  t.strictSame(await pack(['api', 'cache'], []), ['api:x:997:997', 'cache:x:998:998']);
});

/** Runs ropkg's source as if this machine were an arm64 one. No package here has a program that an import would run. */
async function onArm({ root }, cwd, line) {
  const script = `Object.defineProperty(process, 'arch', { value: 'arm64' });
    process.argv.splice(1, 0, 'ropkg');
    require(${JSON.stringify(ownFile('cmd/main.ts'))}).start();`;
  const node = [process.execPath, '--require', require.resolve('tsx/cjs'), '--eval', script, '--'];
  return execute([...node, '--root', root.path, ...line.split(' ')], { cwd, env: root.env });
}

t.test('one lock serves two architectures', async (t) => {
  const packages = { ...PACKAGES, intel: { only: 'amd64' } };
  const { archive, cwd, author } = project(projectText('sid', ['app']), {}, packages);
  await author.ok('lock');
  const mate = person(archive, cwd);
  fails(
    t,
    await onArm(mate, cwd, 'apply --locked ropkg.toml'),
    /is for amd64, and has no packages for arm64\n.*--arch amd64,arm64/,
  );
  fails(t, await author.run('lock --check --arch arm64'), /has no packages for arm64/);
  fails(t, await author.run('lock --arch amd64,aarch64'), /"aarch64" is not one of Debian's architectures/, 2);

  await author.ok('lock --arch amd64,arm64');
  t.notMatch(author.root.stored().join(), 'arm64', "the other machine's images are not made here");
  const text = author.lockText();
  const applied = await onArm(mate, cwd, 'apply --locked ropkg.toml');
  t.match(applied.stdout, ' + app 1.0\n + lib 1.0\n', applied);
  t.notMatch(applied.stderr, 'other full names');
  t.strictSame(await author.versions(), ['app 1.0', 'lib 1.0']);
  t.equal(author.lockText(), text);

  const file = readFileSync(join(cwd, 'ropkg.toml'), 'utf8');
  fails(t, await author.run('add intel'), /cannot lock for arm64: cannot import intel: .*\n.*NAME:amd64/);
  t.strictSame([readFileSync(join(cwd, 'ropkg.toml'), 'utf8'), author.lockText()], [file, text]);

  t.match((await author.ok('lock --arch amd64')).stdout, ' - app:arm64 1.0\n - lib:arm64 1.0\n');
  t.equal((await onArm(mate, cwd, 'lock')).status, 0);
  t.strictSame(JSON.parse(author.lockText()).architectures, ['amd64', 'arm64'], 'the other machine adds its own');
  await author.ok('run --locked true');
});
