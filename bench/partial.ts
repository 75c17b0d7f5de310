/** Fetching only a part of a closure, at 100 Mbit/s: lazy runs, and updates by deltas. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { debFiles, debianWorkload, publish, sizeOf, type Workload, workloadOf } from './fixtures';
import { installCommand, repositoryFlags } from './install';
import { race, record, recordTimes } from './measure';
import { type Network, withNetwork } from './network';
import { type Argv, fresh, prepared, ropkg, run, SCRATCH } from './shell';

async function runLazily(workload: Workload, command: Argv, { routes, count }: Network): Promise<void> {
  const flags = repositoryFlags(workload, routes['100 Mbit/s'].http);
  const lazily = (): Argv => ropkg(fresh('target'), 'run', '--lazy', ...flags, ...command);
  const installFirst = (): (() => void) => {
    const install = installCommand(workload, routes['100 Mbit/s'].http);
    return () => void [install, ropkg(join(SCRATCH, 'target'), 'run', ...command)].map((argv) => run(argv));
  };
  const times = await race(3, { 'run --lazy': { prepare: lazily }, 'install, run': { prepare: installFirst } });
  const title = command.join(' ');
  recordTimes(title, times);
  record(`${title}: install, run / run --lazy`, times['install, run'] / times['run --lazy'], 'x', { atLeast: 2 });
  const bytes = await count(() => run(lazily()));
  record(`${title}: share of the closure fetched`, (100 * bytes) / sizeOf(workload), '%', { atMost: 33.3 });
}

export function lazy(): Promise<void> {
  return withNetwork(async (network) => {
    await runLazily(debianWorkload('qemu-system-x86'), ['qemu-system-x86_64', '--version'], network);
    await runLazily(debianWorkload('python3'), ['python3', '-c', 'pass'], network);
  });
}

/** The same closure, imported over a libc with a higher version. Every package that needs libc gets a new name. */
async function withNewLibc(old: Workload): Promise<Workload> {
  const [deb] = await debFiles(old.closure.filter(({ name }) => name === 'libc6'));
  const root = prepared(`libc-${old.id}`, (folder) => {
    const tree = join(fresh('libc'), 'tree');
    const changed = join(SCRATCH, 'libc/libc6.deb');
    run(['dpkg-deb', '--raw-extract', deb as string, tree]);
    const control = join(tree, 'DEBIAN/control');
    writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+new1'));
    run(['dpkg-deb', '-Zzstd', '--root-owner-group', '--build', tree, changed]);
    run(ropkg(folder, 'import', changed, old.name));
  });
  return workloadOf(publish(root), old.name);
}

export function delta(): Promise<void> {
  return withNetwork(async ({ routes, count }) => {
    const old = debianWorkload('qemu-system-x86');
    const next = await withNewLibc(old);
    const renamed = next.closure.filter(({ fullName }) => !old.closure.some((each) => each.fullName === fullName));
    record('new libc: share of the closure renamed', (100 * sizeOf({ ...next, closure: renamed })) / sizeOf(next), '%');
    const update = (): Argv => {
      run(installCommand(old, routes.loopback.http));
      return ropkg(join(SCRATCH, 'target'), 'install', ...repositoryFlags(next, routes['100 Mbit/s'].http), next.name);
    };
    const whole = (): Argv => installCommand(next, routes['100 Mbit/s'].http);
    recordTimes('new libc', await race(1, { update: { prepare: update }, 'fresh install': { prepare: whole } }));
    const argv = update();
    const bytes = await count(() => run(argv));
    record('new libc: share of the closure fetched', (100 * bytes) / sizeOf(next), '%', { atMost: 5 });
  });
}
