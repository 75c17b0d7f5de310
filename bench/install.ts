/** Installing into an empty root: ropkg and its peers, with the same files, over each route. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { debFiles, debianWorkload, sizeOf, type Workload } from './fixtures';
import { type Contender, NODE, peakMegabytes, race, record, recordTimes } from './measure';
import { type Link, type LinkName, overLink, withLink } from './network';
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
  name: LinkName;
  scheme: 'http' | 'https';
  rounds: number;
  /** How many times as fast as the fastest peer ropkg should be. */
  lead: number;
}

/** Loopback comes first, so that every cache is warm on the slow links, which have no round to spare for that. */
const COURSES: Course[] = [
  { name: 'loopback', scheme: 'http', rounds: 9, lead: 4 },
  { name: 'loopback', scheme: 'https', rounds: 5, lead: 1 },
  { name: '1 Gbit/s', scheme: 'http', rounds: 5, lead: 2.5 },
  { name: '100 Mbit/s', scheme: 'http', rounds: 1, lead: 1.1 },
  { name: '20 Mbit/s', scheme: 'http', rounds: 1, lead: 0.95 },
];

async function compare(workload: Workload, { name, scheme, rounds, lead }: Course, link: Link): Promise<void> {
  const title = `${workload.name}, ${name}, ${scheme}`;
  const server = link[scheme];
  const { certificate } = link;
  // Like the peers, it is given the one certificate in place of the system's.
  const trusting = scheme === 'https' ? ['env', `SSL_CERT_FILE=${certificate}`] : [];
  const contenders = {
    'curl -Z': overLink(link, curl(workload, server, certificate)),
    ropkg: overLink(link, { prepare: (): Argv => [...trusting, ...installCommand(workload, server)] }),
    pacman: overLink(link, { ...pacman(workload, server, certificate), rounds: 3 }),
    Nix: overLink(link, { ...nix(workload, server, certificate), rounds: 1 }),
    apt: overLink(link, { ...apt(workload, server, certificate), rounds: 1 }),
  };
  const times = await race(rounds, contenders, { isWarm: name !== 'loopback' || scheme !== 'http' });
  recordTimes(title, times);
  const best = Math.min(times.pacman, times.Nix, times.apt);
  record(`${title}: fastest peer / ropkg`, best / times.ropkg, 'x', { atLeast: lead });
  if (scheme === 'http' && (name === 'loopback' || name === '100 Mbit/s'))
    record(`${title}: peak memory`, peakMegabytes(link.over(installCommand(workload, server))), 'MB');
}

export async function install(): Promise<void> {
  const workload = debianWorkload('qemu-system-x86');
  record(`${workload.name}: size of ${workload.closure.length} packages`, sizeOf(workload) / 1e6, 'MB');
  for (const course of COURSES) await withLink(course.name, (link) => compare(workload, course, link));
}

async function withoutDaemon(workload: Workload, { http, certificate }: Link): Promise<void> {
  const add = (): Argv => {
    const root = fresh('target');
    run(ropkg(root, 'repo', 'add', 'bench', `${http}/${workload.mirror}`, '--key', workload.key));
    return ropkg(root, 'add', '--global', workload.name);
  };
  const times = await race(15, {
    'node -e 0': NODE,
    'curl -Z': curl(workload, http, certificate),
    install: { prepare: (): Argv => installCommand(workload, http) },
    add: { prepare: add },
  });
  const title = `${workload.name}, no daemon`;
  recordTimes(title, times);
  for (const verb of ['install', 'add'] as const)
    record(`${title}: ${verb} / curl -Z`, times[verb] / times['curl -Z'], 'x', { atMost: 1.8 });
}

/** A daemon spares the start of Node, and the loading of code. */
async function withDaemon(workload: Workload, { http, certificate }: Link): Promise<void> {
  const prepare = (): Argv => {
    const argv = installCommand(workload, http);
    warmDaemon(join(SCRATCH, 'target'));
    return argv;
  };
  const download = curl(workload, http, certificate);
  // The daemon of the last turn leaves once its root is gone, and that must not be charged to curl.
  const quietly = (): ReturnType<Contender['prepare']> => {
    const job = download.prepare();
    run(['sleep', '0.5']);
    return job;
  };
  const times = await race(9, { ropkg: { prepare }, 'curl -Z': { prepare: quietly } });
  recordTimes(`${workload.name}, daemon warm`, times);
  record(`${workload.name}, daemon warm: ropkg / curl -Z`, times.ropkg / times['curl -Z'], 'x', { atMost: 1.3 });
}

async function atGigabit(workload: Workload, link: Link): Promise<void> {
  const { http, certificate } = link;
  const times = await race(5, {
    'curl -Z': overLink(link, curl(workload, http, certificate)),
    ropkg: overLink(link, { prepare: (): Argv => installCommand(workload, http) }),
    pacman: overLink(link, { ...pacman(workload, http, certificate), rounds: 3 }),
  });
  const title = `${workload.name}, 1 Gbit/s`;
  recordTimes(title, times);
  record(`${title}: ropkg / curl -Z`, times.ropkg / times['curl -Z'], 'x', { atMost: 1.1 });
  record(`${title}: pacman / ropkg`, times.pacman / times.ropkg, 'x', { atLeast: 2.5 });
}

/** How near an install comes to a bare download. */
export async function floor(): Promise<void> {
  const workload = debianWorkload('qemu-system-x86');
  await withLink('loopback', async (link) => {
    await withoutDaemon(workload, link);
    await withDaemon(workload, link);
  });
  await withLink('1 Gbit/s', (link) => atGigabit(workload, link));
}

const SLOW_LINKS: LinkName[] = [
  '20 Mbit/s, 1 MB bursts',
  '100 Mbit/s',
  '100 Mbit/s, 1 MB bursts',
  '1 MB/s for each connection',
];

/** All that crosses a slow link, metadata and headers too, against the .deb files of the same packages. */
export async function bytes(): Promise<void> {
  for (const workload of ['git', 'qemu-system-x86'].map((name) => debianWorkload(name))) {
    const debs = (await debFiles(workload.closure)).reduce((sum, file) => sum + statSync(file).size, 0);
    record(`${workload.name}: images`, sizeOf(workload) / 1e6, 'MB');
    record(`${workload.name}: .deb files`, debs / 1e6, 'MB');
    for (const name of SLOW_LINKS)
      await withLink(name, async ({ http, count }) => {
        const moved = count(installCommand(workload, http));
        record(`${workload.name}, ${name}: moved / .deb files`, moved / debs, 'x', { atMost: 1.08 });
      });
  }
}
