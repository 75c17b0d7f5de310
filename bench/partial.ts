/** Fetching only a part of a closure, at 100 Mbit/s: lazy runs, and updates by deltas. */
import { join } from 'node:path';
import { debianWorkload, newerLibc, publish, sizeOf, type Workload, workloadOf } from './fixtures';
import { installCommand, repositoryFlags } from './install';
import { race, record, recordTimes } from './measure';
import { type Link, withLink } from './network';
import { type Argv, fresh, prepared, ropkg, run, SCRATCH } from './shell';

async function runLazily(workload: Workload, command: Argv, { http, over, count }: Link): Promise<void> {
  const flags = repositoryFlags(workload, http);
  const lazily = (): Argv => ropkg(fresh('target'), 'run', '--lazy', ...flags, ...command);
  const installFirst = (): (() => void) => {
    const install = over(installCommand(workload, http));
    return () => void [install, ropkg(join(SCRATCH, 'target'), 'run', ...command)].map((argv) => run(argv));
  };
  const times = await race(3, {
    'run --lazy': { prepare: () => over(lazily()) },
    'install, run': { prepare: installFirst },
  });
  const title = command.join(' ');
  recordTimes(title, times);
  record(`${title}: install, run / run --lazy`, times['install, run'] / times['run --lazy'], 'x', { atLeast: 2 });
  const bytes = count(lazily());
  record(`${title}: share of the closure fetched`, (100 * bytes) / sizeOf(workload), '%', { atMost: 33.3 });
}

export function lazy(): Promise<void> {
  return withLink('100 Mbit/s', async (link) => {
    await runLazily(debianWorkload('qemu-system-x86'), ['qemu-system-x86_64', '--version'], link);
    await runLazily(debianWorkload('python3'), ['python3', '-c', 'pass'], link);
  });
}

/** The same closure, imported over a libc with a higher version. Every package that needs libc gets a new name. */
async function withNewLibc(old: Workload): Promise<Workload> {
  const libc = await newerLibc(old);
  const root = prepared(`libc-${old.id}`, (folder) => void run(ropkg(folder, 'import', libc, old.name)));
  return workloadOf(publish(root), old.name);
}

export function delta(): Promise<void> {
  return withLink('100 Mbit/s', async ({ http, over, count }) => {
    const old = debianWorkload('qemu-system-x86');
    const next = await withNewLibc(old);
    const renamed = next.closure.filter(({ fullName }) => !old.closure.some((each) => each.fullName === fullName));
    record('new libc: share of the closure renamed', (100 * sizeOf({ ...next, closure: renamed })) / sizeOf(next), '%');
    const update = (): Argv => {
      run(ropkg(fresh('target'), 'install', ...repositoryFlags(old, SCRATCH), old.name));
      return ropkg(join(SCRATCH, 'target'), 'install', ...repositoryFlags(next, http), next.name);
    };
    const whole = (): Argv => over(installCommand(next, http));
    recordTimes(
      'new libc',
      await race(1, { update: { prepare: () => over(update()) }, 'fresh install': { prepare: whole } }),
    );
    const bytes = count(update());
    record('new libc: share of the closure fetched', (100 * bytes) / sizeOf(next), '%', { atMost: 5 });
  });
}
