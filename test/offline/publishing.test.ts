import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, fails, ROPKG, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { checkCrowd, checkLifeOfPackages, folderPlace, indexOf, releasesIn, Team } from '../support/publishing';

t.test('in a folder, packages are published, promoted, withdrawn and pruned', async (t) => {
  await checkLifeOfPackages(t, await Team.create(), folderPlace(), folderPlace());
});

t.test('publishers at once, with a kill among them', async (t) => {
  await checkCrowd(t, await Team.create(), folderPlace(), { count: 4 });
});

t.test('a key that is missing, wrong or replaced signs nothing', async (t) => {
  const team = await Team.create();
  const place = folderPlace();
  await team.publish(place, { name: 'first' });
  const before = await place.read('index');
  const job = new TestRoot();
  await addPackage(job, { name: 'tool' });
  const publish = (ROPKG_SIGNING_KEY) =>
    job.try(['repo', 'publish', place.target, 'tool'], { env: { ROPKG_SIGNING_KEY } });
  fails(t, await publish(undefined), /there is no signing key/);
  fails(t, await publish(''), /ROPKG_SIGNING_KEY is empty/);
  fails(t, await publish(team.key), /ROPKG_SIGNING_KEY holds a public key/);
  fails(t, await publish(team.env.ROPKG_SIGNING_KEY.slice(0, 100)), /does not hold a signing key/);
  fails(t, await publish((await Team.create()).env.ROPKG_SIGNING_KEY), /its index is not signed with this key/);
  t.strictSame(await place.read('index'), before);

  fails(t, await team.job().try(['key', '--rotate']), /which ropkg cannot change/, 2);
  const next = await team.job().json('key', '--rotate', '--secret');
  t.equal((await publish(` ${next.secret}\r\n`)).status, 0);
  await new TestRoot().ok('install', ...team.flags(place), 'first', 'tool');
  const replaced = `the key ${team.key} was replaced by ${next.key}`;
  fails(t, await publish(team.env.ROPKG_SIGNING_KEY), replaced);
  fails(t, await team.job().try(['mirror', place.target]), replaced);
});

t.test('another build of a version is announced and taken, and the first stays', async (t) => {
  const team = await Team.create();
  const place = folderPlace();
  const first = await team.publish(place, { name: 'tool', tag: 'aaaaaaaa' });
  const job = team.job();
  const second = await addPackage(job, { name: 'tool', tag: 'bbbbbbbb', files: { 'bin/tool': 'rebuilt' } });
  const taken = async () => {
    const client = new TestRoot();
    await client.ok('install', ...team.flags(place), 'tool');
    return (await client.json('list'))[0].fullName;
  };
  t.match((await job.try(['repo', 'publish', place.target, 'tool'])).stderr, /has another build of tool 1\.0/);
  t.equal(await taken(), second.fullName);
  await job.ok('repo', 'publish', place.target, '--from', place.target, first.fullName);
  t.equal(await taken(), first.fullName);
  t.strictSame((await job.json('repo', 'prune', place.target, '--keep', '5')).removed, [second.fullName]);
});

t.test('an expired index is renewed, and a slip changes nothing', async (t) => {
  const team = await Team.create();
  const place = folderPlace();
  await team.publish(place, { name: 'tool' }, '--expires', '0s');
  const job = team.job();
  const repo = (...args) => job.try(['repo', ...args]);
  fails(t, await repo('publish', place.target), /name the packages to publish/, 2);
  hasFields(t, await job.json('repo', 'publish', place.target, '--renew'), { serial: 1, packages: 1 });
  await new TestRoot().ok('install', ...team.flags(place), 'tool');

  const elsewhere = join(scratch(), 'elsewhere');
  fails(t, await repo('publish', elsewhere, 'absent'), /absent is not in the store/);
  fails(t, await repo('publish', elsewhere, '--from', place.target, 'tool=2'), /has no tool=2\n.*it has 1\.0/);
  fails(t, await repo('prune', elsewhere), /there is no repository/);
  t.notOk(existsSync(elsewhere));
  fails(t, await repo('prune', place.target, '--keep', '0'), /--keep must be a whole number of at least 1/, 2);
  fails(t, await repo('prune', place.target, '--keep', '1', '--keep-locked', elsewhere), /cannot read .*elsewhere/);
  const unrelated = join(scratch(), 'ropkg.lock');
  writeFileSync(unrelated, JSON.stringify({ format: 1, requests: [], packages: [] }));
  fails(t, await repo('prune', place.target, '--keep', '0', '--keep-locked', unrelated), /none would stay/);
  fails(t, await repo('publish', 'https://127.0.0.1/repo', 'tool'), /it is not a folder on this machine/, 2);

  rmSync(join(place.target, 'meta', (await indexOf(place)).shards[0].sha256));
  await addPackage(job, { name: 'more' });
  fails(t, await repo('publish', place.target, 'more'), /its list of packages meta\/\w+ is missing or damaged/);
});

t.test('a prune deletes a file a day after it first finds it unnamed', async (t) => {
  const team = await Team.create();
  const place = folderPlace();
  await team.publish(place, { name: 'first' });
  await team.publish(place, { name: 'second' });
  const job = team.job();
  const { waiting, deleted } = await job.json('repo', 'prune', place.target);
  t.equal(deleted, 0);
  t.ok(waiting > 0);
  const record = join(place.target, '.retired');
  writeFileSync(record, readFileSync(record, 'utf8').replace(/^\d+/gm, String(Date.now() - 25 * 3600_000)));
  hasFields(t, await job.json('repo', 'prune', place.target), { deleted: waiting, waiting: 0 });
  t.strictSame(await releasesIn(place), ['first 1.0', 'second 1.0']);
});

t.test('a full disk never leaves an index that names a missing file', async (t) => {
  const team = await Team.create();
  const job = team.job();
  await addPackage(job, { name: 'first' });
  await addPackage(job, { name: 'second', files: { 'bin/second': noise(10_000) } });
  const disk = scratch();
  const copies = scratch();
  // Each round has one more page free, so the disk fills up at each write in turn.
  const script = `set -e; mount -t tmpfs -o size=1m none "$2"
    publish() { "$0" --root "$1" repo publish "$2/repo" "$3"; }
    publish "$1" "$2" first; cp -a "$2/repo" "$3/0"
    for pages in $(seq 2 2 40); do
      rm -rf "$2/repo" "$2/filler"; cp -a "$3/0" "$2/repo"
      cat /dev/zero >"$2/filler" 2>/dev/null || truncate -s -$((pages * 4096)) "$2/filler"
      status=0; publish "$1" "$2" second || status=$?
      cp -a "$2/repo" "$3/$pages"; [ $status != 0 ] || exit 0
    done; exit 1`;
  const argv = ['unshare', '--map-root-user', '--mount', 'sh', '-c', script, ROPKG, job.path, disk, copies];
  const { status, stderr } = await execute(argv, { env: job.env });
  t.equal(status, 0, stderr);
  t.match(stderr, /no space left on device/);
  const rounds = readdirSync(copies).sort((a, b) => Number(a) - Number(b));
  for (const round of rounds) {
    const expected = round === rounds.at(-1) ? ['first 1.0', 'second 1.0'] : ['first 1.0'];
    t.strictSame(await releasesIn(folderPlace(join(copies, round))), expected);
  }
});

t.test('mirror lists what it removes, warns of another key, and never lowers a serial', async (t) => {
  const team = await Team.create();
  const place = folderPlace();
  const first = await team.publish(place, { name: 'first' });
  const upstream = folderPlace();
  await team.publish(upstream, { name: 'first' });
  const job = team.job();
  await addPackage(job, { name: 'second' });
  const listed = `1 package:\n  - ${first.fullName}\n`;
  t.match(await job.ok('mirror', place.target, '--dry-run'), `Would remove ${listed}`);
  t.match(await job.ok('mirror', place.target), `Removed ${listed}`);
  t.equal((await indexOf(place)).serial, 2);

  const stranger = new TestRoot();
  const warning = /warning: .* is signed with another key/;
  t.match((await stranger.try(['mirror', place.target, '--dry-run'])).stderr, warning);
  t.match((await stranger.try(['mirror', place.target])).stderr, warning);
  t.equal((await indexOf(place)).serial, 3);
  const copy = (to, from, key) => new TestRoot().try(['mirror', to.target, '--from', from.url, '--key', key]);
  fails(t, await copy(place, upstream, team.key), /it has serial 1, and the copy has 3/);
  const copied = await copy(upstream, place, await stranger.key());
  t.match(copied.stderr, warning);
  t.match(copied.stdout, `Removed ${listed}`);
});

t.test('mirror refuses an address, and deletes what a killed call has left', async (t) => {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, { name: 'tool' });
  const cwd = scratch();
  for (const address of ['s3://bucket/packages', 'host:/srv/www', 'me@host:www'])
    fails(t, await root.try(['mirror', address], { cwd }), /it is not a folder on this machine/, 2);
  t.strictSame(readdirSync(cwd), []);

  await root.ok('mirror', `file://${cwd}`);
  const left = ['.index.12-abcd1234.tmp', `pkg/.${fullName}.squashfs.12-abcd1234.tmp`, 'pkg/gone-1.squashfs.part'];
  for (const path of [...left, '.notes.tmp']) writeFileSync(join(cwd, path), '');
  await root.ok('mirror', cwd);
  t.strictSame(
    [...left, '.notes.tmp'].filter((path) => existsSync(join(cwd, path))),
    ['.notes.tmp'],
  );
});
