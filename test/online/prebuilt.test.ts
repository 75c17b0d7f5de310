/** Prebuilt trees become packages that run, with what they need from Debian. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot } from '../support/cli';
import { compile, rootWith } from '../support/debs';
import { builderRoot, writeRecipe } from '../support/recipes';
import { serveFolder } from '../support/server';
import { forOtherArch, OTHER_ARCH, packTree, writeTree } from '../support/trees';

const library = (soname, source, ...flags) => compile(source, '-shared', '-fPIC', `-Wl,-soname,${soname}`, ...flags);
const onDisk = (bytes) => join(writeTree({ file: bytes }), 'file');
const printing = (expression, ...flags) =>
  compile(`#include <stdio.h>\nint answer(void);\nint main(void) { printf(${expression}); }`, ...flags);
/** A program or plug-in that names this library, and calls nothing of it. */
const needing = (soname, ...flags) =>
  compile('int main(void) {}', '-Wl,--no-as-needed', onDisk(library(soname, '')), ...flags);
const namesIn = async (root, name) =>
  (await root.json('info', name)).closure.map((fullName) => fullName.replace(/-(amd64|arm64)-.*/, ''));

t.test('a folder runs with its own libraries and interpreters, and an edit gives a new build', async (t) => {
  const root = await rootWith('libc6', 'dash', 'coreutils');
  const prefix = `/built/for/${'x'.repeat(120)}`;
  // Debian has a libz.so.1 too.
  const own = library('libz.so.1', 'int answer(void) { return 42; }');
  const folder = writeTree({
    'bin/near': printing('"%d\\n", answer()', onDisk(own), '-Wl,-rpath,$ORIGIN/../lib'),
    'bin/far': printing('"%d\\n", answer()', onDisk(own)),
    'bin/where': printing(`"%s\\n", "${prefix}/share"`),
    'bin/launcher': '#!/bin/sh\ncat "$(dirname "$0")/../share/data"\n',
    'bin/script': '#!/usr/bin/env hidden\n',
    'bin/hidden': printing('"interpreted\\n"'),
    'lib/libz.so.1': own,
    'share/data': `${prefix}\n`,
    'share/man/man1/near.1': '.TH NEAR 1\n',
  });
  const commands = ['far', 'launcher', 'near', 'script', 'where'];
  const args = ['package', folder, '--name', 'mytool', '--version', '1.2', '--prefix', prefix];
  args.push(...commands.flatMap((name) => ['--command', name]));
  const { fullName: planned } = await root.json(...args, '--dry-run');
  t.notOk(root.stored().some((file) => file.startsWith('mytool')));
  const { fullName, notes } = await root.json(...args);
  t.strictSame([fullName, notes], [planned, []]);
  const home = `/ro/${fullName}/out/opt/mytool`;
  const output = await root.ok(
    'run',
    '-p',
    'mytool',
    'sh',
    '-c',
    `${commands.join('; ')}; ls /usr/share/man/man1/near.1`,
  );
  t.equal(output, `42\n${home}\n42\ninterpreted\n${home}/share\n/usr/share/man/man1/near.1\n`);
  const info = await root.json('info', 'mytool');
  t.strictSame([info.commands, info.sonames], [commands, []]);
  t.match(await root.ok(...args), /^Nothing to do/);

  const other = await rootWith('libc6', 'dash', 'coreutils');
  await other.ok(...args);
  t.equal((await other.json('info', 'mytool')).sha256, info.sha256, 'another root gets the same image');

  writeFileSync(join(folder, 'share/data'), 'edited\n');
  t.not((await root.json(...args)).fullName, fullName);
  t.equal(await root.ok('run', 'launcher'), 'edited\n');
});

t.test("Debian's libraries are found; one that none has stops a command, and is a note for a plug-in", async (t) => {
  const root = await rootWith('libc6');
  const plugin = needing('libnowhere.so.7', '-shared');
  const tree = writeTree({ packer: needing('liblz4.so.1'), 'plugins/extra.so': plugin });
  const { notes } = await root.json('package', tree);
  t.strictSame(
    notes.filter(({ name }) => name === 'packer').map(({ note }) => note),
    ['its closure lacks libnowhere.so.7'],
  );
  t.ok((await namesIn(root, 'packer')).includes('liblz4-1'));
  t.equal(await root.ok('run', 'packer'), '');

  const before = root.stored();
  const middle = needing('libnowhere.so.7', '-shared', '-Wl,-soname,libmiddle.so');
  fails(
    t,
    await root.try(['package', writeTree({ 'bin/lacking': needing('libmiddle.so'), 'lib/libmiddle.so': middle })]),
    /its command lacking needs the library libnowhere\.so\.7, which neither it nor any Debian package has/,
  );
  const script = join(writeTree({ map: 'LATER_9 { answer; };' }), 'map');
  const later = library('libgcc_s.so.1', 'int answer(void) { return 1; }', `-Wl,--version-script,${script}`);
  fails(
    t,
    await root.try(['package', writeTree({ early: printing('"%d", answer()', onDisk(later)) })]),
    /its command early needs the library libgcc_s\.so\.1 with LATER_9, which libgcc-s1-\S+ lacks/,
  );
  t.strictSame(root.stored(), before);
});

t.test('a static program comes from a URL, and goes on through a mirror', async (t) => {
  const root = new TestRoot();
  const site = scratch();
  const { url } = await serveFolder(t, site);
  const program = printing('"static\\n"', '-static');
  const file = packTree('tool-1.4-linux-amd64.tar.gz', { 'linux-amd64/tool': program }, undefined, site);
  const address = `${url}/${basename(file)}`;
  fails(
    t,
    await root.try(['package', address, '--sha256', '0'.repeat(64)]),
    /the file at that URL has changed: its SHA-256 is/,
  );
  fails(t, await root.try(['package', `${url}/absent.zip`]), /its download failed: .*(404|not found|does not have)/i);
  packTree('other.tgz', { tool: forOtherArch(program) }, undefined, site);
  fails(t, await root.try(['package', `${url}/other.tgz`]), `its program tool is for ${OTHER_ARCH}`);
  t.strictSame(root.stored(), []);
  t.match(await root.ok('package', address, '--sha256', sha256(readFileSync(file))), /^ \+ tool 1\.4$/m);
  const client = new TestRoot();
  await client.ok('install', ...(await root.mirror()).flags, 'tool');
  t.strictSame([await client.ok('run', 'tool'), await namesIn(client, 'tool')], ['static\n', ['tool']]);
});

t.test('scaffold writes a recipe for an archive or a lone program, which builds', async (t) => {
  const root = await builderRoot();
  const recipes = scratch();
  const program = printing('"built\\n"');
  await root.ok(
    'scaffold',
    packTree('ready-2.1-linux-x64.zip', { ready: program }, 'zip -q "$1" *'),
    '--into',
    recipes,
  );
  await root.ok('scaffold', packTree('lone-linux-x64.gz', { program }, 'gzip <program >"$1"'), '--into', recipes);
  t.match(
    readFileSync(join(recipes, 'ready/build.toml'), 'utf8'),
    /^name = "ready"\nversion = "2\.1"\n.*builder = "prebuilt"\n.*runtime-deps = \["libc6"\]\n/s,
  );
  await root.ok('build', join(recipes, 'ready'), join(recipes, 'lone'));
  t.strictSame([await root.ok('run', 'ready'), await root.ok('run', 'lone')], ['built\n', 'built\n']);
  const path = writeTree({ lacking: needing('libnowhere.so.7') });
  fails(
    t,
    await root.try(['build', writeRecipe(recipes, { name: 'lacking', builder: 'prebuilt', source: { path } })]),
    /its command lacking needs the library libnowhere\.so\.7, which none of its dependencies has/,
  );
  const source = packTree('source-1.tgz', { 'bootstrap.sh': '#!/bin/sh\n', 'main.c': '' });
  fails(
    t,
    await root.try(['scaffold', source, '--into', recipes]),
    /it has no file of a build system that ropkg knows/,
  );
});

t.test('the example runs', async (t) => {
  const cwd = scratch();
  cpSync(ownFile('examples/prebuilt'), cwd, { recursive: true });
  const result = await new TestRoot().try(['run', 'greet', 'you'], { cwd, env: { ROPKG_DEBIAN_CHECK_DATES: '0' } });
  hasFields(t, result, { status: 0, stdout: 'Hello, you\n' });
});
