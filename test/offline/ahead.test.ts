/** `mirror --debian`, and the workers of a queue for it and for `export --debian`. */
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { imagePath } from '../../mirror/format/schema';
import { hasFields } from '../support/assert';
import { eventually, fails, scratch } from '../support/cli';
import { Archive } from '../support/lock-world';
import { readFolder, rootWith, serveArchive, startMirror, startRedis, startWorker } from '../support/on-demand';
import { makeKeys } from '../support/signed-archive';

const keys = makeKeys(t, 'archive');

const PACKAGES = {
  lib: {},
  ping: { Depends: 'pong, lib' },
  pong: { Depends: 'ping' },
  one: { Depends: 'ping' },
  two: { Depends: 'pong' },
  broken: { Depends: 'absent' },
};

t.test('a list, then all of a suite, then its update', async (t) => {
  const archive = new Archive(keys, PACKAGES);
  const root = rootWith(archive.env);
  const folder = join(scratch(), 'mirror');
  const ahead = async (...args) => {
    const { status, stdout } = await root.try(['mirror', folder, '--debian', 'sid', '--json', ...args]);
    return { status, ...JSON.parse(stdout) };
  };
  const list = join(scratch(), 'list');
  writeFileSync(list, '\ufeff# ours\r\n  One \r\n\r\nlib = 1.0 # pinned\r\n');
  hasFields(t, await ahead('--list', list, '--dry-run'), { status: 0, wanted: 2, lacking: 2 });
  t.notOk(existsSync(folder));
  hasFields(t, await ahead('--list', list), { status: 0, packages: 4, converted: 4, failed: [] });
  const first = await readFolder(folder);
  hasFields(t, first.index.debian, { names: ['sid'], onDemand: false });
  const local = rootWith(archive.env);
  await local.ok('import', 'one/sid');
  const { fullName, sha256 } = (await local.json('list')).find(({ name }) => name === 'one');
  hasFields(t, first.marked('one'), { fullName, sha256 });
  hasFields(t, await ahead('--list', list), { status: 0, lacking: 0, converted: 0 });

  rmSync(join(folder, imagePath(fullName)));
  hasFields(t, await ahead('one'), { status: 0, lacking: 1, converted: 0 });
  t.strictSame(await (await readFolder(folder)).missing(), [], 'a lost file is written again');

  const failed = [{ name: 'broken', code: 'not-found', message: 'broken needs absent, which no source offers' }];
  hasFields(t, await ahead(), { status: 1, wanted: 9, lacking: 8, packages: 8, converted: 4, failed });

  archive.publish({ lib: { Version: '2.0' } });
  hasFields(t, await ahead('two', '--compact'), { status: 0, wanted: 8, packages: 13, converted: 5 });
  const updated = await readFolder(folder);
  t.not(updated.marked('one').fullName, fullName, 'what it offered before follows the suite');
  t.ok(
    updated.entries.some((entry) => entry.fullName === fullName),
    'the older one stays for locks',
  );
  t.ok(existsSync(join(folder, `pkg/${fullName}.compact`)));
  const client = rootWith({});
  await client.ok('install', '--repo', folder, '--key', await root.key(), 'one');
  t.strictSame(await client.listed(), ['lib 2.0', 'one 1.0', 'ping 1.0', 'pong 1.0']);

  fails(t, await local.try(['mirror', folder, '--debian', 'sid', 'one']), /its index is not signed with this key/);
  writeFileSync(list, 'one\ntwo three\n');
  fails(t, await root.try(['mirror', folder, '--debian', 'sid', '--list', list]), /list:2: "two three" is not NAME/);
  writeFileSync(list, '# nothing\n');
  fails(t, await root.try(['mirror', folder, '--debian', 'sid', '--list', list]), /list names no package/);
  fails(
    t,
    await root.try(['mirror', '/proc/x/y', '--debian', 'sid', 'one']),
    /cannot write the mirror \/proc\/x\/y: no such/,
  );
  fails(t, await root.try(['mirror', folder, 'one']), /the names of packages go with --debian/, 2);
});

t.test('a run that is killed goes on where it was', async (t) => {
  const served = await serveArchive(t, new Archive(keys, PACKAGES));
  const root = rootWith(served.env);
  const args = ['mirror', join(scratch(), 'mirror'), '--debian', 'sid', '--jobs', '1', 'one', 'two'];
  const release = served.hold('two');
  const running = root.start(args);
  await eventually(() => served.fetched.includes('two'), 'the second import');
  await running.stop('SIGKILL');
  t.strictSame(await (await readFolder(args[1])).missing(), []);
  release();
  hasFields(t, await root.json(...args), { packages: 5, converted: 1 });
});

t.test('workers convert each package once, and follow the suite', async (t) => {
  const archive = new Archive(keys, PACKAGES);
  const served = await serveArchive(t, archive);
  const queue = await startRedis(t);
  const workers = await Promise.all([0, 1].map(() => startWorker(t, rootWith(served.env), queue)));
  const root = rootWith(served.env);
  const mirror = await startMirror(t, root, 'sid', '--queue', queue);
  const release = served.hold('lib');
  const asking = Promise.all(['one', 'two'].map((name) => mirror.ask(name)));
  await eventually(() => served.fetched.filter((name) => name === 'lib').length === 2, 'both workers');
  release();
  const [one] = await asking;
  const repository = await mirror.repository();
  t.strictSame(repository.names, ['lib', 'one', 'ping', 'pong', 'two']);
  t.strictSame(await repository.missing(), []);
  t.strictSame((await mirror.converted()).sort(), repository.entries.map(({ fullName }) => fullName).sort());
  t.equal(repository.marked('one').fullName, one.fullName);
  const broken = await mirror.ask('broken');
  t.equal(broken.status, 422);
  t.match(broken.error.message, /^broken needs absent, which no source offers \(on \S+\)$/);

  archive.publish({ lib: { Version: '2.0' } });
  const folder = join(scratch(), 'mirror');
  const other = rootWith(served.env);
  const args = ['mirror', folder, '--debian', 'sid', '--queue', queue, 'one', 'two'];
  hasFields(t, await other.json(...args), { packages: 5, converted: 5, failed: [] });
  const written = await readFolder(folder);
  t.equal(written.entries.find(({ name }) => name === 'lib').version, '2.0');
  const ping = await mirror.ask('ping');
  t.equal(
    ping.fullName,
    written.entries.find(({ name }) => name === 'ping').fullName,
    'a server that is behind catches up',
  );

  await Promise.all(workers.map((worker) => worker.stop()));
  const stranger = await startWorker(t, rootWith(new Archive(keys, { two: {} }).env), queue);
  const refused = await mirror.ask('two');
  t.strictSame([refused.status, refused.error.message], [503, 'a worker sees another state of sid than this machine']);
  await Promise.all([stranger.stop(), mirror.stop()]);
});
