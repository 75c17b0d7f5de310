import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { HOST_ARCH } from '../../store/names';
import { Comparison, judgeAll } from '../support/apt-simulation';
import { hasFields } from '../support/assert';
import { fails, scratch } from '../support/cli';
import { makeArchive, offlineRoot } from '../support/debs';
import { SEED, seeded } from '../support/random';

/** Each suite has the version of its place in this list, if it has the package at all. */
const SUITES = {
  stable: '',
  updates: '',
  backports: 'NotAutomatic: yes\nButAutomaticUpgrades: yes\n',
  experimental: 'NotAutomatic: yes\n',
};
const FAMILIES = Number(process.env.FAMILIES ?? 16);
const FAMILY_SIZE = 8;

function writeSuite(top, suite, stanzas) {
  const folder = makeFolder(join(top, suite));
  const toText = (fields) => {
    const all = {
      ...fields,
      Architecture: HOST_ARCH,
      Filename: 'a.deb',
      Size: 1,
      SHA256: sha256(JSON.stringify(fields)),
    };
    return Object.entries(all).flatMap(([key, value]) => (value === '' ? [] : `${key}: ${value}\n`));
  };
  const packages = stanzas.map((fields) => toText(fields).join('')).join('\n');
  writeFileSync(join(folder, 'Packages'), packages);
  const sums = `SHA256:\n ${sha256(packages)} ${packages.length} Packages\n`;
  writeFileSync(join(folder, 'Release'), `Suite: ${suite}\nDate: ${new Date().toUTCString()}\n${SUITES[suite]}${sums}`);
  return `deb [trusted=yes] file:${folder} ./`;
}

/** Families of packages with random relations among their members. Most needs point to later members. */
function makeSample(random) {
  const stanzas = Object.keys(SUITES).map(() => []);
  const sample = [];
  const some = (most, make) => Array.from({ length: random.below(most + 1) }, make);
  for (let family = 0; family < FAMILIES; family++) {
    const nameAt = (place) => `p${family}-${place}`;
    for (let place = 0; place < FAMILY_SIZE; place++) {
      const other = () =>
        nameAt(random.below(12) ? place + 1 + random.below(FAMILY_SIZE - place - 1) : random.below(FAMILY_SIZE));
      const relation = () => {
        const name = other();
        const bound = 1 + random.below(3);
        return random.pick([name, name, name, `v${family}`, `${name} (>= ${bound})`, `${name} (<< ${bound + 1})`]);
      };
      const range = () => {
        const name = other();
        return `${name} (>= 1), ${name} (<< ${2 + random.below(2)})`;
      };
      const need = () => random.pick([relation, relation, () => `${relation()} | ${relation()}`, range])();
      for (const [at, list] of stanzas.entries()) {
        if (at > 0 && random.below(2)) continue;
        list.push({
          Package: nameAt(place),
          Version: at + 1,
          Depends: place === FAMILY_SIZE - 1 ? '' : some(3, need).join(', '),
          Provides: place > 4 && random.below(2) ? `v${family}` : '',
          Breaks: random.below(5) ? '' : `${other()} (<< ${2 + random.below(2)})`,
          Conflicts: random.below(10) ? '' : nameAt(random.below(FAMILY_SIZE)),
        });
        if (place < 2 && at === 2) sample.push([`${nameAt(place)}=3`]);
      }
      if (place < 3) sample.push([nameAt(place)]);
    }
  }
  const top = scratch();
  return { lines: Object.keys(SUITES).map((suite, at) => writeSuite(top, suite, stanzas[at])), sample };
}

t.test(`closures from mixed suites are apt's, or ones that apt accepts (seed ${SEED})`, async (t) => {
  const { lines, sample } = makeSample(seeded());
  const comparison = new Comparison(lines);
  t.teardown(() => {
    comparison.close();
    delete process.env.APT_CONFIG;
  });
  const { counts, faults } = await judgeAll(comparison, sample);
  t.comment(JSON.stringify(counts));
  t.strictSame(faults, []);
  t.ok(counts.same > sample.length / 4, 'apt can install enough of the sample');
});

t.test('backports go before experimental, as with apt', async (t) => {
  const top = scratch();
  const comparison = new Comparison([
    writeSuite(top, 'stable', [{ Package: 'app', Version: 1, Depends: 'lib' }]),
    writeSuite(top, 'backports', [{ Package: 'lib', Version: 2 }]),
    writeSuite(top, 'experimental', [{ Package: 'lib', Version: 3 }]),
  ]);
  t.teardown(() => {
    comparison.close();
    delete process.env.APT_CONFIG;
  });
  t.strictSame(comparison.apt(['app']), ['app=1', 'lib=2']);
  t.strictSame(await comparison.ropkg('app'), ['app=1', 'lib=2']);
});

const { sources } = makeArchive([
  ...['1', '3'].map((Version) => ({ name: 'lib', Version })),
  { name: 'middle', Depends: 'lib' },
  { name: 'ranged', Depends: 'middle, lib (>= 1), lib (<< 2)' },
  { name: 'gap', Depends: 'lib (>= 2), lib (<< 3)' },
  { name: 'breaker', Depends: 'middle', Breaks: 'lib (>= 2)' },
  { name: 'torn', Depends: 'middle', Conflicts: 'lib' },
]);

t.test('a closure that needs other choices has them to itself, also through a lock', async (t) => {
  const file = join(scratch(), 'system.toml');
  const items = ['breaker', 'middle', 'ranged'].map((name) => `{ name = "${name}", sources = "${sources}" }`);
  writeFileSync(file, `debian = [${items}]\n`);
  for (const flags of [[], ['--locked']]) {
    const root = offlineRoot();
    hasFields(t, await root.try(['apply', ...flags, file]), { status: 0, stderr: /^(?!.*warning)/s });
    const chains = (await root.ok('why', 'lib')).trim().split('\n').sort();
    t.strictSame(chains, ['breaker -> middle -> lib 1', 'middle -> lib 3', 'ranged -> lib 1']);
  }
});

t.test('where nothing fits, an empty range is an error, and a conflict a warning', async (t) => {
  const root = offlineRoot();
  const gap = await root.try(['import', '--sources', sources, 'gap']);
  fails(t, gap, /gap needs lib \(>= 2\), lib \(<< 3\), and no source offers a version in that range\n.*have 3, 1/);
  hasFields(t, await root.try(['import', '--sources', sources, 'torn']), {
    status: 0,
    stderr: /warning: apt would not install torn with this closure: torn 1.0 conflicts with lib 3/,
  });
});
