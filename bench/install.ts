/** Installing into an empty root, from nginx on loopback. */
import { debianWorkload, hugeWorkload, type Workload } from './fixtures';
import { type Contender, NODE, peakMegabytes, race, record, recordTimes } from './measure';
import { startNginx } from './nginx';
import { curl } from './peers/curl';
import { pacman } from './peers/pacman';
import { type Argv, fresh, ropkg } from './shell';

export function installCommand({ mirror, key, name }: Workload, server: string): Argv {
  return ropkg(fresh('target'), 'install', '--repo', `${server}/${mirror}`, '--key', key, name);
}

export function describe({ name, closure }: Workload): string {
  return `${name} (${closure.length} packages, ${Math.round(closure.reduce((sum, each) => sum + each.size, 0) / 1e6)} MB)`;
}

export async function install(): Promise<void> {
  const nginx = await startNginx();
  const ours = (workload: Workload): Contender => ({ prepare: () => installCommand(workload, nginx.http) });
  try {
    for (const [name, atLeast] of [
      ['qemu-system-x86', 3],
      ['ack', 2.5],
    ] as const) {
      const workload = debianWorkload(name);
      const times = await race(11, {
        ropkg: ours(workload),
        pacman: pacman(workload, nginx.http, nginx.certificate),
        'curl -Z': curl(workload, nginx.http, nginx.certificate),
        'node -e 0': NODE,
      });
      recordTimes(describe(workload), times);
      record(`${name}: pacman / ropkg`, times.pacman / times.ropkg, 'x', { atLeast });
      record(`${name}: ropkg / curl -Z`, times.ropkg / times['curl -Z'], 'x');
      record(`${name}: peak memory`, peakMegabytes(installCommand(workload, nginx.http)), 'MB', { atMost: 150 });
    }
    const huge = await hugeWorkload();
    const times = await race(3, { ropkg: ours(huge), 'curl -Z': curl(huge, nginx.http, nginx.certificate) });
    recordTimes(describe(huge), times);
    record('huge: ropkg / curl -Z', times.ropkg / times['curl -Z'], 'x');
    record('huge: peak memory', peakMegabytes(installCommand(huge, nginx.http)), 'MB', { atMost: 150 });
  } finally {
    fresh('target');
    await nginx.stop();
  }
}
