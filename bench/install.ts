/** Installing into an empty root: ropkg and its peers, with the same files, over each route. */
import { debianWorkload, sizeOf, type Workload } from './fixtures';
import { NODE, peakMegabytes, race, record, recordTimes } from './measure';
import { type Network, withNetwork } from './network';
import { apt } from './peers/apt';
import { curl } from './peers/curl';
import { nix } from './peers/nix';
import { pacman } from './peers/pacman';
import { type Argv, fresh, ropkg } from './shell';

export function repositoryFlags({ mirror, key }: Workload, server: string): Argv {
  return ['--repo', `${server}/${mirror}`, '--key', key];
}

export function installCommand(workload: Workload, server: string): Argv {
  return ropkg(fresh('target'), 'install', ...repositoryFlags(workload, server), workload.name);
}

async function compare(workload: Workload, { routes, certificate }: Network, timesPacman: number): Promise<void> {
  const { name, closure } = workload;
  record(`${name}: size of ${closure.length} packages`, sizeOf(workload) / 1e6, 'MB');
  for (const [route, server] of Object.entries(routes)) {
    const [title, isFar] = [`${name}, ${route}`, route.startsWith('far')];
    // Like the peers, it is given the one certificate in place of the system's.
    const trusting = server.startsWith('https') ? ['env', `SSL_CERT_FILE=${certificate}`] : [];
    const times = await race(isFar ? 3 : 9, {
      'curl -Z': curl(workload, server, certificate),
      ropkg: { prepare: () => [...trusting, ...installCommand(workload, server)] },
      pacman: pacman(workload, server, certificate),
      Nix: { ...nix(workload, server, certificate), rounds: 3 },
      apt: { ...apt(workload, server, certificate), rounds: 3 },
    });
    recordTimes(title, times);
    const [isHeadline, isLarge] = [route === 'http', sizeOf(workload) > 50e6];
    record(`${title}: pacman / ropkg`, times.pacman / times.ropkg, 'x', isHeadline ? { atLeast: timesPacman } : {});
    record(
      `${title}: ropkg / curl -Z`,
      times.ropkg / times['curl -Z'],
      'x',
      isHeadline && isLarge ? { atMost: 2 } : {},
    );
    const best = Math.min(times.pacman, times.Nix, times.apt);
    record(`${title}: fastest peer / ropkg`, best / times.ropkg, 'x', { atLeast: 1 });
  }
  record(`${name}: peak memory`, peakMegabytes(installCommand(workload, routes.http)), 'MB', { atMost: 150 });
}

export function install(): Promise<void> {
  return withNetwork(async (network) => {
    recordTimes('start', await race(9, { 'node -e 0': NODE }));
    await compare(debianWorkload('qemu-system-x86'), network, 4);
    await compare(debianWorkload('ack'), network, 3.5);
  });
}
