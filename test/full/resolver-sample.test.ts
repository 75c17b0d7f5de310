/** Compares the resolver with apt on real suites that are mixed. TEST_SEED gives another sample. apt needs seconds for each package. */
import t from 'tap';
import { debianArchive, HOST_KEYRING } from '../../debian/archive/debian';
import { HOST_ARCH } from '../../store/names';
import { Comparison, judgeAll } from '../support/apt-simulation';
import { SEED, seeded } from '../support/random';

const COUNT = Number(process.env.COUNT ?? 40);
const [{ uri }] = debianArchive(HOST_ARCH, { name: 'sid' }).sources;

const MIXTURES = [
  { release: 'bookworm', addition: 'bookworm-backports', preferences: '' },
  { release: 'trixie', addition: 'sid', preferences: 'Package: *\nPin: release n=sid\nPin-Priority: 100\n' },
];

for (const { release, addition, preferences } of MIXTURES) {
  t.test(`${release} with ${addition} (seed ${SEED})`, async (t) => {
    const lines = [release, addition].map((suite) => `deb [signed-by=${HOST_KEYRING}] ${uri} ${suite} main`);
    const comparison = new Comparison(lines, preferences);
    t.teardown(() => comparison.close());
    const index = (await comparison.indexes()).find((each) => each.names().length > 0);
    const names = index.names();
    const random = seeded();
    // Half are asked for by name, and half in the version that only the addition has.
    const sample = [];
    while (sample.length < COUNT) {
      const name = random.pick(names);
      const [best, other] = index.named(name);
      if (sample.length % 2 === 0) sample.push([name]);
      else if (other && other.version !== best.version)
        sample.push([`${name}=${other.version}`, `${name}/${addition}`]);
    }
    const { counts, faults } = await judgeAll(comparison, sample);
    t.comment(JSON.stringify({ ...counts, faults }));
    t.strictSame(faults, []);
    t.ok(counts.same > COUNT / 3, 'apt can install enough of the sample');
  });
}
