/** `export --debian`, asked as a client asks it. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch } from '../support/cli';
import { fetchRaw } from '../support/exported';
import { Archive } from '../support/lock-world';
import { childrenOf, rootWith, serveArchive, startMirror } from '../support/on-demand';
import { addPackage } from '../support/packages';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');
const MB = 2 ** 20;

const PACKAGES = {
  lib: {},
  middle: { Depends: 'lib' },
  one: { Depends: 'middle', Recommends: 'extra' },
  two: { Depends: 'middle, lib' },
  three: { Depends: 'lib', Provides: 'editor' },
  extra: {},
  broken: { Depends: 'absent' },
};

const withNoise = (name, megabytes, fields = {}) => ({
  ...fields,
  files: { [`usr/share/${name}/noise`]: randomBytes(megabytes * MB) },
});

async function world(t, packages = PACKAGES, ...flags) {
  const archive = new Archive(keys, packages);
  const served = await serveArchive(t, archive);
  const root = rootWith(served.env);
  return { archive, served, root, mirror: await startMirror(t, root, 'sid', ...flags) };
}

async function importedLocally(archive, name, ...flags) {
  const root = rootWith(archive.env);
  await root.ok('import', `${name}/sid`, ...flags);
  const { fullName, sha256 } = (await root.json('list')).find((each) => each.name === name);
  return { fullName, sha256 };
}

t.test('overlapping requests fetch and convert each package once, and mark what an import gives', async (t) => {
  const { archive, served, root, mirror } = await world(t, PACKAGES, '--jobs', '3');
  const release = served.hold('lib');
  const asking = ['one', 'two', 'three', 'one', 'two', 'one'].map((name) => mirror.ask(name));
  await eventually(() => ['one', 'two', 'three'].every((name) => served.fetched.includes(name)), 'three imports');
  const waiting = await mirror.askOnce('one');
  t.equal(waiting.status, 202);
  t.match(waiting.retryAfter, /^\d+$/);
  t.equal(await mirror.metric('ropkg_debian_queue_length'), 3);
  release();
  const answers = await Promise.all(asking);
  t.strictSame(new Set(answers.map(({ status }) => status)), new Set([200]));

  const all = ['lib', 'middle', 'one', 'three', 'two'];
  const repository = await mirror.repository();
  t.strictSame(repository.names, all);
  t.strictSame(served.fetched.toSorted(), all);
  t.strictSame((await mirror.converted()).sort(), repository.entries.map(({ fullName }) => fullName).sort());
  hasFields(t, repository.index.debian, { names: ['sid'], arch: HOST_ARCH, onDemand: true });
  hasFields(t, repository.marked('one'), await importedLocally(archive, 'one'));
  t.equal(repository.marked('one').fullName, answers[0].fullName);

  await mirror.ask('one', { recommends: true });
  await mirror.ask('editor');
  const later = await mirror.repository();
  hasFields(t, later.marked('one', { recommends: true }), await importedLocally(archive, 'one', '--recommends'));
  t.equal(later.marked('one').fullName, answers[0].fullName);
  t.equal(later.marked('editor').name, 'three');

  const client = rootWith({});
  await client.ok('repo', 'add', 'main', mirror.at, '--key', await root.key());
  await client.ok('install', 'two');
  t.strictSame(await client.listed(), ['lib 1.0', 'middle 1.0', 'two 1.0']);
  const providers = async () =>
    JSON.parse((await client.try(['provides', '--json', '--no-debian', '/usr/share/extra/version'])).stdout || '[]');
  await eventually(async () => (await providers()).length === 1, 'the index of files to catch up');
});

t.test('bad requests, a package that cannot be converted, and a full queue', async (t) => {
  const { archive, served, mirror } = await world(t, PACKAGES, '--max-queue', '1', '--refresh', '1s');
  hasFields(t, await mirror.askOnce('middel'), {
    status: 404,
    error: { code: 'not-found', message: 'sid has no package middel', hint: 'did you mean middle?' },
  });
  hasFields(t, await mirror.askOnce('one', { version: '7' }), {
    status: 404,
    error: { code: 'not-found', message: 'sid has no version 7 of one', hint: 'it has 1.0.' },
  });
  const statusOf = async (query) => (await fetchRaw(mirror.at, `/debian/make${query}`)).status;
  for (const query of ['', `?arch=${HOST_ARCH}&name=../x`, `?arch=${HOST_ARCH}&name=one&locked=%00`])
    t.equal(await statusOf(query), 400, query);
  t.equal(await statusOf('?arch=s390x&name=one'), 404);

  for (let time = 0; time < 3; time++) {
    const { status, error } = await mirror.ask('broken');
    t.strictSame([status, error.message], [422, 'broken needs absent, which no source offers']);
  }
  t.equal(await mirror.metric('ropkg_debian_import_duration_seconds_count{outcome="failed"}'), 1, 'it is tried once');

  const release = served.hold('extra');
  t.equal((await mirror.askOnce('extra')).status, 202);
  hasFields(t, await mirror.askOnce('lib'), { status: 429, retryAfter: '5' });
  t.equal((await mirror.askOnce('extra')).status, 202, 'a wish that is in the queue takes no further place');
  t.equal((await mirror.askOnce('unheard-of')).status, 404);
  release();
  t.equal((await mirror.ask('extra')).status, 200);

  archive.publish({ absent: {} });
  await eventually(async () => (await mirror.ask('broken')).status === 200, 'the update to clear the failure');
});

t.test('a fault of the network or a killed conversion is a 503, and passes', async (t) => {
  const { served, mirror } = await world(t);
  served.failing.add('lib');
  const failed = await mirror.ask('lib');
  t.strictSame([failed.status, failed.error.code], [503, 'network']);
  served.failing.clear();
  await eventually(async () => (await mirror.ask('lib')).status === 200, 'another try');

  const release = served.hold('extra');
  const asking = mirror.ask('extra');
  await eventually(() => served.fetched.includes('extra'), 'the import');
  for (const pid of childrenOf(mirror.child.pid)) process.kill(pid, 'SIGKILL');
  const killed = await asking;
  t.strictSame([killed.status, killed.error.message], [503, 'its process was killed by SIGKILL']);
  release();
  await eventually(async () => (await mirror.ask('extra')).status === 200, 'another try');
});

t.test('it follows the suite, keeps older versions, and goes on after a kill, a gc and a lost cache', async (t) => {
  const { archive, served, root, mirror } = await world(t, PACKAGES, '--refresh', '1s');
  const old = await mirror.ask('one');
  const before = await mirror.repository();
  archive.publish({ lib: { Version: '2.0' } });
  await eventually(
    async () => (await mirror.repository()).index.debian.state !== before.index.debian.state,
    'the update',
  );
  t.equal((await mirror.repository()).marked('one'), undefined, 'the old mark has stopped counting');
  const next = await mirror.ask('one');
  t.equal(next.fullName, (await importedLocally(archive, 'one')).fullName);
  t.not(next.fullName, old.fullName);
  const locked = { version: '1.0', locked: ['one=1.0', 'middle=1.0', 'lib=1.0'] };
  hasFields(t, await mirror.ask('one', locked), { status: 200, fullName: old.fullName });

  served.hold('two');
  t.equal((await mirror.askOnce('two')).status, 202);
  const children = childrenOf(mirror.child.pid);
  await mirror.stop('SIGKILL');
  await eventually(() => children.every((pid) => !existsSync(`/proc/${pid}/cwd`)), 'its processes to end');
  const again = await startMirror(t, root, 'sid');
  const kept = await again.repository();
  t.equal(kept.marked('one').fullName, next.fullName);
  t.strictSame(kept.names, ['lib', 'lib', 'middle', 'middle', 'one', 'one']);
  t.strictSame(await kept.missing(), []);
  t.equal((await again.ask('one')).status, 200);
  t.strictSame(await again.converted(), []);

  await addPackage(root, { name: 'own' });
  await root.ok('install', 'own');
  await eventually(async () => (await again.repository()).names.includes('own'), "the operator's package");
  await root.ok('gc', '--caches');
  await eventually(async () => (await again.repository().catch(() => kept)).names.join() === 'own', 'the gc');
  t.ok((await again.repository()).index.serial > kept.index.serial, 'the serial goes on');
  t.equal((await again.ask('one')).fullName, next.fullName);
  t.strictSame(await (await again.repository()).missing(), []);

  await again.stop();
  const plain = await root.serve(t, ['export', '--listen', '127.0.0.1:0']);
  t.notMatch(String((await fetchRaw(plain.at, '/index')).body), /"debian"/, 'a plain export offers no suite');
});

t.test('--max-size evicts what was least used, but no part of a closure and nothing under a download', async (t) => {
  const packages = {
    lib: withNoise('lib', 1),
    old: withNoise('old', 24, { Depends: 'lib' }),
    used: withNoise('used', 1, { Depends: 'lib' }),
    fresh: withNoise('fresh', 4),
  };
  const { root, mirror } = await world(t, packages, '--max-size', '28M');
  await addPackage(root, { name: 'own' });
  await mirror.ask('used');
  const { fullName } = await mirror.ask('old');
  const { entries, marked } = await mirror.repository();
  const entry = entries.find(({ name }) => name === 'old');
  // More than the sockets hold, so the reply stays open while nobody reads it.
  const download = await new Promise((resolve) => get(`${mirror.at}/pkg/${fullName}.squashfs`, resolve));
  await mirror.read(`pkg/${marked('used').fullName}.squashfs`);
  await mirror.ask('fresh');

  await eventually(async () => (await mirror.metric('ropkg_debian_evicted_total')) > 0, 'the eviction', 60_000);
  const left = await mirror.repository();
  t.strictSame(left.names, ['fresh', 'lib', 'own', 'used']);
  t.strictSame(await left.missing(), []);
  t.ok(await mirror.read(`pkg/${fullName}.chunks`), 'a client that read the index before is still served');
  t.equal(sha256(Buffer.concat(await download.toArray())), entry.sha256);
  t.ok(existsSync(root.image(fullName)));
  await eventually(() => !existsSync(root.image(fullName)), 'the image to be deleted', 60_000);
  hasFields(t, await mirror.ask('old'), { status: 200, fullName });
});

t.test('on a full disk the index stays whole, and the fault passes', async (t) => {
  const archive = new Archive(keys, { small: {}, large: withNoise('large', 6) });
  const disk = scratch();
  const root = rootWith(archive.env, join(disk, 'root'));
  root.prefix = ['bwrap', '--dev-bind', '/', '/', '--die-with-parent', '--size', String(16 * MB), '--tmpfs', disk];
  const mirror = await startMirror(t, root, 'sid');
  t.equal((await mirror.ask('small')).status, 200);
  const full = await mirror.ask('large');
  t.strictSame([full.status, full.error.code], [503, 'no-space']);
  const repository = await mirror.repository();
  t.strictSame(repository.names, ['small']);
  t.strictSame(await repository.missing(), []);
  t.equal((await mirror.ask('base-files')).status, 200);
});

t.test('wrong options', async (t) => {
  const root = rootWith(new Archive(keys, {}).env);
  const exporting = (...flags) => root.try(['export', '--listen', '127.0.0.1:0', ...flags]);
  fails(t, await exporting('--max-size', '1G'), /--max-size goes with --debian/, 2);
  fails(t, await exporting('--debian', '../x'), /--debian must be such as trixie/, 2);
  fails(t, await exporting('--debian', 'sid', '--max-size', 'big'), /--max-size must be such as 800M/, 2);
  fails(t, await exporting('--debian', 'sid', '--refresh', '2d'), /--refresh must be from 1s to 12h/, 2);
  fails(t, await exporting('--debian', 'nowhere'), /cannot read .* nowhere: it has no Release file/);
});
