/** Two people take the same seeded steps, one with a cache and one without, and must get the same in every respect. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent } from '../../base/fs/files';
import { forgetIndexes, hasReadIndexes, newcomer, startCache } from './cache-world';
import { Archive } from './lock-world';
import { SEED, seeded } from './random';
import { writeTree } from './release/inputs';
import { makeKeys } from './signed-archive';

const PACKAGES = {
  libc: {},
  libssl: { Depends: 'libc' },
  'libssl-dev': { Depends: 'libssl (= 1.0)' },
  ping: { Depends: 'pong, libc' },
  pong: { Depends: 'ping' },
  exim: { Provides: 'mta', Depends: 'libssl' },
  postfix: { Provides: 'mta', Depends: 'libc' },
  mailer: { Depends: 'mta' },
  cron: { Depends: 'libc', Recommends: 'mta, manual' },
  manual: {},
  vim: { Provides: 'editor', Depends: 'libc' },
  either: { Depends: 'missing | ping | libssl' },
  quarrel: { Depends: 'libc, manual', Conflicts: 'manual' },
  // It gets a note, since nothing has its interpreter.
  script: { files: { 'usr/bin/script': '#!/opt/nowhere/lang\n' } },
};
const NAMES = [...Object.keys(PACKAGES), 'editor', 'mta', 'mailer', 'postfix', 'libssl=1', 'vimm'];
const CHANGING = ['libc', 'libssl', 'pong', 'postfix', 'manual'];
const STEPS = 12;

/** Into the suite of updates, where the older version stays on offer, or into the release itself. */
function changeArchive(archive, random, Version) {
  const name = random.pick(CHANGING);
  const tied = name === 'libssl' && { 'libssl-dev': { Version, Depends: `libssl (= ${Version})` } };
  const suite = random.pick([archive.name, `${archive.name}-security`]);
  archive.publish({ [name]: { Version }, ...tied }, suite);
  return `${name} ${Version} enters ${suite}`;
}

function chooseLine(random, listed) {
  const add = () => `add ${random.pick(NAMES)}`;
  const ofListed = (verb) => () => (listed.length > 0 ? `${verb} ${random.pick(listed)}` : add());
  const lines = [
    ...[add, add, add, add],
    () => `add ${random.pick(NAMES)} ${random.pick(NAMES)}`,
    () => `add --recommends ${random.pick(['cron', 'mailer'])}`,
    () => `add --dry-run ${random.pick(NAMES)}`,
    () => `import ${random.pick(NAMES)}/trixie`,
    () => random.pick(['update', 'update --project', 'update --project']),
    () => `update --project ${random.pick(CHANGING)}`,
    () => `lock --arch ${random.pick(['amd64', 'amd64,arm64'])}`,
    ofListed('remove'),
    ofListed('update --project'),
  ];
  return random.pick(lines)();
}

/** All that someone can see after a command, but for times, places, the work of fetching and who found an error. */
async function observe(who, line) {
  const { status, stdout, stderr } = await who.run(line);
  const tidy = (text) =>
    text
      .replaceAll(who.folder, 'PROJECT')
      .replaceAll(who.root.path, 'ROOT')
      .replace(/ \(says the cache \S+\)/, '')
      .replace(/ in \d+\.\d+s/, '')
      .replace(/^(Reading Debian's indexes|Fetched .* from the snapshot archive)\n/gm, '');
  const files = [join(who.folder, 'ropkg.toml'), join(who.folder, 'ropkg.lock'), join(who.root.config, 'system.lock')];
  const manifests = who.root.stored().filter((name) => name.endsWith('.json'));
  return {
    status,
    stdout: tidy(stdout),
    stderr: tidy(stderr),
    files: files.map((file) => readIfPresent(file)),
    manifests: manifests.map((name) => readFileSync(join(who.root.images, name), 'utf8')),
  };
}

/** Returns how many steps changed the store, and how many of those needed no index of Debian's. */
async function checkSequence(t, keys, seed) {
  const random = seeded(seed);
  const archive = new Archive(keys, PACKAGES, 'trixie');
  const cache = await startCache(t, archive);
  const snapshot = { ROPKG_DEBIAN_SNAPSHOT: `file:${archive.snapshot}` };
  const plain = newcomer(archive, snapshot);
  const cached = newcomer(archive, { ...snapshot, ...cache.env });
  const counts = { imports: 0, withoutIndex: 0 };
  const compare = async (line, one, other) => {
    const before = other.root.stored().length;
    forgetIndexes(other.root);
    const [expected, found] = await Promise.all([observe(one, line), observe(other, line)]);
    t.strictSame(found, expected, line);
    if (other.root.stored().length === before) return;
    counts.imports++;
    if (!hasReadIndexes(other.root)) counts.withoutIndex++;
  };
  for (let step = 0; step < STEPS && t.passing(); step++) {
    if (step > 2 && random.below(5) === 0) {
      t.comment(changeArchive(archive, random, `1.${step}`));
      await cache.restart();
    }
    forgetIndexes(plain.root);
    const text = readFileSync(join(plain.folder, 'ropkg.toml'), 'utf8');
    const listed = Object.keys(PACKAGES).filter((name) => text.includes(`"${name}"`));
    await compare(chooseLine(random, listed), plain, cached);
  }
  // A teammate who starts from the two files alone.
  const teammates = [newcomer(archive, snapshot), newcomer(archive, { ...snapshot, ...cache.env })];
  for (const name of ['ropkg.toml', 'ropkg.lock']) {
    const text = readIfPresent(join(plain.folder, name));
    for (const { folder } of text ? teammates : []) writeTree(folder, { [name]: text });
  }
  await compare('apply ropkg.toml', teammates[0], teammates[1]);
  return counts;
}

export async function checkSequences(t, count) {
  const keys = makeKeys(t, 'archive');
  const total = { imports: 0, withoutIndex: 0 };
  for (let seed = SEED; seed < SEED + count; seed++)
    await t.test(`seed ${seed}`, async (t) => {
      const { imports, withoutIndex } = await checkSequence(t, keys, seed);
      total.imports += imports;
      total.withoutIndex += withoutIndex;
    });
  t.ok(total.withoutIndex > total.imports / 2, `the cache alone met ${total.withoutIndex} of ${total.imports} imports`);
}
