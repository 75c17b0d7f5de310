/** `add` into an empty root with a cache, warm and cold, against apt and a local import. Debian's archive is on loopback too. */
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { removeTree } from '../base/fs/files';
import { debianKeyring } from '../debian/archive/debian';
import { DEFAULT_SUITE as SUITE } from '../debian/archive/usual-suite';
import { COPY, fillCopy } from './debian-copy';
import { race, record, recordTimes, timeOnce } from './measure';
import { startNginx } from './nginx';
import { type Argv, fresh, preparedLater, ropkg, run, SCRATCH, type Service, startService } from './shell';

/** With the number of rounds for all but the warm cache, whose short times need more. */
const PACKAGES = { ripgrep: 3, 'qemu-system-x86': 2 };
const WARM_ROUNDS = 9;
const APT_BASE = `apt-base-${SUITE}`;

/** Leaves this process free to serve requests. */
async function runMeanwhile([program = '', ...args]: Argv): Promise<void> {
  await promisify(execFile)(program, args, { maxBuffer: 2 ** 30 });
}

/** The copy of the archive may be older than its Release files allow. */
function sourcesOf(archive: string): string[] {
  const places = [`debian ${SUITE}`, `debian ${SUITE}-updates`, `debian-security ${SUITE}-security`];
  return places.map((place) => `deb [check-valid-until=no] ${archive}/${place} main`);
}

/** The smallest Debian that has apt, with the settings that it ships. */
function makeAptBase(archive: string): Promise<string> {
  return preparedLater(APT_BASE, (folder) => {
    const flags = ['--quiet', '--variant=apt', `--keyring=${debianKeyring()}`];
    return runMeanwhile(['mmdebstrap', ...flags, SUITE, folder, ...sourcesOf(archive)]);
  });
}

/** apt need not fetch what its base has, such as the C library, which is in its favour. */
function aptInstall(archive: string, name: string): Argv {
  const root = fresh('target');
  run(['cp', '-a', `${join(SCRATCH, APT_BASE)}/.`, root]);
  writeFileSync(join(root, 'etc/apt/sources.list'), `${sourcesOf(archive).join('\n')}\n`);
  const script = `apt-get -qq update; apt-get -qq -y --no-install-recommends install ${name}`;
  return ['env', 'DEBIAN_FRONTEND=noninteractive', 'no_proxy=127.0.0.1', 'chroot', root, 'sh', '-ec', script];
}

/** Each root has only its own downloads. */
function withArchive(archive: string, ...variables: string[]): Argv {
  const debian = [`MIRROR=${archive}/debian`, `SECURITY=${archive}/debian-security`, 'CHECK_DATES=0', 'CACHE='];
  return ['env', 'no_proxy=127.0.0.1', ...debian.map((each) => `ROPKG_DEBIAN_${each}`), ...variables];
}

function add(archive: string, name: string, ...variables: string[]): Argv {
  return [...withArchive(archive, ...variables), ...ropkg(fresh('added'), 'add', `${name}/${SUITE}`)];
}

interface CacheServer extends Service {
  /** Those that make a client use it. */
  variables: string[];
}

/** It has read Debian's indexes, and has converted nothing. */
async function startCache(archive: string, folder: string): Promise<CacheServer> {
  const root = fresh(folder);
  const flags = ['--quiet', '--debian', SUITE, '--listen', '127.0.0.1:0'];
  const service = await startService([...withArchive(archive), ...ropkg(root, 'export', ...flags)]);
  const key = run(ropkg(root, 'key')).trim();
  return { ...service, variables: [`ROPKG_CACHE_URL=${service.line.split(' ').at(-1)}`, `ROPKG_CACHE_KEY=${key}`] };
}

/** The client is given no archive, so a run in which it converts for itself fails, and is not timed as the cache's. */
function addFromCache({ variables }: CacheServer, name: string): Argv {
  return add(join(SCRATCH, 'no-archive'), name, ...variables);
}

async function timeColdCache(archive: string, name: string): Promise<number> {
  const cache = await startCache(archive, 'cold-cache');
  try {
    return timeOnce(addFromCache(cache, name));
  } finally {
    await cache.stop();
  }
}

async function timeWarmCache(archive: string, name: string): Promise<number> {
  const cache = await startCache(archive, 'warm-cache');
  try {
    return (await race(WARM_ROUNDS, { warm: { prepare: () => addFromCache(cache, name) } })).warm;
  } finally {
    await cache.stop();
  }
}

async function compare(archive: string, name: string, rounds: number): Promise<void> {
  const contenders = {
    apt: { prepare: (): Argv => aptInstall(archive, name) },
    'no cache': { prepare: (): Argv => add(archive, name) },
    'cold cache': { prepare: () => (): Promise<number> => timeColdCache(archive, name) },
  };
  const times = await race(rounds, contenders, { isWarm: true });
  const warm = await timeWarmCache(archive, name);
  recordTimes(`add ${name}`, { ...times, 'warm cache': warm });
  record(`add ${name}: apt / warm cache`, times.apt / warm, 'x', { atLeast: 10 });
  record(`add ${name}: cold cache / no cache`, times['cold cache'] / times['no cache'], 'x', { atMost: 1.2 });
}

export async function caching(): Promise<void> {
  if (process.geteuid?.() !== 0) return console.log('  not measured: apt needs the superuser to install into a chroot');
  await fillCopy(SUITE, async (archive) => {
    await makeAptBase(archive);
    const names = Object.keys(PACKAGES);
    await runMeanwhile(aptInstall(archive, `--download-only ${names.join(' ')}`));
    const dryRun = ['import', '--dry-run', ...names.map((name) => `${name}/${SUITE}`)];
    await runMeanwhile([...withArchive(archive), ...ropkg(fresh('added'), ...dryRun)]);
  });
  const nginx = await startNginx();
  try {
    for (const [name, rounds] of Object.entries(PACKAGES)) await compare(`${nginx.http}/${COPY}`, name, rounds);
  } finally {
    await nginx.stop();
    for (const folder of ['target', 'added', 'cold-cache', 'warm-cache']) removeTree(join(SCRATCH, folder));
  }
}
