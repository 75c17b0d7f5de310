import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { eventually, fails, scratch, TestRoot, tool } from '../support/cli';
import { startRedis } from '../support/on-demand';
import { builderRoot, writeLibrary, writeProgram, writeRecipe } from '../support/recipes';
import { deadAddress } from '../support/server';
import '../support/trixie';

/** A step that stops the build until the test lets it go on. */
const HOLD = 'touch /tmp/held; while test -e /tmp/held; do sleep 0.05; done';

/** Waits for one of these roots to reach HOLD. */
async function heldBuild(roots) {
  const markers = (root) =>
    (existsSync(root.work) ? readdirSync(root.work) : []).map((name) => join(root.work, name, 'tmp/held'));
  const find = () =>
    roots.flatMap((root) => markers(root).map((marker) => ({ root, marker }))).find(({ marker }) => existsSync(marker));
  await eventually(find, 'the slow build to start', 180_000);
  const { root, marker } = find();
  return { root, release: () => rmSync(marker) };
}

t.test('three workers finish a batch while one is killed mid-build, with the digests of a local batch', async (t) => {
  const recipeSet = scratch();
  writeLibrary(recipeSet, 7);
  for (const name of ['one', 'two']) writeProgram(recipeSet, name);
  writeRecipe(recipeSet, { name: 'slow', 'runtime-deps': ['jq'], script: `${HOLD}; touch $out/file` });
  writeRecipe(recipeSet, { name: 'broken', script: 'echo the reason; false' });
  const queue = await startRedis(t);
  const local = await builderRoot();
  const coordinator = await builderRoot();
  const roots = [new TestRoot(), new TestRoot(), new TestRoot()];
  const workers = roots.map((root) => root.start(['worker', '--queue', queue]));
  // Before Redis goes, since a worker waits for it in order to stop.
  t.teardown(() => Promise.all(workers.map((worker) => worker.stop())));
  await Promise.all(workers.map((worker) => worker.firstLine()));

  const batch = coordinator.start(['batch', recipeSet, '--queue', queue]);
  const victim = (await heldBuild(roots)).root;
  await workers[roots.indexOf(victim)].stop('SIGKILL');
  (await heldBuild(roots.filter((root) => root !== victim))).release();
  fails(
    t,
    await batch.finished,
    /cannot build broken: .* \(on \S+\)\n.*\| the reason\n.*1 recipe of 5 could not be built/s,
  );
  t.match(await coordinator.ok('log', 'broken'), /the reason/);

  const localBatch = local.start(['batch', recipeSet]);
  (await heldBuild([local])).release();
  fails(t, await localBatch.finished, /1 recipe of 5 could not be built/);
  const digests = async (root) =>
    (await root.json('list', '--all')).map(({ fullName, sha256 }) => `${fullName} ${sha256}`);
  t.same(await digests(coordinator), await digests(local));
  t.match((await digests(local)).join(), /jq-.*slow-.*two-dbg-/);
  t.same(
    roots.filter((root) => existsSync(join(root.config, 'signing-key.json'))),
    [],
    'no worker signs',
  );
});

t.test('jobs that Redis loses are queued again, and none is left behind', async (t) => {
  const queue = await startRedis(t);
  const coordinator = await builderRoot();
  const worker = await builderRoot();
  const recipeSet = scratch();
  const redis = (...command) => tool(['redis-cli', '-u', queue, ...command]).trim();
  const jobs = () => redis('keys', 'bull:ropkg:*-*-*').split('\n').filter(Boolean).length;
  for (let count = 0; count < 12; count++) writeRecipe(recipeSet, { name: `p${count}`, script: 'touch $out/file' });
  const stopped = coordinator.start(['batch', recipeSet, '--queue', queue]);
  await eventually(() => jobs() === 12, 'the jobs', 120_000);
  fails(t, await stopped.stop('SIGINT'), /the batch was stopped/);
  t.equal(jobs(), 0);

  const batch = coordinator.start(['batch', recipeSet, '--queue', queue]);
  await eventually(() => jobs() === 12, 'the jobs');
  redis('flushall');
  await eventually(() => jobs() === 12, 'the jobs to come back');
  const working = worker.start(['worker', '--queue', queue]);
  t.teardown(() => working.stop());
  const { status, stderr } = await batch.finished;
  t.same([status, jobs(), stderr.match(/Redis has lost the job p\d+; it is queued again/g).length], [0, 0, 12]);
  t.notMatch(stderr, /listeners/i);
});

t.test('a queue that cannot be reached is named', async (t) => {
  fails(
    t,
    await new TestRoot().try(['worker', '--queue', (await deadAddress()).replace('http', 'redis')]),
    /cannot reach Redis at 127\.0\.0\.1:\d+: .*ECONNREFUSED/,
  );
});
