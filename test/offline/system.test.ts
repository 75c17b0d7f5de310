import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot } from '../support/cli';
import { makeArchive, makeDeb, offlineRoot } from '../support/debs';
import { addPackage } from '../support/packages';

/** A repository with app 1.0, which needs lib 1.0, and tool. `release` adds app 2.0, which has lost a command. */
async function world() {
  const source = new TestRoot();
  const lib = await addPackage(source, { name: 'lib', files: {}, sonames: ['libx.so.1'] });
  await addPackage(source, { name: 'app', needs: [lib], files: { 'bin/app': '1', 'bin/old': '' } });
  await addPackage(source, { name: 'tool' });
  const { folder, key } = await source.mirror();
  const release = async () => {
    const newer = await addPackage(source, { name: 'lib', version: '2.0', files: {}, sonames: ['libx.so.2'] });
    await addPackage(source, { name: 'app', version: '2.0', needs: [newer] });
    await source.mirror(folder);
  };
  return { source, folder, key, release, repository: `[repositories.main]\nurls = ["${folder}"]\nkey = "${key}"\n` };
}

function write(text, path = join(scratch(), 'system.toml')) {
  makeFolder(join(path, '..'));
  writeFileSync(path, text);
  return path;
}

t.test('apply makes the generation equal to the file, and its lock reproduces it', async (t) => {
  const { source, folder, release, repository } = await world();
  const file = write(`packages = ["app", "tool"]\n${repository}`);
  const lock = file.replace(/toml$/, 'lock');
  const first = new TestRoot();
  const second = new TestRoot();
  fails(t, await second.try(['apply', '--locked', file]), /there is no lock file/);
  t.match(
    await first.ok('apply', file),
    /^Changed 3 packages .*generation 1\n \+ app 1\.0\n \+ tool 1\.0\n \+ lib 1\.0\n$/,
  );
  await release();
  t.match(await first.ok('apply', file), /^Nothing to do/, 'apply does not update');
  await second.ok('apply', '--locked', file);
  t.same(await second.json('list'), await first.json('list'));

  const locked = readFileSync(lock, 'utf8');
  writeFileSync(lock, locked.replace(/"sha256":"./, '"sha256":"0').replace(/"sha256":"0./, '"sha256":"00'));
  fails(t, await new TestRoot().try(['apply', '--locked', file]), /app-\S+ has the digest \w+, and \S+ says 00/);
  writeFileSync(lock, locked);
  write(`packages = [\n  "app=2.0",\n]\n${repository}`, file);
  fails(t, await second.try(['apply', '--locked', file]), /system\.toml:2: packages: \S+ does not have app=2\.0/);
  await first.ok('apply', file);
  t.same(await first.listed(), ['app 2.0', 'lib 2.0']);

  await source.ok('install', 'tool');
  await source.ok('gc');
  await source.mirror(folder);
  fails(
    t,
    await new TestRoot().try(['apply', '--locked', file]),
    /cannot get app-\S+, which the lock file names: no repository has it/,
  );
});

for (const [text, message] of [
  ['packages = []\npakages = []', /:2: unknown key pakages\n {2}hint: did you mean packages\?/],
  ['[repositories.a]\n\nurl = ["x"]', /:3: unknown key repositories\.a\.url\n {2}hint: did you mean urls\?/],
  [
    'debian = [\n{ name = "a", recommend = true }]',
    /:2: unknown key debian\[0\]\.recommend\n {2}hint: did you mean recommends\?/,
  ],
  ['packages = [\n"a",\n7]', /:3: packages\[1\] must be a string/],
  ['packages = "a"', /:1: packages must be a list/],
  ['packages = ["a b"]', /:1: packages\[0\] must be NAME/],
  ['\n[repositories.a]\nurls = ["x"]', /:2: repositories\.a\.key is missing/],
  ['[repositories.a]\nurls = ["x"]\nkey = "RW"', /:3: repositories\.a\.key must be a public key/],
  ['\npackages = [“a”]', /:2: .*\n {2}hint: the line has a typographic quote/],
  [`a = ${'['.repeat(5000)}`, /:1: .*nested/],
  ['format = 3', /has format 3, and this ropkg knows formats up to 2/],
  ['\n\npackages = ["nothing"]', /:3: packages: cannot install nothing/],
  ['[alternatives]\neditor = "vim"', /:2: alternatives\.editor: no selected package named vim offers it/],
  [Buffer.from('\n# caf\xe9', 'latin1'), /:2: this line is not valid UTF-8/],
]) {
  t.test(`the error for ${JSON.stringify(String(text).slice(0, 40))} gives its place`, async (t) => {
    fails(t, await new TestRoot().try(['apply', write(text)]), message);
  });
}

t.test('a file reads the same however it was saved', async (t) => {
  const text = `# é\npackages = [ " app = 1.0 " ]  \n${(await world()).repository}`;
  const windows = text.replaceAll('\n', '\r\n');
  for (const bytes of [
    `\ufeff${windows}`,
    Buffer.from(`\ufeff${windows}`, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
    text.replaceAll('\n', '\r'),
  ]) {
    t.match(await new TestRoot().ok('apply', '--dry-run', write(bytes)), /^Would change 2 packages/);
  }
});

t.test('install, remove and rollback keep the file in step, and keep what was typed', async (t) => {
  const { repository } = await world();
  const root = new TestRoot();
  const around = (list) => `# Mine.\npackages = [${list}] # after\n\n${repository}`;
  const steps = [
    [around(''), ['install', 'tool'], around('\n  "tool",\n')],
    [around('"tool"'), ['install', 'app'], around('"tool", "app"')],
    [around('\n\t"tool", # why\n\t# kept\n\t"app"\n'), ['remove', 'tool'], around('\n\t# kept\n\t"app"\n')],
    [around('\n\t"app" # last\n'), ['rollback'], around('\n\t"app", # last\n\t"tool",\n')],
    [
      around('"app", "tool", "later"').replaceAll('\n', '\r\n'),
      ['install', 'app=1.0'],
      around('"tool", "later", "app=1.0"').replaceAll('\n', '\r\n'),
    ],
  ];
  for (const [before, args, after] of steps) {
    write(before, root.systemFile);
    await root.ok(...args);
    t.equal(readFileSync(root.systemFile, 'utf8'), after, args.join(' '));
  }
  write(around('"app=1.0", "tool"'), root.systemFile);
  const other = new TestRoot();
  cpSync(root.config, other.config, { recursive: true });
  await other.ok('apply', '--locked');
  t.same(await other.json('list'), await root.json('list'));
});

t.test('update, diff, why, generations, remove and rollback', async (t) => {
  const { folder, key, release } = await world();
  const root = new TestRoot();
  fails(t, await root.try(['rollback']), /there is no earlier generation/);
  await root.ok('install', '--repo', folder, '--key', key, 'app', 'tool');
  t.match(await root.ok('update'), /^Nothing to do/);
  await release();
  t.match(await root.ok('update', '--dry-run'), /^Would update 2 packages/);
  t.match(
    await root.ok('update'),
    /generation 2\n ! commands that disappear: old\n ~ app 1\.0 -> 2\.0\n ~ lib 1\.0 -> 2\.0\n$/,
  );
  t.equal(
    await root.ok('diff'),
    'Generation 1 -> 2\n ! commands that disappear: old\n ! libraries that disappear: libx.so.1\n ~ app 1.0 -> 2.0\n ~ lib 1.0 -> 2.0\n',
  );
  t.equal(await root.ok('why', 'lib'), 'app -> lib 2.0\n');
  t.equal(await root.ok('why', 'tool'), 'tool 1.0 was asked for\n');
  fails(t, await root.try(['remove', 'lib']), /it is only a dependency, of app/);
  fails(t, await root.try(['remove', 'tol']), /it is not installed\n.*did you mean tool\?/);
  t.match(await root.ok('remove', 'app'), /^Removed 2 packages/);
  hasFields(t, await root.json('diff', '1', '3'), {
    removed: [{ name: 'app' }, { name: 'lib' }],
    added: [],
    lost: { commands: ['app', 'old'] },
  });

  write('not toml', root.systemFile);
  hasFields(t, await root.try(['rollback', '1']), { status: 0, stderr: /were not brought in step/ });
  rmSync(root.systemFile);
  t.same(await root.listed(), ['app 1.0', 'lib 1.0', 'tool 1.0']);
  await root.ok('install', '--repo', folder, '--key', key, 'app=1.0');
  t.match(await root.ok('update'), /^Nothing to do/, 'an exact version stays');
  await root.ok('rollback');
  t.same(
    (await root.json('generations')).map(({ number, current }) => [number, current]),
    [
      [1, true],
      [2, false],
      [3, false],
      [4, false],
    ],
  );
  fails(t, await root.try(['rollback', '9']), /there is no generation 9/);
});

t.test("Debian's packages are applied, locked and updated too", async (t) => {
  const spec = (Version) => ({ name: 'data', Version, files: { 'usr/share/data': Version } });
  const { folder, sources } = makeArchive([spec('1')]);
  const local = makeDeb({ name: 'local', folder });
  const file = write(
    `debian = [{ name = "data", sources = "test.list" }, "${local.slice(folder.length + 1)}"]`,
    join(folder, 'system.toml'),
  );
  const first = offlineRoot();
  const second = offlineRoot();
  await first.ok('apply', file);
  makeArchive([spec('2')], { folder });
  await second.ok('apply', '--locked', file);
  t.same(await second.json('list'), await first.json('list'));
  await first.ok('update');
  t.same(await first.listed(), ['data 2', 'local 1.0']);
  t.match(readFileSync(first.systemFile, 'utf8'), `{ name = "data", sources = "${sources}" }`);
});

t.test("a report names the commands that were typed, and not a dependency's", async (t) => {
  const source = new TestRoot();
  const helper = await addPackage(source, { name: 'helper', files: { 'bin/helper': '' } });
  await addPackage(source, { name: 'app', needs: [helper], files: { 'bin/app': '' } });
  const { folder, key } = await source.mirror();
  const root = new TestRoot();
  await root.ok('install', '--repo', folder, '--key', key, 'app');
  t.match(await root.ok('remove', 'app'), /\n ! commands that disappear: app\n - app 1\.0\n - helper 1\.0\n$/);
  t.match(await root.ok('diff'), ' ! commands that disappear: app helper\n');
  await root.ok('install', '--repo', folder, '--key', key, 'app', 'helper');
  t.match(await root.ok('remove', 'helper'), /\n ! commands that disappear: helper\n$/, 'it stays, but has no shim');
});
