import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { Sources } from '../../debian/resolve/sources';
import { HOST_ARCH } from '../../store/names';
import { aptSources, writeIndexes } from '../support/apt-sources';
import { scratch, TestRoot, tool } from '../support/cli';
import { makeArchive } from '../support/debs';

/** A host with these sources, whose preferences and further settings are in `etc`. */
function makeHost(...lines) {
  const env = aptSources(...lines);
  const etc = scratch();
  for (const name of ['preferences.d', 'apt.conf.d']) makeFolder(join(etc, name));
  appendFileSync(env.APT_CONFIG, `Dir::Etc "${etc}";\n`);
  return { env, etc };
}

const pin = (names, what, priority) => `Package: ${names}\nPin: ${what}\nPin-Priority: ${priority}\n\n`;

function suite(release, versions, layout) {
  const folder = scratch();
  const packages = Object.entries(versions).map(([Package, Version]) => ({
    Package,
    Version,
    Source: `${Package}-src`,
  }));
  const line = writeIndexes(folder, packages, { layout, contents: false });
  appendFileSync(join(folder, layout === 'flat' ? '' : 'dists/test', 'Release'), release);
  return line;
}

const NAMES = ['tool', 'libone', 'fresh'];
const UNSTABLE = 'release a=unstable';
// The versions of NAMES that are chosen, with - for none.
const cases = [
  { chosen: '3 3 3' },
  { pins: pin('*', UNSTABLE, -1), chosen: '2 1 -' },
  { pins: pin('*', UNSTABLE, 50), chosen: '2 1 3' },
  { pins: pin('*', 'release o=Vendor', 600), chosen: '2 3 3' },
  { pins: pin('*', 'release n=test, l=Main', 1001), chosen: '1 1 3' },
  { pins: pin('*', 'release a=backports', 500), chosen: '4 3 3' },
  { pins: pin('*', 'origin ""', -5), chosen: '- - -' },
  { pins: pin('tool', 'origin elsewhere.example', -5), chosen: '3 3 3' },
  { pins: pin('tool', 'version 1*', 1001), chosen: '1 3 3' },
  { pins: pin('tool libone', 'version 3', -1), chosen: '2 1 3' },
  { pins: pin('lib*', 'release a=stable', 900), chosen: '3 1 3' },
  { pins: pin('/^(to|fr)/', 'release a=/^unst/', -1), chosen: '2 3 -' },
  { pins: pin('src:tool-src', 'release a=backports', 700), chosen: '4 3 3' },
  { pins: pin('*', UNSTABLE, -1) + pin('fresh', UNSTABLE, 1), chosen: '2 1 3' },
  { pins: pin('*', UNSTABLE, 'never') + pin('fresh', UNSTABLE, 900), chosen: '2 1 -' },
  { pins: pin('tool', 'version 1', 600) + pin('tool', 'version *', 100), chosen: '1 3 3' },
  { release: 'stable', chosen: '1 1 3' },
  { release: 'stable', pins: pin('tool', UNSTABLE, 991), chosen: '3 1 3' },
  { chosen: '3 3 3' },
];

t.test('the version is the one that apt chooses, after each change of the preferences', async (t) => {
  const { env, etc } = makeHost(
    suite('Suite: stable\nCodename: test\nLabel: Main\n', { tool: '1', libone: '1' }),
    suite('Origin: Vendor\n', { tool: '2' }, 'flat'),
    suite('Suite: unstable\n', { tool: '3', libone: '3', fresh: '3' }),
    suite('Suite: backports\nNotAutomatic: yes\nButAutomaticUpgrades: yes\n', { tool: '4' }),
  );
  t.intercept(process, 'env', { value: { ...process.env, ...env, LC_ALL: 'C' } });
  const apt = (...args) => tool([...args, '-o', 'Dir::State::status=/dev/null'], { env: process.env });
  apt('apt-get', 'update');
  for (const { pins = '', release, chosen } of cases) {
    writeFileSync(join(etc, 'preferences.d/pins'), pins);
    writeFileSync(join(etc, 'apt.conf.d/release'), release ? `APT::Default-Release "${release}";\n` : '');
    const sources = new Sources(env.ROPKG_DEBIAN_CACHE, [], { arch: HOST_ARCH, report: () => {} });
    const ours = [];
    for (const name of NAMES) ours.push((await sources.tryFind({ name }))?.version ?? '-');
    const policy = apt('apt-cache', 'policy', ...NAMES).replaceAll('(none)', '-');
    const apts = [...policy.matchAll(/Candidate: (.*)/g)].map((match) => match[1]);
    t.same(
      { ours: ours.join(' '), apt: apts.join(' ') },
      { ours: chosen, apt: chosen },
      JSON.stringify([pins, release]),
    );
    for (const version of ['1', '2', '3', '4'])
      t.equal((await sources.find({ name: 'tool', version })).version, version);
    sources.close();
  }
});

t.test('a negative priority holds for dependencies, but not against an exact version', async (t) => {
  const { folder, sources } = makeArchive([
    ...['1', '9'].map((Version) => ({ name: 'lib', Version })),
    { name: 'app', Depends: 'new | lib' },
    { name: 'eager', Depends: 'lib (>= 2)' },
    { name: 'new', Version: '9', Depends: 'lib (>= 9)' },
  ]);
  const { env, etc } = makeHost(`deb [trusted=yes] file:${folder} ./`);
  writeFileSync(join(etc, 'preferences'), pin('lib new', 'version 9', -1));
  const root = new TestRoot();
  root.env = env;
  const errorOf = async (name) => (await root.try(['import', name])).stderr;
  await root.ok('import', 'app');
  t.same(await root.listed(), ['app 1.0', 'lib 1']);
  t.match(await errorOf('new'), /cannot import new: apt's preferences give new 9 a negative priority\n.*ask for new=9/);
  t.match(await errorOf('eager'), /eager needs lib \(>= 2\): apt's preferences give lib 9 a negative priority/);
  await root.ok('import', 'new=9');
  t.same((await root.listed()).sort(), ['app 1.0', 'lib 1', 'lib 9', 'new 9']);
  await root.ok('import', '--sources', sources, 'eager');
  writeFileSync(join(etc, 'preferences'), 'Pin: version 1\n');
  t.match(await errorOf('app'), /cannot apply the host's apt preferences.*no Package header/s);
});

t.test('a lock holds for a teammate whose preferences rule out a locked dependency', async (t) => {
  const { folder } = makeArchive([
    ...['1', '9'].map((Version) => ({ name: 'lib', Version })),
    { name: 'app', Depends: 'lib' },
  ]);
  const file = join(scratch(), 'system.toml');
  writeFileSync(file, 'debian = ["app"]\n');
  for (const pins of ['', pin('lib', 'version 9', -1)]) {
    const { env, etc } = makeHost(`deb [trusted=yes] file:${folder} ./`);
    writeFileSync(join(etc, 'preferences'), pins);
    const root = new TestRoot();
    root.env = env;
    await root.ok('apply', ...(pins ? ['--locked'] : []), file);
    t.same((await root.listed()).sort(), ['app 1.0', 'lib 9']);
  }
});
