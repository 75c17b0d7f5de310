/** Installing into an empty root: ropkg and its peers, with the same files, over each route. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { debFiles, debianWorkload, sizeOf, type Workload } from './fixtures';
import { type Contender, NODE, peakMegabytes, race, record, recordTimes } from './measure';
import { type LinkName, type Network, type Route, withNetwork } from './network';
import { apt } from './peers/apt';
import { curl } from './peers/curl';
import { nix } from './peers/nix';
import { pacman } from './peers/pacman';
import { type Argv, fresh, ropkg, run, SCRATCH, warmDaemon } from './shell';

export function repositoryFlags({ mirror, key }: Workload, server: string): Argv {
  return ['--repo', `${server}/${mirror}`, '--key', key];
}

export function installCommand(workload: Workload, server: string): Argv {
  return ropkg(fresh('target'), 'install', ...repositoryFlags(workload, server), workload.name);
}

interface Course {
  link: LinkName;
  scheme: keyof Route;
  rounds: number;
  /** How many times as fast as the fastest peer ropkg should be. */
  lead: number;
}

/** Loopback comes first, so that every cache is warm on the slow links, which have no round to spare for that. */
const COURSES: Course[] = [
  { link: 'loopback', scheme: 'http', rounds: 9, lead: 4 },
  { link: 'loopback', scheme: 'https', rounds: 5, lead: 1 },
  { link: '1 Gbit/s', scheme: 'http', rounds: 5, lead: 3 },
  { link: '100 Mbit/s', scheme: 'http', rounds: 3, lead: 1.1 },
  { link: '20 Mbit/s', scheme: 'http', rounds: 1, lead: 0.95 },
];

async function compare(workload: Workload, { routes, certificate }: Network): Promise<void> {
  const { name, closure } = workload;
  record(`${name}: size of ${closure.length} packages`, sizeOf(workload) / 1e6, 'MB');
  for (const { link, scheme, rounds, lead } of COURSES) {
    const title = `${name}, ${link}, ${scheme}`;
    const server = routes[link][scheme];
    const isFirst = link === 'loopback' && scheme === 'http';
    // Like the peers, it is given the one certificate in place of the system's.
    const trusting = scheme === 'https' ? ['env', `SSL_CERT_FILE=${certificate}`] : [];
    const contenders = {
      'curl -Z': curl(workload, server, certificate),
      ropkg: { prepare: (): Argv => [...trusting, ...installCommand(workload, server)] },
      pacman: { ...pacman(workload, server, certificate), rounds: 3 },
      Nix: { ...nix(workload, server, certificate), rounds: 3 },
      apt: { ...apt(workload, server, certificate), rounds: 1 },
    };
    const times = await race(rounds, contenders, { isWarm: !isFirst });
    recordTimes(title, times);
    const best = Math.min(times.pacman, times.Nix, times.apt);
    record(`${title}: fastest peer / ropkg`, best / times.ropkg, 'x', { atLeast: lead });
  }
  for (const link of ['loopback', '100 Mbit/s'] as const)
    record(`${name}, ${link}: peak memory`, peakMegabytes(installCommand(workload, routes[link].http)), 'MB');
}

/** How near an install on loopback comes to a bare download, when a daemon has spared it the start of Node. */
async function withDaemon(workload: Workload, { routes, certificate }: Network): Promise<void> {
  const prepare = (): Argv => {
    const argv = installCommand(workload, routes.loopback.http);
    warmDaemon(join(SCRATCH, 'target'));
    return argv;
  };
  const download = curl(workload, routes.loopback.http, certificate);
  // The daemon of the last turn leaves once its root is gone, and that must not be charged to curl.
  const quietly = (): ReturnType<Contender['prepare']> => {
    const job = download.prepare();
    run(['sleep', '0.5']);
    return job;
  };
  const times = await race(9, { ropkg: { prepare }, 'curl -Z': { prepare: quietly } });
  recordTimes(`${workload.name}, daemon warm`, times);
  record(`${workload.name}, daemon warm: ropkg / curl -Z`, times.ropkg / times['curl -Z'], 'x', { atMost: 1.4 });
}

export function floor(): Promise<void> {
  return withNetwork(async (network) => {
    const workload = debianWorkload('qemu-system-x86');
    const server = network.routes.loopback.http;
    const times = await race(9, {
      'node -e 0': NODE,
      'curl -Z': curl(workload, server, network.certificate),
      ropkg: { prepare: (): Argv => installCommand(workload, server) },
    });
    recordTimes(`${workload.name}, no daemon`, times);
    record(`${workload.name}, no daemon: ropkg / curl -Z`, times.ropkg / times['curl -Z'], 'x', { atMost: 2 });
    await withDaemon(workload, network);
  });
}

export function install(): Promise<void> {
  return withNetwork(async (network) => {
    for (const name of ['qemu-system-x86', 'ack']) await compare(debianWorkload(name), network);
  });
}

/** All that comes down a slow link, metadata and headers too, against the .deb files of the same packages. */
export function bytes(): Promise<void> {
  return withNetwork(async ({ routes, count }) => {
    for (const name of ['qemu-system-x86', 'ack', 'python3']) {
      const workload = debianWorkload(name);
      const moved = await count(() => run(installCommand(workload, routes['20 Mbit/s'].http)));
      const debs = (await debFiles(workload.closure)).reduce((sum, file) => sum + statSync(file).size, 0);
      record(`${name}: images`, sizeOf(workload) / 1e6, 'MB');
      record(`${name}: moved`, moved / 1e6, 'MB');
      record(`${name}: moved / .deb files`, moved / debs, 'x', { atMost: 1.05 });
    }
  });
}
