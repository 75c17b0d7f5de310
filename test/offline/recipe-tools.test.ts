/** Recipes that name a suite, or take their tools from conda-forge, a URL or a path; and how a lock holds those. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { fails, scratch, tool } from '../support/cli';
import { Channel } from '../support/conda-channel';
import { Archive, person, projectText, recipeFiles } from '../support/lock-world';
import { program, writeTree } from '../support/release/inputs';
import { serveFolder } from '../support/server';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const archive = new Archive(keys, { libc6: {}, compiler: { Version: '1.0' } });

/** A project with one recipe, whose file starts with `start`. */
function project(start) {
  const cwd = scratch();
  const files = recipeFiles('hello');
  files['greet/build.toml'] = `${start}\n${files['greet/build.toml']}`;
  writeTree(cwd, { ...files, 'ropkg.toml': projectText('sid', [], { top: 'recipes = ["greet"]\n' }) });
  return cwd;
}

t.test("a recipe keeps conda-forge's files until an update names them", async (t) => {
  const toolAt = (version) => ({ name: 'tool', version, files: { 'bin/tool': program(`tool ${version}`) } });
  const channel = await Channel.serve(t, [toolAt('1.2')]);
  const cwd = project('runtime-deps = ["conda:tool=1"]');
  const author = person(archive, cwd, { HOME: channel.home });
  const lockedFiles = () => JSON.parse(author.lockText()).recipes[0].conda[0].upstream.map(({ file }) => file);
  await author.ok('lock');
  t.strictSame(lockedFiles(), ['noarch/tool-1.2-0.tar.bz2']);

  channel.publish([toolAt('1.3')]);
  const teammate = person(archive, cwd, { HOME: channel.home });
  await teammate.ok('allow');
  t.strictSame(teammate.root.stored(), author.root.stored());
  writeFileSync(join(cwd, 'greet/text'), 'edited');
  await author.ok('lock');
  t.strictSame(lockedFiles(), ['noarch/tool-1.2-0.tar.bz2']);
  await author.ok('update --project tool');
  t.strictSame(lockedFiles(), ['noarch/tool-1.3-0.tar.bz2']);
});

t.test('a recipe takes a program by URL or path, and an edit of the path is a change', async (t) => {
  const site = scratch();
  writeTree(site, { 'remote-2.0-linux-amd64': program('remote') });
  const digest = sha256(readFileSync(join(site, 'remote-2.0-linux-amd64')));
  const url = `${(await serveFolder(t, site)).url}/remote-2.0-linux-amd64`;
  const cwd = project(`runtime-deps = ["${url}#sha256=${digest}", "../local"]`);
  writeTree(cwd, { 'local/bin/local': program('first') });
  const author = person(archive, cwd);
  await author.ok('lock');
  t.strictSame(await author.versions(), ['greet 1.0', 'local 0', 'remote 2.0']);
  writeTree(cwd, { 'local/bin/local': program('second') });
  fails(t, await author.run('lock --check'), /greet.* changed/);

  writeTree(site, { 'remote-2.0-linux-amd64': program('replaced') });
  fails(t, await person(archive, cwd).run('build greet'), /the file at that URL has changed/);
  fails(
    t,
    await person(archive, project(`runtime-deps = ["${url}"]`)).run('build greet'),
    /runtime-deps\[0\] must be .*URL#sha256=DIGEST/,
  );
});

t.test("a recipe's suite gives its tools and dependencies, on every architecture", async (t) => {
  const other = new Archive(keys, { compiler: { Version: '2.0' } }, 'later');
  tool(['cp', '-a', `${other.env.ROPKG_DEBIAN_MIRROR}/.`, archive.env.ROPKG_DEBIAN_MIRROR]);
  const author = person(archive, project('suite = "later"\nruntime-deps = ["compiler"]'));
  await author.ok('lock --arch amd64,arm64');
  const rows = JSON.parse(author.lockText()).tools.filter(({ deb }) => deb.name === 'compiler');
  t.strictSame(
    rows.map(({ arch, deb }) => `${arch} ${deb.version}`),
    ['amd64 2.0', 'arm64 2.0'],
  );
});
