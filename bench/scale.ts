/** Commands in a store of 1,000 and of 10,000 packages, all of them asked for. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { writeImage } from '../squashfs/writer';
import type { Manifest } from '../store/manifest';
import { Root } from '../store/root';
import { type Contender, NODE, race, record, recordTimes } from './measure';
import { preparedLater, residentPeak, ropkg, run, type Service, startService } from './shell';
import { addSynthetic } from './synthetic';

async function fill(root: Root, count: number): Promise<void> {
  const source = join(makeFolder(root.config), 'content');
  writeFileSync(source, 'content');
  const manifests: Manifest[] = [];
  for (let i = 0; i < count; i++) {
    const name = `command${String(i).padStart(5, '0')}`;
    const image = join(root.path, 'image');
    await writeImage([[`bin/${name}`, { kind: 'file', executable: true, source }]], image, 'draft');
    // Each needs some of the first fifty, as programs need common libraries.
    const closure = manifests
      .slice(0, Math.min(i, 50))
      .filter((_, index) => i >= 50 && (i + index) % 4 === 0)
      .map(({ fullName }) => fullName);
    manifests.push(
      await addSynthetic(root, name, image, {
        commands: [name],
        closure,
        summary: `${name}, with a summary of the usual length`,
      }),
    );
  }
  const requests = manifests.map(({ name, fullName }) => ({ query: name, fullName, source: { kind: 'store' } }));
  writeFileSync(root.systemFile, `packages = [\n${manifests.map(({ name }) => `  "${name}",\n`).join('')}]\n`);
  const packages = manifests.map(({ fullName, sha256 }) => ({ fullName, sha256 }));
  writeFileSync(join(root.config, 'system.lock'), JSON.stringify({ format: 1, requests, packages }));
  run(ropkg(root.path, 'apply'));
  run(ropkg(root.path, 'remove', manifests.at(-1)?.name as string));
}

async function measure(count: number): Promise<Record<string, number>> {
  const root = new Root(await preparedLater(`scale-${count}`, (folder) => fill(new Root(folder), count)));
  const verb = (...args: string[]): Contender => ({ prepare: () => ropkg(root.path, ...args) });
  let generation = 0;
  const mount = async (): Promise<number> => {
    const start = performance.now();
    const daemon = await startService(ropkg(root.path, 'mount'));
    const time = performance.now() - start;
    await daemon.stop();
    return time;
  };
  run(ropkg(root.path, 'rollback', '2'));
  const times = await race(9, {
    'node -e 0': NODE,
    list: verb('list'),
    'no-op apply': verb('apply'),
    rollback: { prepare: () => ropkg(root.path, 'rollback', String(1 + (generation++ % 2))) },
    mount: { prepare: () => mount },
  });
  recordTimes(`${count} packages`, times);
  const daemon = await startService(['prlimit', '--nofile=1024:1024', ...ropkg(root.path, 'mount')]);
  try {
    await readEverything(root, daemon, count);
  } finally {
    await daemon.stop();
  }
  return times;
}

async function readEverything(root: Root, daemon: Service, count: number): Promise<void> {
  const start = performance.now();
  const bin = join(root.mountPoint, 'bin');
  const commands = readdirSync(bin);
  record(`${count} packages: first listing of /ro/bin`, performance.now() - start, 'ms');
  if (commands.filter((name) => readFileSync(join(bin, name), 'utf8') === 'content').length < count - 1)
    throw new Error('commands are missing');
  // The process that was started is the supervisor.
  const pid = Number(run(['pgrep', '-P', String(daemon.pid)]));
  record(`${count} packages: daemon's peak memory, every command read`, residentPeak({ pid }), 'MB', { atMost: 200 });
  record(`${count} packages: daemon's open files`, readdirSync(`/proc/${pid}/fd`).length, '', { atMost: 1024 });
}

export async function scale(): Promise<void> {
  const small = await measure(1000);
  const large = await measure(10_000);
  const allowed = 4 * (large['node -e 0'] as number) + 200;
  for (const name of Object.keys(large).slice(1)) {
    record(`${name}: 10,000 packages / (4 node + 0.2 s)`, (large[name] as number) / allowed, 'x', { atMost: 1 });
    record(`${name}: 10,000 packages / 1,000`, (large[name] as number) / (small[name] as number), 'x', { atMost: 10 });
  }
}
