/** What ropkg reads from a prebuilt tree, before anything is asked of Debian. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readNeededVersions } from '../../base/elf/versions';
import { readSource } from '../../base/fs/pieces';
import { guessIdentity } from '../../builder/prebuilt/identity';
import { digestOfPath } from '../../builder/prebuilt/input';
import { inspectPrebuilt } from '../../builder/prebuilt/prebuilt';
import { relocate } from '../../builder/prebuilt/relocate';
import { PackageTree } from '../../hermetic/tree';
import { Root } from '../../store/root';
import { scratch, tool } from '../support/cli';
import { forOtherArch, OTHER_ARCH, packTree, writeTree } from '../support/trees';

const PROGRAM = readFileSync('/usr/bin/true');
const SCRIPT = '#!/bin/sh\n';

const inspect = (path, more = {}) =>
  inspectPrebuilt(new Root(scratch()), { from: { path }, ...more }, scratch(), { report: () => {} });

async function outline(path, more = {}) {
  const { name, version, placed } = await inspect(path, more);
  return [name, version, Object.fromEntries(placed.commands)];
}

t.test('names and versions are read from the names of files', async (t) => {
  const expected = {
    'tool-1.4-linux-amd64.tar.gz': ['tool', '1.4'],
    'node-v22.11.0-linux-x64.tar.xz': ['node', '22.11.0'],
    'go1.23.4.linux-amd64.tar.gz': ['go', '1.23.4'],
    'ripgrep-14.1.1-x86_64-unknown-linux-musl.tar.gz': ['ripgrep', '14.1.1'],
    'terraform_1.10.0-rc1_linux_amd64.zip': ['terraform', '1.10.0-rc1'],
    'zig-linux-x86_64-0.13.0.tar.xz': ['zig', '0.13.0'],
    'static-web-server-v2.3-x86_64-unknown-linux-gnu.tar.gz': ['static-web-server', '2.3'],
    'linux-x64-0.25.0.tgz': [undefined, '0.25.0'],
    'k9s_Linux_amd64.tar.gz': ['k9s', undefined],
    'git-lfs-linux-amd64-v3.6.0.tgz': ['git-lfs', '3.6.0'],
    'rust-analyzer-x86_64-unknown-linux-gnu.gz': ['rust-analyzer', undefined],
    'https://tools.example/v2/jq-1.7.1/jq-linux-amd64?from=9.9': ['jq', '1.7.1'],
    'https://tools.example/My%20Tool-2.0.zip': ['my-tool', '2.0'],
  };
  for (const [place, [name, version]] of Object.entries(expected))
    t.strictSame(guessIdentity(place), { name, version }, place);
});

t.test('commands are found in the usual layouts', async (t) => {
  const inBin = { 'tool-2.0/bin/tool': PROGRAM, 'tool-2.0/bin/alias': { link: 'tool' }, 'tool-2.0/bin/notes': 'text' };
  t.strictSame(await outline(packTree('download.tar.xz', { ...inBin, 'tool-2.0/libexec/helper': PROGRAM })), [
    'tool',
    '2.0',
    { alias: '/usr/opt/tool/bin/alias', tool: '/usr/opt/tool/bin/tool' },
  ]);
  const atTop = { yq_linux_amd64: { content: PROGRAM, mode: 0o644 }, 'install-man.sh': SCRIPT, 'libx.so': PROGRAM };
  t.strictSame(await outline(packTree('yq_linux_amd64.zip', atTop, 'zip -qr "$1" .')), [
    'yq',
    '0',
    { yq: '/usr/opt/yq/yq_linux_amd64' },
  ]);
  t.strictSame(await outline(packTree('one-3.1-linux-x64.gz', { file: PROGRAM }, 'gzip <file >"$1"')), [
    'one',
    '3.1',
    { one: '/usr/opt/one/bin/one' },
  ]);
  const fromNpm = { 'package.json': '\ufeff{"version":"5.0.1","bin":{"tsx":"./lib/cli.js"}}', 'lib/cli.js': SCRIPT };
  t.strictSame(await outline(writeTree(fromNpm)), ['tsx', '5.0.1', { tsx: '/usr/opt/tsx/lib/cli.js' }]);
  const fromDeb = { 'opt/app/run': PROGRAM, 'usr/bin/app': { link: '/opt/app/run' }, 'etc/app.conf': '' };
  t.strictSame(await outline(writeTree(fromDeb)), ['app', '0', { app: '/usr/bin/app' }]);
  const mixed = writeTree({ 'bin/a': PROGRAM, 'bin/b': PROGRAM, 'bin/c': forOtherArch(PROGRAM), 'lib/d': SCRIPT });
  t.strictSame(Object.keys((await outline(mixed))[2]), ['a', 'b']);
  t.strictSame(await outline(mixed, { name: 'x', version: '7', commands: ['b', 'lib/d'] }), [
    'x',
    '7',
    { b: '/usr/opt/x/bin/b', d: '/usr/opt/x/lib/d' },
  ]);
});

t.test('bad input is refused with its cause', async (t) => {
  const renamed = (to) => packTree('a.tar', { file: PROGRAM }, `tar -P --transform 's,file,${to},' -cf "$1" file`);
  const beneathLink = `tar -cf "$1" link; tar --transform 's,real,link,' -rf "$1" real/x`;
  const cases = [
    [writeTree({ 'bin/a': forOtherArch(PROGRAM), 'bin/b': SCRIPT }), `its program bin/a is for ${OTHER_ARCH}, not`],
    [writeTree({ a: Buffer.from('cffaedfe0c000001', 'hex') }), 'its program a is for macOS'],
    [packTree('a.tgz', { README: 'text', 'main.c': '' }), 'it holds no program'],
    [join(writeTree({ notes: 'text' }), 'notes'), 'it holds no program'],
    [join(writeTree({ 'a.tar.gz': '<html>' }), 'a.tar.gz'), 'a.tar.gz is a web page'],
    [packTree('a.tgz', { a: PROGRAM }, 'tar -cz a | head -c 3000 >"$1"'), 'its archive is damaged: unexpected end'],
    [renamed('../file'), 'its entry "../file" leads out of its folder'],
    [renamed('/file'), 'its entry "/file" leads out of its folder'],
    [renamed('d/'.repeat(2100)), 'it holds a path of over 4096 bytes'],
    [packTree('a.tar', { link: { link: 'real' }, 'real/x': PROGRAM }, beneathLink), '"link/x" lies beneath a symlink'],
    [writeTree({ a: PROGRAM, b: { link: '../outside' } }), 'its link "b" leads out of it, to "../outside"'],
    [writeTree({ a: PROGRAM, b: { link: '/home/me/x' } }), 'its link "b" leads out of it, to "/home/me/x"'],
    [join(scratch(), 'absent'), 'there is no such file or folder'],
  ];
  for (const [path, message] of cases) await t.rejects(inspect(path), { message }, message);
  const good = writeTree({ 'bin/tool': PROGRAM, 'bin/notes': 'text' });
  await t.rejects(inspect(good, { commands: ['tol'] }), { message: 'it has no program tol', hint: /tool/ });
  await t.rejects(inspect(good, { commands: ['notes'] }), { message: 'its file bin/notes is no program' });
  await t.rejects(inspect(good, { name: '../x' }), { message: '"../x" cannot be its name' });
  await t.rejects(inspect(good, { version: '1 2' }), { message: '"1 2" cannot be its version' });
  await t.rejects(inspect(good, { prefix: '/' }), { message: 'the prefix "/" is not the absolute path of a folder' });
});

t.test("a folder's digest follows its files, and not its place", async (t) => {
  const files = { 'bin/a': SCRIPT, b: { link: 'bin/a' } };
  const changes = [
    {},
    { 'bin/a': '#!/bin/sh ' },
    { 'bin/a': { content: SCRIPT, mode: 0o644 } },
    { b: { link: 'bin' } },
  ];
  const digests = await Promise.all(changes.map((change) => digestOfPath(writeTree({ ...files, ...change }))));
  t.equal(new Set(digests).size, changes.length);
  t.equal(await digestOfPath(writeTree(files)), digests[0]);
});

t.test('a prefix is replaced in texts, and in the strings of binary files without moving anything', async (t) => {
  const relocated = (content, to = '/new') => {
    const tree = new PackageTree(join(scratch(), 'tree'));
    tree.write('file', content);
    relocate(tree, '/old/prefix', to);
    return readSource([...tree.files()][0][1].source).toString('latin1');
  };
  t.equal(
    relocated('a=/old/prefix/bin:/old/prefix\n', '/a/far/longer/one'),
    'a=/a/far/longer/one/bin:/a/far/longer/one\n',
  );
  t.equal(relocated('\0/old/prefix/a:/old/prefix/b\0rest'), `\0/new/a:/new/b${'\0'.repeat(15)}rest`);
  t.equal(relocated('/old/prefix2 /old/prefix'), '/old/prefix2 /new');
  t.equal(relocated('\0/old/prefix /old/prefix-b\0'), `\0/new /old/prefix-b${'\0'.repeat(8)}`);
  const filler = 'x'.repeat(2 ** 20 - 4);
  t.ok(relocated(`${filler}/old/prefix!`) === `${filler}/new!`, 'across the end of a chunk too');
  t.throws(() => relocated('\0/old/prefix\0', '/a/far/longer/one'), /binary file "file" is too short to be replaced/);
});

t.test('the needed versions of symbols are those that readelf lists', async (t) => {
  for (const path of ['/usr/bin/ls', process.execPath]) {
    const listed = tool(['readelf', '--version-info', '--wide', path]).split('Version needs section')[1];
    const expected = listed.split('File: ').flatMap((part) =>
      [...part.matchAll(/Name: (\S+) +Flags: none/g)].map(([, version]) => ({
        library: part.split(' ')[0],
        version,
      })),
    );
    t.ok(expected.length > 2);
    t.strictSame(readNeededVersions(path), expected);
  }
});
