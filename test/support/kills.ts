import { watch } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { currentGeneration } from '../../store/generations';
import { TestRoot, tool } from './cli';
import { addPackage, noise } from './packages';
import { seeded } from './random';
import { serveFolder } from './server';

const selection = (root) =>
  JSON.stringify([currentGeneration(root).number, currentGeneration(root).packages.map(({ fullName }) => fullName)]);

function copyOf(root) {
  const copy = new TestRoot();
  tool(['cp', '-a', root.path, copy.path]);
  return copy;
}

/** Three generations of old versions, garbage, and a repository with newer ones. */
async function prepare(t) {
  const [source, root] = [new TestRoot(), new TestRoot()];
  const release = async (version) => {
    for (const name of ['a', 'b', 'c']) {
      const needs = [];
      for (let i = 0; i < 6; i++)
        needs.push(
          await addPackage(source, { name: `lib${name}${i}`, version, files: { 'out/data': noise(300_000, i) } }),
        );
      await addPackage(source, { name, version, needs });
    }
  };
  await release('1');
  const { folder, key } = await source.mirror();
  await root.ok('repo', 'add', 'main', (await serveFolder(t, folder)).url, '--key', key);
  for (const step of [
    ['install', 'c'],
    ['remove', 'c'],
    ['install', 'a'],
    ['install', 'b'],
  ])
    await root.ok(...step);
  await release('2');
  await source.mirror(folder);
  return root;
}

/** Starts a command, and resolves at its first write. Before that, a kill could show nothing. */
async function atFirstWrite(root, args) {
  const running = root.start(args);
  const watchers = [];
  await Promise.race([
    running.finished,
    new Promise((resolve) =>
      watchers.push(...[root.state, root.config, root.generations].map((folder) => watch(folder, resolve))),
    ),
  ]);
  for (const watcher of watchers) watcher.close();
  return running;
}

/** Kills commands until `count` kills have hit one that was at work. */
export async function killAtRandom(t, count) {
  const [random, template] = [seeded(), await prepare(t)];
  const before = selection(template);
  const commands = [];
  for (const args of [['install', 'c'], ['update'], ['rollback', '1'], ['gc', '--keep', '0']]) {
    const root = copyOf(template);
    const running = await atFirstWrite(root, args);
    const started = performance.now();
    await running.finished;
    commands.push({ args, busy: performance.now() - started, after: selection(root), listed: await root.listed() });
  }
  const seen = { old: 0, new: 0 };
  for (let kills = 0, tries = 0; kills < count; tries++) {
    if (tries > count * 10) throw new Error('the commands keep ending before they are killed');
    const { args, busy, after, listed } = commands[kills % commands.length];
    const root = copyOf(template);
    const running = await atFirstWrite(root, args);
    const deadline = performance.now() + random.next() * busy;
    // Timers are too coarse for the last part, and the server in this process must go on serving.
    while (performance.now() < deadline)
      await (deadline - performance.now() > 3 ? sleep(1) : new Promise(setImmediate));
    if ((await running.stop('SIGKILL')).signal === 'SIGKILL') {
      const now = selection(root);
      const [verified, again] = [await root.try(['verify']), await root.try(args)];
      const outcome = [
        now === before || now === after,
        verified.status,
        again.status,
        await root.listed(),
        await root.ok('apply', '--locked').then((text) => text.split(';')[0]),
      ];
      t.same(outcome, [true, 0, 0, listed, 'Nothing to do'], `kill ${++kills}, of ${args[0]}`, {
        stderr: verified.stderr + again.stderr,
      });
      seen[now === before ? 'old' : 'new']++;
    }
    tool(['rm', '-rf', root.path]);
  }
  t.comment(`the generation was the old one ${seen.old} times, and the new one ${seen.new} times`);
}
