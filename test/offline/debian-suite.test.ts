import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { BASE_TOOLS } from '../../builder/recipe/builders';
import { aptSources } from '../support/apt-sources';
import { hasFields } from '../support/assert';
import { fails, scratch, TestRoot } from '../support/cli';
import { makeArchive } from '../support/debs';
import { writeRecipe } from '../support/recipes';
import { BASE, makeKeys, rootWithoutApt, writeRelease } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const top = scratch();
const packages = (Version) => [
  { name: 'app', Version, Depends: 'lib' },
  ...['lib', 'tool'].map((name) => ({ name, Version })),
];
writeRelease(top, 'one', keys, {
  main: [BASE, ...packages('1'), ...BASE_TOOLS.map((name) => ({ name }))],
  contrib: [{ name: 'extra' }],
});
writeRelease(top, 'two', keys, { main: [BASE, ...packages('2')] });
const foreign = makeArchive(packages('9'));

const DEBIAN = {
  ROPKG_DEBIAN_MIRROR: join(top, 'debian'),
  ROPKG_DEBIAN_KEYRING: keys.keyring('archive'),
  ROPKG_DEBIAN_SUITE: 'two',
};

/** A host whose apt has another distribution's packages. */
function foreignHost() {
  const root = new TestRoot();
  root.env = { ...DEBIAN, ...aptSources(`deb [trusted=yes] file:${foreign.folder} ./`) };
  return root;
}

function project(text) {
  const cwd = scratch();
  const file = join(cwd, 'ropkg.toml');
  writeFileSync(file, text);
  const lock = () => JSON.parse(readFileSync(join(cwd, 'ropkg.lock'), 'utf8'));
  return { cwd, file, lock, locked: () => lock().packages.map(({ deb }) => `${deb.name} ${deb.version}`) };
}

t.test('every host takes the suite that the project names', async (t) => {
  const { cwd, file, lock, locked } = project('[debian]\nsuite = "one"\n');
  hasFields(t, await rootWithoutApt(DEBIAN).try(['add', 'app'], { cwd }), { status: 0 });
  t.equal(readFileSync(file, 'utf8'), '[debian]\nsuite = "one"\npackages = [\n  "app",\n]\n');
  t.strictSame(lock().requests[0].source, { kind: 'debian', suite: { name: 'one' } });

  const root = foreignHost();
  await root.ok('apply', '--locked', file);
  t.strictSame(await root.listed(), ['app 1', 'lib 1']);
  hasFields(t, await root.try(['add', 'tool'], { cwd }), { status: 0 });
  await root.ok('update', '--file', file);
  t.strictSame(locked(), ['app 1', 'lib 1', 'tool 1']);
  hasFields(t, await root.try(['remove', 'app'], { cwd }), { status: 0 });
  t.strictSame(locked(), ['tool 1']);

  const found = async (folder) =>
    JSON.parse((await foreignHost().try(['search', 'app', '--json'], { cwd: folder })).stdout)[0];
  hasFields(t, await found(cwd), { name: 'app', version: '1' });
  hasFields(t, await found('/'), { name: 'app', version: '9' });
});

t.test('a change of suite locks the packages anew', async (t) => {
  const { file, lock, locked } = project('debian = ["app"]\n');
  const root = foreignHost();
  await root.ok('apply', file);
  t.strictSame(locked(), ['app 9', 'lib 9']);
  t.strictSame(lock().requests[0].source, { kind: 'debian' });
  for (const [suite, version] of Object.entries({ one: 1, two: 2 })) {
    writeFileSync(file, `[debian]\nsuite = "${suite}"\npackages = ["app"]\n`);
    fails(t, await root.try(['apply', '--locked', file]), new RegExp(`toml:3: .* does not have app from ${suite}`));
    await root.ok('apply', file);
    t.strictSame(locked(), [`app ${version}`, `lib ${version}`]);
  }
});

t.test("a root's own suite holds for import, update and remove", async (t) => {
  const root = foreignHost();
  const head = '[debian]\nsuite = "one"\ncomponents = ["main", "contrib"]\n';
  makeFolder(dirname(root.systemFile));
  writeFileSync(root.systemFile, head);
  await root.ok('import', 'tool', 'extra');
  await root.ok('update');
  await root.ok('apply', '--locked');
  t.strictSame(await root.listed(), ['extra 1.0', 'tool 1']);
  await root.ok('remove', 'extra');
  t.equal(readFileSync(root.systemFile, 'utf8'), `${head}packages = [\n  "tool",\n]\n`);
});

t.test("a recipe's build dependencies come from the suite", async (t) => {
  const { cwd, file } = project('recipes = ["own"]\n[debian]\nsuite = "one"\n');
  writeRecipe(cwd, { name: 'own', script: ':', deps: ['tool=1'] });
  hasFields(t, await foreignHost().try(['apply', '--dry-run', file]), { status: 0, stdout: /own/ });
  writeFileSync(file, 'recipes = ["own"]\n');
  fails(t, await foreignHost().try(['apply', '--dry-run', file]), /the apt sources have no such/);

  writeFileSync(file, 'recipes = ["own"]\n[debian]\nsuite = "one"\n');
  writeRecipe(cwd, { name: 'own', script: ':', deps: ['tool=1', 'app/two=2'] });
  hasFields(t, await foreignHost().try(['apply', '--dry-run', file]), { status: 0, stdout: /own/ }, 'or name another');
});

t.test('faults in the table are named', async (t) => {
  const rows = {
    '[debian]\nsuite = "../one"': /toml:2: debian.suite may hold only small letters/,
    '[debian]\nsuit = "one"': /toml:2: unknown key debian.suit\n.*did you mean suite/,
    '[debian]\nrelease = "one"': /unknown key debian.release\n.*the keys here are suite, components, packages\./,
    '[[debian.packages]]\nname = "app"\nsource = "x"': /toml:3: unknown key debian.packages\[0\].source\n.*sources/,
    '[debian]\nsuite = 12': /toml:2: debian.suite must be/,
    '[debian]\ncomponents = ["main"]': /toml:2: debian.components needs debian.suite/,
    'debian = ["app"]\n[debian]\nsuite = "one"': /move the list `debian` into the table \[debian\], as `packages`/,
    '[debian]\nsuite = "three"\npackages = ["app"]': /three: it has no Release file.*\n.*the suite's name/,
  };
  for (const [text, error] of Object.entries(rows))
    fails(t, await foreignHost().try(['apply', project(text).file]), error);
});
