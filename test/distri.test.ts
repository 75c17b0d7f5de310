import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { makeFolder } from '../base/files';
import { HOST_ARCH } from '../store/names';
import { hasFields } from './support/assert';
import { fails, scratch, TestRoot, tool } from './support/cli';
import { serveFolder } from './support/server';

const HOST = `host-${HOST_ARCH}-5.6.2-3`;
const LIBRARY = `gcc-i686-host-${HOST_ARCH}-8.2.0-10`;
const PLUGIN = `plugin-${HOST_ARCH}-1-2`;

function distriRepository() {
  const folder = scratch();
  const add = (fullName, files, meta) => {
    const [tree, stem] = [scratch(), join(makeFolder(join(folder, 'pkg')), fullName)];
    for (const [path, text] of Object.entries(files)) {
      makeFolder(dirname(join(tree, path)));
      writeFileSync(join(tree, path), text, { mode: 0o755 });
    }
    tool(['mksquashfs', tree, `${stem}.squashfs`, '-quiet', '-noI', '-noD', '-noF']);
    const [, name, version] = new RegExp(`^(.*-${HOST_ARCH})-(.*)$`).exec(fullName);
    writeFileSync(`${stem}.meta.textproto`, `source_pkg: "source"\nversion: "${version}"\n${meta}`);
    symlinkSync(`${fullName}.meta.textproto`, join(folder, 'pkg', `${name}.meta.textproto`));
  };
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
  const [root, { url }] = [new TestRoot(), await serveFolder(t, distriRepository(), encode)];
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
  const [root, folder] = [new TestRoot(), distriRepository()];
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
