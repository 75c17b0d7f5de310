/** `lock`, `outdated`, `update`, `why` and `diff` in a project. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { fails, scratch } from '../support/cli';
import { Archive, person, projectText } from '../support/lock-world';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');

const PACKAGES = {
  app: {
    Depends: 'libtls, libz',
    files: { 'usr/bin/app': '#!/none\n', 'usr/lib/systemd/system/app.service': '[Unit]\n' },
  },
  'libtls-dev': { Depends: 'libtls (= 1.0)' },
  libtls: {},
  libz: {},
};

async function lockedProject() {
  const archive = new Archive(keys, PACKAGES, 'stable');
  const cwd = scratch();
  writeFileSync(join(cwd, 'ropkg.toml'), projectText('stable', ['app', 'libtls-dev']));
  const author = person(archive, cwd);
  const { stdout } = await author.ok('lock');
  return { archive, cwd, author, stdout };
}

t.test('lock selects nothing, and --check names each disagreement', async (t) => {
  const { archive, cwd, author, stdout } = await lockedProject();
  t.match(stdout, /^Wrote \S+ropkg\.lock\n \+ app 1\.0\n \+ libtls 1\.0\n \+ libtls-dev 1\.0\n \+ libz 1\.0\n$/);
  t.strictSame(await author.root.listed(), []);
  const ci = person(archive, cwd);
  t.match((await ci.ok('lock --check')).stdout, 'agrees with its file (4 packages)');
  t.equal((await ci.ok('why libz')).stdout, 'app -> libz 1.0\n', 'the lock alone says why');
  fails(t, await ci.run('why libs'), /cannot explain libs: .*\n.*did you mean libz/);
  t.notOk(existsSync(ci.root.path));

  writeFileSync(join(cwd, 'ropkg.toml'), projectText('stable', ['libtls-dev', 'dash']));
  const text = author.lockText();
  fails(t, await ci.run('lock --check'), /ropkg\.toml:5: debian: \S+ does not have dash from stable\n.*has app, and/);
  const lines =
    ' ! commands that disappear: app\n ! services that disappear: app.service\n + dash 1.0\n - app 1.0\n - libz 1.0\n';
  t.equal((await author.ok('diff --project')).stdout, `ropkg.lock -> ropkg.toml\n${lines}`);
  t.match((await author.ok('lock --dry-run')).stdout, `ropkg.lock\n${lines}`);
  t.equal(author.lockText(), text);
  writeFileSync(join(cwd, 'old.lock'), text);
  await author.ok('lock');
  t.equal((await author.ok('diff old.lock')).stdout, `old.lock -> ropkg.lock\n${lines}`);
  const { added, removed } = await ci.json('diff old.lock ropkg.lock');
  t.strictSame(
    [added, removed].map((some) => some.map(({ name }) => name)),
    [['dash'], ['app', 'libz']],
  );
  fails(t, await ci.run('diff 1 ropkg.lock'), /not one with the other/, 2);
  fails(t, await ci.run('diff absent.lock'), /cannot read absent\.lock: no such file/);
});

t.test('a security update moves its library, what is tied to its version, and nothing else', async (t) => {
  const { archive, author } = await lockedProject();
  t.match((await author.ok('outdated')).stdout, /^No newer version/);
  t.match((await author.ok('update --project --security')).stdout, /^Nothing to do; .* lacks no security update/);
  t.match((await author.ok('update --project')).stdout, /^Nothing to do; ropkg\.lock is up to date/);
  archive.publish({ app: { Version: '2.0' }, libz: { Version: '2.0' } });
  archive.publish({ libtls: { Version: '1.1' } }, 'stable-security');
  archive.publish({ 'libtls-dev': { Version: '1.1', Depends: 'libtls (= 1.1)' } }, 'stable-updates');
  t.strictSame(
    (await author.json('outdated --project')).map((each) => [each.name, each.available, each.security, each.role]),
    [
      ['app', '2.0', false, 'asked'],
      ['libtls', '1.1', true, 'dependency'],
      ['libtls-dev', '1.1', false, 'asked'],
      ['libz', '2.0', false, 'dependency'],
    ],
  );
  t.match(
    (await author.ok('outdated libtls')).stdout,
    /^package +locked +available *\nlibtls +1\.0 +1\.1 +security\n$/,
  );

  await author.ok('update --security');
  t.strictSame(await author.versions(), ['app 1.0', 'libtls 1.1', 'libtls-dev 1.1', 'libz 1.0']);
  t.equal((await author.ok('update libz')).stdout, 'Updated ropkg.lock\n ~ libz 1.0 -> 2.0\n ~ app 1.0 (rebuilt)\n');
  fails(t, await author.run('update --project libs'), /cannot update libs: .*\n.*did you mean libz/);
});

t.test("a security update of the root moves nothing else, and waits for the file's edits", async (t) => {
  const { archive, cwd } = await lockedProject();
  const admin = person(archive, scratch());
  await admin.ok(`apply ${join(cwd, 'ropkg.toml')}`);
  archive.publish({ app: { Version: '2.0' } });
  t.match((await admin.ok('update --security')).stdout, /^Nothing to do/);
  archive.publish({ libz: { Version: '1.1' } }, 'stable-security');
  t.match((await admin.ok('update --security')).stdout, /\n ~ libz 1\.0 -> 1\.1\n ~ app 1\.0 \(rebuilt\)\n$/);
  writeFileSync(admin.root.systemFile, projectText('stable', ['app']));
  fails(t, await admin.run('update --security'), /system\.toml has changes that are not applied/);
});

t.test('an update does not move what was not named because its old file is gone', async (t) => {
  const { archive, cwd, author } = await lockedProject();
  archive.publish({ app: { Version: '2.0' }, libz: { Version: '2.0' } });
  const text = author.lockText();
  fails(t, await person(archive, cwd).run('update libz'), /no longer have app 1\.0 .*\n.*ROPKG_DEBIAN_SNAPSHOT/);
  t.equal(author.lockText(), text);
});

t.test('a teammate whose indexes are older than the lock adds a package with the locked library', async (t) => {
  const { archive, cwd, author } = await lockedProject();
  await author.ok('remove app');
  archive.publish({ libtls: { Version: '1.1' }, 'libtls-dev': { Version: '1.1', Depends: 'libtls (= 1.1)' } });
  await person(archive, cwd).ok('update --project');
  await author.ok('add app');
  t.strictSame(await author.versions(), ['app 1.0', 'libtls 1.1', 'libtls-dev 1.1', 'libz 1.0']);
});
