import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { Root } from '../store/root';
import { peakMegabytes, race, record, recordTimes } from './measure';
import { type Argv, fresh, preparedLater, residentPeak, ropkg, run, SCRATCH, startService, warmDaemon } from './shell';
import { standInMaker } from './whole-suite';

const WORDS = ['json', 'text editor', 'lib', 'e', 'python3', 'no-such-thing', 'perl module for', 'x'];

/** With binary caches and plain lists, as on an installed Debian. A container's settings make it many times slower. */
function aptCache(): string[] {
  const folder = fresh('apt-cache');
  const lists = makeFolder(join(folder, 'lists'));
  const unpack = `for file in $(apt-get indextargets --format '$(FILENAME)'); do
    /usr/lib/apt/apt-helper cat-file "$file" >"$0/$(basename "$file" .lz4)"; done`;
  run(['sh', '-ec', unpack, lists]);
  const settings = [
    `Dir::Cache::pkgcache=${folder}/a`,
    `Dir::Cache::srcpkgcache=${folder}/b`,
    `Dir::State::lists=${lists}`,
  ];
  return ['apt-cache', ...settings.flatMap((setting) => ['-o', setting])];
}

async function fill(root: Root, listing: string): Promise<void> {
  const add = await standInMaker(root);
  for (const [, name = '', summary = ''] of listing.matchAll(/^(\S+) - (.*)$/gm)) await add(name, summary);
}

async function timeRequests(server: string, count: number): Promise<number[]> {
  const agent = new Agent({ keepAlive: true });
  const times: number[] = [];
  for (let i = 0; i < count; i++) {
    const start = performance.now();
    const url = `${server}/api/v1/search?q=${encodeURIComponent(WORDS[i % WORDS.length] as string)}`;
    await new Promise((resolve, reject) =>
      get(url, { agent }, (reply) =>
        reply.statusCode === 200 ? reply.resume().on('end', resolve) : reject(new Error(`status ${reply.statusCode}`)),
      ).on('error', reject),
    );
    times.push(performance.now() - start);
  }
  agent.destroy();
  return times.sort((a, b) => a - b);
}

/** Waits until the daemon has replaced the spare process that the last turn used. */
function settled(argv: Argv): Argv {
  run(['sleep', '0.5']);
  return argv;
}

/** With the host's sources, and so with the time that their mirror takes. */
async function firstProvides(): Promise<void> {
  const inRoot = (root: string, ...args: string[]): Argv => [
    'env',
    '-u',
    'ROPKG_DEBIAN_CACHE',
    'ROPKG_DAEMON=0',
    ...ropkg(root, ...args),
  ];
  const afterSearch = (): Argv => {
    const root = fresh('provides');
    run(inRoot(root, 'search', 'ripgrep'));
    return inRoot(root, 'provides', 'rg');
  };
  const times = await race(3, {
    'first, in an empty root': { prepare: () => inRoot(fresh('provides'), 'provides', 'rg') },
    'first, after a search': { prepare: afterSearch },
    'later, for a command': { prepare: () => inRoot(join(SCRATCH, 'provides'), 'provides', 'rg') },
    'later, for a file': { prepare: () => inRoot(join(SCRATCH, 'provides'), 'provides', 'zlib.h') },
  });
  recordTimes('provides', times);
  record('first provides: peak memory', peakMegabytes(afterSearch()), 'MB');
  const bytes = Number.parseInt(run(['du', '--summarize', '--bytes', join(SCRATCH, 'provides')]), 10);
  record("Debian's lists and indexes on disk", bytes / 1e6, 'MB');
}

export async function search(): Promise<void> {
  await firstProvides();
  const apt = aptCache();
  const listing = run([...apt, 'search', '.']);
  const root = await preparedLater('names', (folder) => fill(new Root(folder), listing));
  const server = await startService(ropkg(root, 'export', '--quiet', '--listen', '127.0.0.1:0'));
  try {
    const url = server.line.split(' ').at(-1) as string;
    const client = fresh('target');
    run(ropkg(client, 'repo', 'add', 'main', url, '--key', run(ropkg(root, 'key')).trim()));
    warmDaemon(client);
    record('packages', JSON.parse(run(['curl', '-sf', `${url}/api/v1/search`])).total, '');
    for (const text of WORDS.slice(0, 2)) {
      const searching = ropkg(client, 'search', '--no-debian', text);
      const times = await race(9, {
        'ropkg, no daemon': { prepare: () => ['env', 'ROPKG_DAEMON=0', ...searching] },
        ropkg: { prepare: () => settled(searching) },
        'apt-cache': { prepare: () => settled([...apt, 'search', ...text.split(' ')]) },
        "apt-cache, host's settings": { prepare: () => ['apt-cache', 'search', ...text.split(' ')], rounds: 1 },
      });
      recordTimes(`search ${text}`, times);
      record(`search ${text}: apt-cache / ropkg`, times['apt-cache'] / times.ropkg, 'x', { atLeast: 3 });
    }
    const times = await timeRequests(url, 2000);
    record('API search: median', times[1000] as number, 'ms');
    record('API search: 99th percentile', times[1980] as number, 'ms', { atMost: 20 });
    record("export's peak memory", residentPeak(server), 'MB', { atMost: 200 });
    // Any change to the store's folder makes it publish again.
    run(['touch', new Root(root).images]);
    await timeRequests(url, 1);
    record("export's peak memory, after a change to the store", residentPeak(server), 'MB', { atMost: 200 });
    run(ropkg(client, 'daemon', 'stop'));
  } finally {
    await server.stop();
  }
}
