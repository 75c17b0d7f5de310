/**
 * Converts a seeded sample of Debian 13 on two workers, of which one is killed, and prints what the whole archive would cost.
 * SAMPLE_SIZE and TEST_SEED choose another sample. It needs an hour, and 60 GB of disk.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { showSize } from '../../base/text/text';
import { Archive, sampleSize } from '../support/archive-sample';
import { eventually, scratch } from '../support/cli';
import { readFolder, rootWith, startRedis, startWorker } from '../support/on-demand';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

const SUITE = 'trixie';
const SIZE = sampleSize(500);
const HOURS = 3600 * 1000;
const TICKS_PER_SECOND = 100;

/** Of the process, and of the children that it has waited for. */
function processorSeconds({ pid }) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND;
}

const sum = (items, measure) => items.reduce((total, item) => total + measure(item), 0);
const jobsOf = (worker) => worker.seen.stderr.match(/^Working on .*/gm) ?? [];

t.setTimeout(6 * HOURS);
t.test(`${SIZE} packages convert on two workers, of which one is killed`, { timeout: 6 * HOURS }, async (t) => {
  const archive = await Archive.open(SUITE);
  const names = archive.sampleOfAll(SIZE).map(({ name }) => name);
  const list = join(scratch(), 'list');
  writeFileSync(list, names.join('\n'));
  const queue = await startRedis(t);
  const [survivor, victim] = await Promise.all([0, 1].map(() => startWorker(t, rootWith({}), queue)));
  const folder = join(scratch(), 'mirror');
  const began = Date.now();
  const running = rootWith({}).start(['mirror', folder, '--debian', SUITE, '--list', list, '--queue', queue, '--json']);
  t.teardown(() => running.stop());

  const isHalfWay = () => jobsOf(survivor).length + jobsOf(victim).length >= SIZE / 2;
  await eventually(() => isHalfWay() || running.child.exitCode !== null, 'half of the jobs', 3 * HOURS);
  const victimSeconds = processorSeconds(victim.child);
  await victim.stop('SIGKILL');
  const { stdout, stderr } = await running.finished;
  t.notMatch(stderr, /^error:/m);
  const { failed, converted } = JSON.parse(stdout);
  for (const { name, message } of failed) t.comment(`${name}: ${message}`);
  const crashes = failed.filter(({ message }) => /no worker could finish|a bug in ropkg/.test(message));
  t.strictSame(crashes, []);
  t.ok(failed.length <= SIZE / 100, `${failed.length} could not be converted`);
  t.equal(survivor.child.exitCode, null, 'the other worker is still there');
  const repository = await readFolder(folder);
  const unmarked = names.filter((name) => !repository.marked(name));
  t.strictSame(unmarked.sort(), failed.map(({ name }) => name).sort());
  t.strictSame(await repository.missing(), []);

  const seconds = victimSeconds + processorSeconds(survivor.child);
  const { entries } = repository;
  const debBytes = sum(entries, ({ name }) => archive.named(name).size);
  const imageBytes = sum(entries, ({ size }) => size);
  const wholeBytes = sum(archive.names(), (name) => archive.named(name).size);
  const scale = wholeBytes / debBytes;
  t.comment(`the killed worker was ${jobsOf(victim).at(-1)}; the jobs that ended converted ${converted} packages`);
  t.comment(`${entries.length} images of ${showSize(imageBytes)}, from ${showSize(debBytes)} of .deb files`);
  t.comment(`${seconds.toFixed(0)} s of the workers' processor time, in ${((Date.now() - began) / 1000).toFixed(0)} s`);
  t.comment(`the suite has ${archive.names().length} packages, in ${showSize(wholeBytes)} of .deb files`);
  t.comment(
    `by size, it would take ${((seconds * scale) / 3600).toFixed(1)} hours, and ${showSize(imageBytes * scale)}`,
  );
  const byCount = (seconds * archive.names().length) / entries.length;
  t.comment(`by count, it would take ${(byCount / 3600).toFixed(1)} hours`);
});
