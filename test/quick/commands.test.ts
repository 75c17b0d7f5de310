/** Which commands a person gets by asking for a package. */
import { rmSync } from 'node:fs';
import t from 'tap';
import { commandsAskedWith, commandsAskedWithAll, storeOf, toolFolders } from '../../store/commands';
import { TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';

const root = new TestRoot();
const store = storeOf(root);
const filesAt = (...paths) => Object.fromEntries(paths.map((path) => [path, '']));
const add = (name, paths, needs = [], fields = {}) =>
  addPackage(root, { name, needs, files: filesAt(`out/share/doc/${name}/copyright`, ...paths), ...fields });
const namesOf = (manifest) => commandsAskedWith(manifest, store).names.sort();

t.test('a metapackage stands for its dependencies, but not for theirs or for the base system', async (t) => {
  const base = await add('base', ['bin/dpkg', 'bin/base-extra']);
  const linker = await add('linker', ['bin/link-it']);
  const compiler = await add('compiler', ['bin/compile'], [linker, base]);
  const privileged = [{ path: 'out/bin/become', mode: 0o4755, user: 'root', group: 'root' }];
  const rights = await add('rights', ['bin/become', 'bin/edit-rights'], [], { privileged });
  const inner = await add('inner', ['out/share/inner/list'], [compiler, rights, base]);
  const outer = await addPackage(root, { name: 'outer', needs: [inner], files: { 'out/lib/x': { link: 'y' } } });
  t.strictSame(namesOf(outer), ['compile', 'edit-rights']);
  t.strictSame(namesOf(rights), ['become', 'edit-rights'], 'what is asked for by name keeps all');
  t.strictSame(namesOf(await add('module', ['out/share/perl5/Module.pm'], [compiler])), []);
  t.strictSame(namesOf(await add('manual', ['out/share/doc/manual/html/index.html'], [compiler])), []);
  const site = await addPackage(root, {
    name: 'site',
    needs: [compiler],
    files: { 'out/share/site/a': noise(20_000) },
  });
  t.strictSame(namesOf(site), []);
});

t.test('an interpreter and its installer come together', async (t) => {
  const node = await add('nodejs', ['bin/node', 'bin/corepack']);
  t.strictSame(namesOf(await add('npm', ['bin/npm'], [node])), ['node', 'npm']);
  t.strictSame(namesOf(await add('linter', ['bin/lint'], [node])), ['lint']);
});

t.test('a bin folder of its own gives commands, with those that its source puts there', async (t) => {
  const release = async (version) => {
    const bin = `out/lib/db/${version}/bin`;
    const debian = { source: `db-${version} (${version}.1)` };
    const client = await add(`db-client-${version}`, [`${bin}/query`, 'out/lib/other/bin/other'], [], { debian });
    const foreign = await add(`plugin-${version}`, [`${bin}/plugin`]);
    return add(`db-${version}`, [`${bin}/serve`, `${bin}/.hidden`], [client, foreign], { version });
  };
  const older = await release('9');
  const newer = await release('17');
  t.strictSame(namesOf(await add('db', [], [newer])), ['query', 'serve']);
  const wrapper = await add('wrapper', ['bin/query']);
  const all = commandsAskedWithAll([older.fullName, wrapper.fullName, newer.fullName], store);
  t.strictSame(Object.fromEntries(all), { serve: '/usr/lib/db/17/bin/serve', query: undefined });
  t.strictSame(toolFolders(all), ['/usr/lib/db/17/bin']);

  t.strictSame(namesOf(await add('vendor', ['root/opt/vendor/bin/tool'])), ['tool']);
  t.strictSame(namesOf(await add('stats', ['bin/stats', 'out/lib/stats/bin/helper'])), ['stats']);
  t.strictSame(namesOf(await add('libx', ['out/lib/x/bin/helper'], [], { sonames: ['libx.so.1'] })), []);
  t.strictSame(namesOf(await add('tiny', ['out/lib/tiny/bin/ls', 'out/lib/tiny/bin/rc'])), []);

  rmSync(root.image(older.fullName));
  t.strictSame(commandsAskedWith(older, store), { names: [], isWhole: false });
});
