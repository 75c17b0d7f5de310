import { readlinkSync, watch } from 'node:fs';
import { join } from 'node:path';
import { currentGeneration } from '../../store/generations';
import { hasFields } from './assert';
import { TestRoot, tool } from './cli';
import { addPackage, noise } from './packages';
import { seeded } from './random';
import { serveFolder } from './server';

const selection = (root) =>
  JSON.stringify([currentGeneration(root).number, currentGeneration(root).packages.map(({ fullName }) => fullName)]);

const currentLink = (root) => readlinkSync(join(root.state, 'current'));

function copyOf(root) {
  const copy = new TestRoot();
  tool(['cp', '-a', root.path, copy.path]);
  return copy;
}

/** Three generations of old versions, garbage, and a repository with newer ones. */
async function prepare(t) {
  const source = new TestRoot();
  const root = new TestRoot();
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

/** Resolves when `condition` holds or the command has ended. */
async function pollWhileRunning({ child }, condition) {
  // Timers are too coarse, and the server in this process must go on serving.
  while (child.exitCode === null && child.signalCode === null && !condition()) await new Promise(setImmediate);
}

/** What a command leaves when nothing disturbs it, and for how long it is at work. */
async function undisturbed(template, args) {
  const root = copyOf(template);
  const running = await atFirstWrite(root, args);
  const started = performance.now();
  const { status, stderr } = await running.finished;
  const busy = performance.now() - started;
  if (status !== 0) throw new Error(`${args.join(' ')} gave status ${status}: ${stderr}`);
  return { args, busy, after: selection(root), listed: await root.listed(), stored: root.stored() };
}

/**
 * Kills commands until `count` kills have hit one that was at work. Each command is killed once at its first write and
 * once just after it has switched generations, so that both outcomes are seen. The other kills come at random times.
 */
export async function killAtRandom(t, count) {
  const random = seeded();
  const template = await prepare(t);
  const before = selection(template);
  const commands = [];
  for (const args of [['install', 'c'], ['update'], ['rollback', '1'], ['gc', '--keep', '0']])
    commands.push(await undisturbed(template, args));
  t.strictSame(
    commands.map(({ after, stored }) =>
      after !== before ? 'switches' : stored.length < template.stored().length && 'deletes',
    ),
    ['switches', 'switches', 'switches', 'deletes'],
    'each command has work to do',
  );

  const seen = { old: 0, new: 0 };
  for (let kills = 0, tries = 0; kills < count; tries++) {
    if (tries > count * 10) throw new Error('the commands keep ending before they are killed');
    const { args, busy, after, listed, stored } = commands[kills % commands.length];
    const round = Math.floor(kills / commands.length);
    const root = copyOf(template);
    const running = await atFirstWrite(root, args);
    const deadline = performance.now() + (round === 0 ? 0 : random.next() * busy);
    if (round === 1 && after !== before)
      await pollWhileRunning(running, () => currentLink(root) !== currentLink(template));
    else await pollWhileRunning(running, () => performance.now() >= deadline);
    if ((await running.stop('SIGKILL')).signal === 'SIGKILL') {
      const now = selection(root);
      const outcome = {
        selection: now,
        verify: await root.try(['verify']),
        again: await root.try(args),
        listed: await root.listed(),
        stored: root.stored(),
        apply: await root.try(['apply', '--locked']),
      };
      const wanted = {
        selection: now === before ? before : after,
        verify: { status: 0, stdout: /^Verified \d+ packages\n$/ },
        again: { status: 0 },
        listed,
        stored,
        apply: { status: 0, stdout: /^Nothing to do;/ },
      };
      hasFields(t, outcome, wanted, `kill ${++kills}, of ${args[0]}`);
      if (after !== before) seen[now === before ? 'old' : 'new']++;
    }
    tool(['rm', '-rf', root.path]);
  }
  t.ok(
    seen.old > 0 && seen.new > 0,
    `the generation was the old one ${seen.old} times, and the new one ${seen.new} times`,
  );
}
