import { existsSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { pack } from 'tar-stream';
import { hasFields } from '../support/assert';
import { fails, scratch, tool } from '../support/cli';
import { makeArchive, makeDeb, offlineRoot } from '../support/debs';

const { sources, folder } = makeArchive([
  ...['1', '2', '1:0.5'].map((Version) => ({ name: 'lib', Version })),
  { name: 'foo' },
  { name: 'foo-plus', Provides: 'foo, virtual, numbered (= 3)' },
  { name: 'also-virtual', Provides: 'virtual, numbered' },
  { name: 'preferred', Provides: 'ranked', Priority: 'important' },
  { name: 'a-plain', Provides: 'ranked' },
  { name: 'broken', Depends: 'absent' },
  { name: 'ping', Depends: 'pong' },
  { name: 'pong', Depends: 'ping, foo' },
  { name: 'data', Architecture: 'all' },
  { name: 'foo', Architecture: 's390x', Version: '7', Depends: 'data' },
]);

const closures = [
  [{ Depends: 'lib' }, ['lib 1:0.5']],
  [{ Depends: 'lib (<< 2)' }, ['lib 1']],
  [{ 'Pre-Depends': 'lib:any (= 2)' }, ['lib 2']],
  [{ Depends: 'foo' }, ['foo 1.0']],
  [{ Depends: 'virtual' }, ['also-virtual 1.0']],
  [{ Depends: 'ranked' }, ['preferred 1.0']],
  [{ Depends: 'numbered (>= 2)' }, ['foo-plus 1.0']],
  [{ Depends: 'absent | broken | data | foo' }, ['data 1.0']],
  [{ Depends: 'data | foo, ping' }, ['foo 1.0', 'ping 1.0', 'pong 1.0']],
  [{ Depends: 'virtual', Provides: 'virtual' }, []],
  [{ Recommends: 'foo' }, []],
  [{ Recommends: 'foo, absent' }, ['foo 1.0'], '--recommends'],
];
for (const [fields, expected, ...flags] of closures) {
  t.test(`${JSON.stringify(fields)} ${flags}`, async (t) => {
    const root = offlineRoot();
    await root.ok('import', '--sources', sources, ...flags, makeDeb({ name: 'zz', ...fields }));
    t.same(await root.listed(), [...expected, 'zz 1.0']);
  });
}

t.test('names, versions and architectures', async (t) => {
  const root = offlineRoot();
  const importing = (...args) => root.try(['import', '--sources', sources, ...args]);
  t.match((await importing('--dry-run', 'ping')).stdout, /^Would import 3 packages/);
  t.same(root.stored(), []);
  await importing('ping', 'lib=2');
  t.same(
    (await root.json('info', 'ping')).closure,
    (await root.json('info', 'pong')).closure,
    'a cycle has one closure',
  );
  t.match((await importing('ping', 'lib=2')).stdout, /^Nothing to do/);
  await importing('lib');
  t.match((await root.json('info', 'lib')).fullName, /^lib-\w+-1_0\.5-1\.\w{8}$/);
  t.match((await importing('--arch', 's390x', 'foo')).stdout, / \+ foo:s390x 7\n/);
  hasFields(t, (await root.json('info', 'foo:s390x')).closure, [/^data-s390x-/, /^foo-s390x-/]);
  fails(t, await importing('pign'), /no such package\n.*did you mean ping\?/);
  fails(t, await importing('lib=9'), /no such version, 9\n.*the sources have 1:0\.5, 2, 1/);
  fails(t, await importing('virtual'), /it is a virtual package\n.*also-virtual, foo-plus/);
  fails(t, await importing('broken'), /broken needs absent, which no source offers/);
  fails(t, await importing(join(folder, 'foo_7_s390x.deb')), /it is for s390x.*--arch s390x/s);
});

t.test('a changed dependency renames its dependents, and nothing else does', async (t) => {
  const nameWith = async (content, ...others) => {
    const root = offlineRoot();
    await root.ok(
      'import',
      '--sources',
      sources,
      ...others,
      makeDeb({ name: 'own', files: { 'usr/x': content } }),
      makeDeb({ name: 'top', Depends: 'own' }),
    );
    return (await root.json('info', 'top')).fullName;
  };
  t.equal(await nameWith('a'), await nameWith('a', 'ping'));
  t.not(await nameWith('a'), await nameWith('b'));
});

t.test('signatures and digests are checked', async (t) => {
  const home = scratch();
  const gpg = (...args) =>
    tool(['gpg', '--batch', '--homedir', home, '--passphrase', '', '--pinentry-mode', 'loopback', ...args]);
  t.teardown(() => tool(['gpgconf', '--homedir', home, '--kill', 'all']));
  for (const name of ['right', 'wrong']) {
    gpg('--quick-generate-key', name, 'ed25519');
    gpg('--output', join(home, `${name}.gpg`), '--export', name);
  }
  const signed = makeArchive([{ name: 'signed' }], { options: `signed-by=${home}/right.gpg` });
  const importing = () => offlineRoot().try(['import', '--sources', signed.sources, 'signed']);
  const sign = (key) =>
    gpg(
      '--yes',
      '--local-user',
      key,
      '--output',
      join(signed.folder, 'InRelease'),
      '--clearsign',
      join(signed.folder, 'Release'),
    );
  fails(t, await importing(), /is not signed/);
  sign('wrong');
  fails(t, await importing(), /NO_PUBKEY|Missing key/);
  sign('right');
  writeFileSync(signed.sources, Buffer.from(`\ufeff  ${readFileSync(signed.sources, 'utf8').trim()} \r\n`, 'utf16le'));
  hasFields(t, await importing(), { status: 0 });
  makeDeb({ name: 'signed', folder: signed.folder, files: { 'usr/evil': '' } });
  fails(t, await importing(), /Hash Sum mismatch|unexpected size/);
});

for (const compression of ['gzip', 'xz', 'zstd', 'none']) {
  t.test(`a .deb with ${compression}`, async (t) => {
    const root = offlineRoot();
    await root.ok(
      'import',
      makeDeb({ name: 'one', compression, files: { [`usr/share/${'é'.repeat(100)}`]: 'x', 'lib/merged': '' } }),
    );
    t.match(await root.ok('files', 'one'), /\/out\/lib\/merged\n.*\/out\/share\/é{100}\n$/);
  });
}

async function debWithData(entries) {
  const work = scratch();
  tool(['ar', 'x', makeDeb({ name: 'evil', compression: 'none' })], { cwd: work });
  const tar = pack();
  for (const entry of entries) tar.entry(entry, entry.type ? undefined : 'content');
  tar.finalize();
  const chunks = [];
  for await (const chunk of tar) chunks.push(chunk);
  writeFileSync(join(work, 'data.tar'), Buffer.concat(chunks));
  tool(['ar', 'rc', 'evil.deb', 'debian-binary', 'control.tar', 'data.tar'], { cwd: work });
  return join(work, 'evil.deb');
}

const outside = scratch();
for (const [entries, message] of [
  [[{ name: `./${'../'.repeat(12)}${outside}/x` }], /which has "\.\." in it/],
  [
    [{ name: './usr/door', type: 'symlink', linkname: outside }, { name: './usr/door/x' }],
    /out\/door\/x lies beneath out\/door, which is a symlink/,
  ],
  [
    [{ name: './usr/door/x' }, { name: './usr/door', type: 'symlink', linkname: outside }],
    /holds \/usr\/door both as a directory and as a symlink/,
  ],
  [
    [{ name: './usr/x', type: 'link', linkname: '/etc/passwd' }],
    /a hard link to \/etc\/passwd, which is not one of its files/,
  ],
  [[{ name: './usr/a\nfile /x 0644 0 0 /etc/passwd' }], /has a line break/],
  [[{ name: `./${'deep/'.repeat(1000)}x` }], /a path of over 4096 bytes/],
]) {
  t.test(`an archive is refused: ${message.source}`, async (t) => {
    const root = offlineRoot();
    fails(t, await root.try(['import', await debWithData(entries)]), message);
    t.same([readdirSync(outside), root.stored(), readdirSync(root.work)], [[], [], []]);
  });
}

t.test('what is not a whole .deb is named', async (t) => {
  const root = offlineRoot();
  const cut = makeDeb({ name: 'cut', compression: 'none', files: { 'usr/x': 'x'.repeat(90_000) } });
  truncateSync(cut, 50_000);
  fails(t, await root.try(['import', cut]), /cannot import cut: .*unexpected end of file/);
  fails(t, await root.try(['import', sources]), /is not a Debian format archive/);
  fails(t, await root.try(['import', 'absent.deb']), /cannot import \S*absent\.deb: no such file/);
  t.notOk(existsSync(root.images));
});
