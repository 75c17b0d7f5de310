import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { serveFolder } from '../support/server';
import '../support/trixie';

const HOST = `host-${HOST_ARCH}-5.6.2-3`;
const LIBRARY = `gcc-i686-host-${HOST_ARCH}-8.2.0-10`;
const EPOCH = `player-${HOST_ARCH}-1:1.1-17`;
const PLUGIN = `plugin-${HOST_ARCH}-1-2`;

function writeImage(path, files) {
  const tree = scratch();
  for (const [name, content] of Object.entries(files)) {
    makeFolder(dirname(join(tree, name)));
    writeFileSync(join(tree, name), content, { mode: 0o755 });
  }
  makeFolder(dirname(path));
  tool(['mksquashfs', tree, path, '-quiet', '-noI', '-noD', '-noF']);
}

function publish(folder, fullName, files, meta = '') {
  const stem = join(folder, 'pkg', fullName);
  writeImage(`${stem}.squashfs`, files);
  const [, name, version] = new RegExp(`^(.*-${HOST_ARCH})-(.*)$`).exec(fullName);
  writeFileSync(`${stem}.meta.textproto`, `source_pkg: "source"\nversion: "${version}"\n${meta}`);
  tool(['ln', '-sf', `${fullName}.meta.textproto`, join(folder, 'pkg', `${name}.meta.textproto`)]);
}

/** meta.binaryproto, from paths by full name. Each package has a field of a later version too. */
function writeList(folder, packages) {
  const field = (number, bytes) => {
    const length = bytes.length < 128 ? [bytes.length] : [128 | (bytes.length & 127), bytes.length >> 7];
    return Buffer.concat([Buffer.of(number * 8 + 2, ...length), Buffer.from(bytes)]);
  };
  const messages = Object.entries(packages).map(([name, paths]) =>
    field(1, Buffer.concat([field(1, name), Buffer.of(3 * 8, 0x96, 1), ...paths.map((path) => field(2, path))])),
  );
  writeFileSync(join(folder, 'pkg/meta.binaryproto'), Buffer.concat(messages));
}

/** A static program that prints a file of its own package, by the path that distri would compile in. */
function programFor(fullName) {
  const work = scratch();
  writeFileSync(
    join(work, 'main.c'),
    `#include <stdio.h>\nint main(void) { // its own line\n  FILE *file = fopen("/ro/${fullName}/out/word", "r");\n  for (int c; (c = getc(file)) > 0;) putchar(c);\n}\n`,
  );
  const steps = `cc -g -static -Wl,--build-id=0xabcdef12 -fdebug-prefix-map="$PWD=/usr/src/$1" main.c; objcopy --only-keep-debug a.out symbols; strip a.out`;
  tool(['sh', '-ec', steps, 'sh', fullName], { cwd: work });
  const [program, symbols, source] = ['a.out', 'symbols', 'main.c'].map((name) => readFileSync(join(work, name)));
  return { program, symbols, source };
}

function withEpoch(folder) {
  const { program, symbols, source } = programFor(EPOCH);
  publish(
    folder,
    EPOCH,
    { 'bin/player': program, 'out/bin/player': program, 'out/word': 'played' },
    `runtime_dep: "${EPOCH}"\nruntime_dep: "${HOST}"`,
  );
  writeImage(join(folder, `debug/${EPOCH}.squashfs`), { 'debug/.build-id/ab/cdef12.debug': symbols });
  writeImage(join(folder, `src/${EPOCH}.squashfs`), { 'main.c': source });
  return folder;
}

function distriRepository() {
  const folder = scratch();
  const add = (...given) => publish(folder, ...given);
  add(LIBRARY, { 'out/lib/libx.so': 'library' }, `runtime_dep: "${LIBRARY}"\n`);
  add(
    HOST,
    { 'bin/host': 'host', 'out/lib/plugins/own': 'own' },
    `# comment\nruntime_dep: "${LIBRARY}"\ninput_digest: "a}b"\nlater { x: 1 }`,
  );
  add(
    PLUGIN,
    { 'out/lib/plugins/extra': 'extra' },
    `runtime_dep: ["${HOST}", '${LIBRARY}']\nruntime_union: <\n dir: "lib/plugins"\n pkg: "${HOST}"\n>\n`,
  );
  return folder;
}

async function checkMount(t, root, ...flags) {
  const { at, stop } = await root.serve(t, ['mount', ...flags]);
  t.equal(readFileSync(join(at, LIBRARY, 'out/lib/libx.so'), 'utf8'), 'library');
  t.same(readdirSync(join(at, 'bin')), ['host']);
  t.same(readdirSync(join(at, HOST, 'out/lib/plugins')).sort(), ['extra', 'own']);
  await stop();
}

t.test("install reads distri's repositories, also with Content-Encoding", async (t) => {
  const encode = ({ response, body, isImage }) =>
    isImage && response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(body));
  const root = new TestRoot();
  const { url } = await serveFolder(t, distriRepository(), encode);
  fails(t, await root.try(['install', '--repo', url, 'plugin']), /needs its public key/, 2);
  fails(t, await root.try(['install', '--repo', url, '--key', await root.key(), 'plugin']), /it has no index/);
  fails(t, await root.try(['install', '--repo', url, '--allow-unsigned', 'absent']), /no such package/);
  await root.ok('install', '--repo', url, '--allow-unsigned', 'plugin');
  hasFields(t, await root.json('list'), [
    { name: 'gcc-i686-host', version: '8.2.0', revision: 10 },
    { fullName: HOST },
    { fullName: PLUGIN },
  ]);
  t.match(await root.ok('verify'), /^Verified 3 packages/);
  await checkMount(t, root);
});

t.test('bad metadata changes nothing', async (t) => {
  const root = new TestRoot();
  const folder = distriRepository();
  for (const [meta, message] of [
    ['version: "1-2" runtime_dep: "../x"', /\.\.\/x/],
    ['version: "1-2" runtime_dep: "open', /plugin.*textproto/],
    [`version: "1-2" runtime_dep: "gone-${HOST_ARCH}-1-1"`, /the mirror does not have it/],
    [`version: "1-2" ${'a {'.repeat(100_000)}`, /nested/],
  ]) {
    writeFileSync(join(folder, `pkg/${PLUGIN}.meta.textproto`), meta);
    fails(t, await root.try(['install', '--repo', folder, '--allow-unsigned', 'plugin']), message);
  }
  t.same(root.stored(), []);
});

t.test("mount shows distri's store if it is told to, and gc leaves that alone", async (t) => {
  const root = new TestRoot();
  cpSync(join(distriRepository(), 'pkg'), root.images, { recursive: true, verbatimSymlinks: true });
  const before = root.stored();
  fails(t, await root.try(['mount']), /it is distri's, whose packages are not signed/);
  await checkMount(t, root, '--allow-unsigned');
  await root.ok('gc');
  t.same(root.stored(), before);
});

t.test("update follows distri's revision, whatever the version", async (t) => {
  const root = new TestRoot();
  const folder = scratch();
  const release = (version) => publish(folder, `hashy-${HOST_ARCH}-${version}`, { 'out/word': version });
  release('e05614cf-7');
  await root.ok('install', '--repo', folder, '--allow-unsigned', 'hashy');
  for (const [version, expected] of [
    ['3fa91c02-8', '3fa91c02'],
    ['ffffffff-6', '3fa91c02'],
  ]) {
    release(version);
    await root.ok('update');
    t.same(await root.listed(), [`hashy ${expected}`]);
  }
});

t.test("search, provides and mirror --from read distri's list", async (t) => {
  const root = new TestRoot();
  const folder = withEpoch(distriRepository());
  const copy = join(scratch(), 'copy');
  const server = await serveFolder(t, folder);
  const from = (url) => ['--repo', url, '--allow-unsigned'];
  const copying = ['mirror', copy, '--from', server.url, '--allow-unsigned'];
  t.match((await root.try(['search', ...from(server.url), 'host'])).stderr, /warning: .* cannot be searched/);
  fails(t, await root.try(copying), /has no index, nor distri's list of packages/);
  hasFields(t, await root.json('provides', ...from(folder), 'libx.so'), [{ fullName: LIBRARY }]);

  writeList(folder, { [HOST]: ['bin/host'], [LIBRARY]: ['out/lib/libx.so'], [PLUGIN]: [], [EPOCH]: ['bin/player'] });
  hasFields(t, await root.json('search', ...from(server.url), 'pl'), [
    { name: 'player', version: '1:1.1' },
    { name: 'plugin' },
  ]);
  hasFields(t, await root.json('provides', ...from(server.url), '/usr/lib/libx.so'), [{ fullName: LIBRARY }]);
  fails(t, await root.try(['run', ...from(server.url), 'player']), /the package player has it/);
  hasFields(t, await root.json(...copying), { packages: 4, added: 4 });
  t.equal(tool(['diff', '-r', '--no-dereference', '-x', '.lock', '-x', 'meta', '-x', 'delta', folder, copy]), '');
  server.log.length = 0;
  hasFields(t, await root.json(...copying), { packages: 4, added: 0 });
  t.same(
    server.log.filter(({ path }) => path.endsWith('.squashfs')),
    [],
  );
  writeFileSync(join(folder, 'pkg/meta.binaryproto'), Buffer.of(10, 99, 1));
  fails(t, await root.try(['search', ...from(server.url), 'host']), /meta\.binaryproto is damaged/);
});

t.test('a package with an epoch runs under its own name, and a debugger finds its symbols and sources', async (t) => {
  const root = await rootWith('gdb');
  const { url } = await serveFolder(t, withEpoch(distriRepository()));
  await root.ok('install', '--repo', url, '--allow-unsigned', 'player');
  t.equal(await root.ok('run', 'player'), 'played');
  t.match(await root.ok('run', 'gdb', '-batch', '-ex', 'list main', 'player'), /its own line/);
});

t.test("run takes distri's store once it is told to, and gc leaves that alone", async (t) => {
  const root = new TestRoot();
  cpSync(join(withEpoch(distriRepository()), 'pkg'), root.images, { recursive: true, verbatimSymlinks: true });
  const { at, stop } = await root.serve(t, ['mount', '--allow-unsigned']);
  t.equal(readFileSync(join(at, EPOCH, 'out/word'), 'utf8'), 'played');
  await stop();
  fails(t, await root.try(['run', 'player']), /it is distri's, whose packages are not signed\n.*--allow-unsigned/);
  t.equal(await root.ok('run', '--allow-unsigned', 'player'), 'played');
  const before = root.stored();
  await root.ok('gc');
  t.same([root.stored(), await root.ok('run', 'player')], [before, 'played']);
});
