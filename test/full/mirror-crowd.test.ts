/**
 * 50 clients ask a cold mirror for 200 of Debian 13's packages at once, while it lists a stand-in for each of the suite's.
 * CLIENTS, SAMPLE_SIZE and TEST_SEED choose another run, and SAMPLE_ROOT keeps the server's root for the next seed.
 * It needs a quarter of an hour, and 10 GB of disk.
 */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { listStandIns, parseListed } from '../../bench/whole-suite';
import { SuiteNames } from '../../system/on-demand/suite-names';
import { Archive, sampleSize } from '../support/archive-sample';
import { rootWith, startMirror } from '../support/on-demand';
import { seeded } from '../support/random';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

const SUITE = 'trixie';
const CLIENTS = Number(process.env.CLIENTS ?? 50);
const SIZE = sampleSize(200);
/** Each client installs its closures, so large ones would only fill the disk. */
const MAX_CLOSURE = 30e6;
const HOUR = 3600 * 1000;

const peakMegabytes = (pid) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 0.001024;

t.setTimeout(HOUR);
t.test(`${CLIENTS} clients ask for ${SIZE} packages at once`, { timeout: HOUR }, async (t) => {
  const names = (await Archive.open(SUITE)).sampleOfAll(SIZE, MAX_CLOSURE).map(({ name }) => name);
  const root = rootWith({}, process.env.SAMPLE_ROOT);
  const suite = parseListed(new SuiteNames(root, { name: SUITE }, () => '').names());
  if (!existsSync(root.images)) await listStandIns(root, suite);
  const mirror = await startMirror(t, root, SUITE);
  const listed = await mirror.metric('ropkg_repository_packages');
  t.ok(listed >= suite.length, `${listed} packages are listed`);
  const env = {
    ROPKG_CACHE_URL: mirror.at,
    ROPKG_CACHE_KEY: await root.key(),
    // So many clients on the server's own cores can keep one another from running for seconds.
    ROPKG_CACHE_TIMEOUT: process.env.CACHE_TIMEOUT ?? '60',
    ROPKG_DEBIAN_CACHE: '',
  };

  // Each package has one client that is sure to ask for it, and on average one more.
  const random = seeded();
  const outcomes = await Promise.all(
    Array.from({ length: CLIENTS }, async (_, number) => {
      const own = names.filter((_, index) => index % CLIENTS === number);
      const asked = [...new Set([...own, ...own.map(() => random.pick(names))])];
      const client = rootWith(env);
      const { status, stderr } = await client.try(['import', ...asked.map((name) => `${name}/${SUITE}`)]);
      const hasConverted = existsSync(join(client.cache, 'debian/debs')) || /Reading Debian's indexes/.test(stderr);
      return { asked, status, stderr, hasConverted };
    }),
  );
  t.strictSame(
    outcomes.filter(({ status, hasConverted }) => status !== 0 || hasConverted),
    [],
    'each client has only downloaded',
  );
  t.strictSame(mirror.logged(/^(cannot .*)/), []);

  const converted = await mirror.converted();
  const repository = await mirror.repository();
  t.ok(converted.length >= SIZE, 'the mirror was cold');
  t.equal(new Set(converted).size, converted.length, `each of ${converted.length} packages was converted once`);
  t.equal(repository.index.count, listed + converted.length);
  t.strictSame(
    names.filter((name) => !repository.marked(name)),
    [],
  );
  for (const path of ['', 'api/v1/search?q=e', `api/v1/packages/${names[0]}`])
    t.ok(await mirror.read(path), `/${path}`);
  const peak = peakMegabytes(mirror.child.pid);
  t.ok(peak < 250, `with ${repository.index.count} packages listed, the server's peak was ${peak.toFixed(0)} MB`);
});
