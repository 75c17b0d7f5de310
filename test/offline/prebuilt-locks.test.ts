/** Prebuilt programs in a file and its lock: by URL and by path. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { fails, scratch, tool } from '../support/cli';
import { openImage } from '../support/containers';
import { digestOf } from '../support/golden/archive';
import { Archive, person, projectText } from '../support/lock-world';
import { program, writeTree } from '../support/release/inputs';
import { serveFolder } from '../support/server';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const script = (text) => ({ content: `#!/bin/sh\n${text}\n`, mode: 0o755 });

function packed(files) {
  const folder = scratch();
  writeTree(folder, files);
  return tool(['tar', '-cz', '.'], { cwd: folder, encoding: 'buffer' });
}

function world(top = '') {
  const archive = new Archive(keys, {});
  const cwd = scratch();
  const file = join(cwd, 'ropkg.toml');
  writeFileSync(file, projectText('sid', [], { top }));
  return { archive, cwd, file, author: person(archive, cwd) };
}

t.test('a URL is locked to its digest, and another file there is taken only by name', async (t) => {
  const { archive, cwd, author } = world();
  const server = await serveFolder(t, scratch());
  const name = 'tool-1.4-linux-amd64.tar.gz';
  const first = packed({ 'bin/tool': program('first'), 'bin/wrap': script('true') });
  writeTree(server.folder, { [name]: first });
  const url = `${server.url}/${name}`;
  t.match((await author.ok(`add ${url}`)).stdout, /^Added tool 1\.4 to ropkg\.toml .*\n {2}commands: tool wrap\n/);
  const [dash, own] = JSON.parse(author.lockText()).packages;
  t.strictSame([dash.deb.name, own.needs, own.upstream], ['dash', ['dash'], [{ file: name, sha256: digestOf(first) }]]);

  const teammate = person(archive, cwd);
  t.equal((await teammate.ok('run --locked tool')).stdout, 'first\n');
  writeTree(server.folder, { [name]: packed({ 'bin/tool': program('second'), 'bin/wrap': script('true') }) });
  const text = author.lockText();
  const changed = new RegExp(
    `${name} has changed since it was locked: .* says ${digestOf(first)}\n.*ropkg update tool`,
  );
  fails(t, await person(archive, cwd).run('run tool'), changed);
  fails(t, await person(archive, cwd).run('update --project'), changed);
  t.match((await author.ok(`add ${url}`)).stdout, /^Already in ropkg\.toml: tool 1\.4\n/);
  t.equal(author.lockText(), text);

  archive.publish({ dash: { Version: '1.1' } });
  t.match((await author.ok('outdated --project')).stdout, /\ndash +1\.0 +1\.1\n$/);
  t.match((await author.ok('update dash')).stdout, /\n ~ dash 1\.0 -> 1\.1\n ~ tool 1\.4 \(rebuilt\)\n$/);
  t.equal((await author.ok('run tool')).stdout, 'first\n');
  await author.ok('update tool');
  t.equal((await author.ok('run tool')).stdout, 'second\n');
  await author.ok(`remove ${url}`);
  t.strictSame(await author.versions(), []);
});

t.test('a URL has the version and the architecture in it', async (t) => {
  const server = await serveFolder(t, scratch());
  const url = `${server.url}/$\{version}/tool-$\{arch}`;
  const { file, author } = world(`prebuilt = [{ from = "${url}", version = "1", arch = { amd64 = "x64" } }]\n`);
  for (const path of ['1/tool-x64', '1/tool-arm64', '2/tool-x64', '2/tool-arm64'])
    writeTree(server.folder, { [path]: script(path) });
  await author.ok('lock --arch amd64,arm64');
  await author.ok(`add ${url} --version 2`);
  t.match(readFileSync(file, 'utf8'), /version = "2", arch = \{ amd64 = "x64" \}/);
  t.strictSame(
    server.log.map(({ path }) => path),
    ['/1/tool-x64', '/1/tool-arm64', '/2/tool-x64', '/2/tool-arm64'],
  );
  const locked = JSON.parse(author.lockText()).requests.map(({ fullName }) => fullName.split('.')[0]);
  t.strictSame(locked, ['tool-amd64-2-1', 'tool-arm64-2-1']);
  await author.ok('lock --check');
});

t.test('an image for two architectures has the file of each, and its lock stays one for this machine', async (t) => {
  const server = await serveFolder(t, scratch());
  const { file, author } = world(`prebuilt = ["${server.url}/tool-1.0-$\{arch}"]\n`);
  writeFileSync(file, '\n[image]\narchitectures = ["amd64", "arm64"]\n', { flag: 'a' });
  for (const arch of ['amd64', 'arm64']) writeTree(server.folder, { [`tool-1.0-${arch}`]: script(`echo ${arch}`) });
  const output = join(scratch(), 'image.tar');
  await author.ok(`pack ropkg.toml --format oci -o ${output}`);
  const { top } = openImage(`oci-archive:${output}`, '--override-arch=arm64');
  t.match(tool(['sh', '-c', 'cat ro/tool-*/out/opt/tool/bin/tool'], { cwd: top }), /^#!.*\necho arm64\n$/);
  t.equal(JSON.parse(author.lockText()).architectures, undefined);
  await author.ok('lock --check');
});

t.test('an edit of a folder is noticed, and so is one of its item', async (t) => {
  const { archive, cwd, file, author } = world();
  writeTree(cwd, { 'dist/bin/greet': program('one'), 'dist/bin/wrap': script('true') });
  await author.ok('add ./dist --name greet --version 1.2');
  t.match(readFileSync(file, 'utf8'), '{ from = "./dist", name = "greet", version = "1.2" }');
  t.notMatch(author.lockText(), cwd);
  writeTree(cwd, { 'dist/bin/greet': program('two') });
  fails(t, await author.run('lock --check'), /ropkg\.toml:\d+: prebuilt: \S+\/dist has changed since/);
  fails(t, await author.run('run --locked greet'), /dist has changed since/);
  t.equal((await author.ok('run greet')).stdout, 'two\n');
  await author.ok('lock --check');

  writeFileSync(file, readFileSync(file, 'utf8').replace('name = "greet"', 'name = "greet", commands = ["greet"]'));
  t.match((await author.ok('add ./dist')).stdout, '\n  commands: greet\n');

  tool(['chmod', 'o+w', join(cwd, 'dist/bin/greet')]);
  fails(t, await person(archive, cwd).run('run greet'), /dist\/bin\/greet/);
  rmSync(join(cwd, 'dist'), { recursive: true });
  await author.ok('gc');
  t.equal((await author.ok('run greet')).stdout, 'two\n', 'the locked package does without its folder');
  fails(t, await person(archive, cwd).run('run greet'), /which the lock file names: .*no such file or folder/);
  await author.ok('remove ./dist');
  t.strictSame(await author.versions(), []);
});

t.test('a root takes a single program, and follows its edits', async (t) => {
  const cwd = scratch();
  const owner = person(new Archive(keys, {}), cwd);
  writeTree(cwd, { 'hello-2.0': program('one') });
  await owner.ok('add ./hello-2.0');
  writeTree(cwd, { 'hello-2.0': program('two') });
  t.match((await owner.ok('apply')).stdout, ' ~ hello 2.0 (rebuilt)\n');
  t.equal((await owner.ok('run hello')).stdout, 'two\n');
  await owner.ok('rollback');
  t.equal((await owner.ok('run hello')).stdout, 'one\n');
  await owner.ok('remove ./hello-2.0');
  t.notMatch(readFileSync(owner.root.systemFile, 'utf8'), 'hello');
});

t.test('a bad word or item is refused, and nothing is added', async (t) => {
  const { cwd, file, author } = world();
  const server = await serveFolder(t, scratch());
  writeTree(server.folder, { 'text.tar.gz': packed({ README: 'words' }) });
  const before = readFileSync(file, 'utf8');
  const refusals = [
    [`${server.url}/text.tar.gz`, /text\.tar\.gz: it holds no program/, 1],
    [`${server.url}/absent.tar.gz`, /absent\.tar\.gz: its download failed/, 1],
    [`${server.url}/$\{version}/tool`, /holds \$\{version\}, and no version is given/, 2],
    [`${server.url}/$\{os}/tool`, /holds \$\{os\}, and there is no such variable/, 2],
    [`${server.url.replace('//', '//me:secret@')}/tool`, /^(?!.*secret).*holds a login/, 2],
    [`${server.url}/tool.deb`, /is a \.deb file, and those are taken only by path/, 2],
    ['dash --version 1', /--name and --version are for one URL/, 2],
    ['.', /cannot add \.: it holds the project's own file/, 2],
  ];
  for (const [words, message, status] of refusals) fails(t, await author.run(`add ${words}`), message, status);
  t.equal(readFileSync(file, 'utf8'), before);
  writeTree(cwd, { 'ropkg.toml': 'prebuilt = [\n  { from = "./dist", arch = { amd64 = "x64" } },\n]\n' });
  fails(t, await author.run('lock'), /ropkg\.toml:2: prebuilt: \.\/dist is no URL with \$\{arch\}/);
});
