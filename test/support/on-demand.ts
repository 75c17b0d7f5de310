/** Mirrors that convert on demand, the archive that they read, and their workers. */
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { keyOfWish, pathOfWish } from '../../mirror/format/debian-offer';
import {
  chunksPath,
  imagePath,
  metaPath,
  parseIndex,
  parseMeta,
  shardSchema,
  splitIndex,
} from '../../mirror/format/schema';
import { HOST_ARCH } from '../../store/names';
import { eventually, scratch, start, TestRoot } from './cli';
import { fetchRaw } from './exported';
import { deadAddress } from './server';

export async function startRedis(t) {
  const { port } = new URL(await deadAddress());
  const redis = start(['redis-server', '--bind', '127.0.0.1', '--port', port, '--save', ''], { cwd: scratch() });
  t.teardown(() => redis.stop());
  await eventually(() => redis.seen.stdout.includes('Ready to accept'), 'Redis');
  return `redis://127.0.0.1:${port}`;
}

export function rootWith(env, path = undefined) {
  const root = new TestRoot(path);
  root.env = { ...env, ROPKG_DAEMON: '0' };
  return root;
}

/** Serves an `Archive` over HTTP. `hold` keeps a package's file back until its result is called; `failing` ones get 500. */
export async function serveArchive(t, archive) {
  const fetched = [];
  const failing = new Set();
  const gates = new Map();
  const server = createServer(async (request, response) => {
    const path = decodeURIComponent(request.url);
    const name = /([^/_]+)_[^/]+\.deb$/.exec(path)?.[1];
    const file = join(archive.env.ROPKG_DEBIAN_MIRROR, path);
    if (name) fetched.push(name);
    await gates.get(name);
    if (failing.has(name)) response.writeHead(500).end();
    else if (existsSync(file)) response.end(readFileSync(file));
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const hold = (name) => {
    let release = () => {};
    gates.set(name, new Promise((resolve) => (release = resolve)));
    return release;
  };
  return { env: { ...archive.env, ROPKG_DEBIAN_MIRROR: url, ROPKG_DEBIAN_SECURITY: url }, fetched, failing, hold };
}

/** `read` gives the bytes at a path of a repository, or undefined. */
async function readRepository(read) {
  const index = parseIndex(splitIndex(await read('index')).body);
  const entries = [];
  for (const ref of index.shards) entries.push(...parseMeta('a list', shardSchema, await read(metaPath(ref))).packages);
  const hasMark = (entry, wish) =>
    entry.marks?.some((mark) => mark.state === index.debian.state && mark.wish === keyOfWish(wish));
  return {
    index,
    entries,
    names: entries.map(({ name }) => name).sort(),
    marked: (name, wish = {}) => entries.find((entry) => hasMark(entry, { name, ...wish })),
    /** The files that the index names and that cannot be had. */
    async missing() {
      const paths = entries.flatMap(({ fullName, bundle }) => [
        imagePath(fullName),
        chunksPath(fullName),
        metaPath(bundle),
      ]);
      const missing = [];
      for (const path of paths) if (!(await read(path))) missing.push(path);
      return missing;
    },
  };
}

export function readFolder(folder) {
  return readRepository((path) => (existsSync(join(folder, path)) ? readFileSync(join(folder, path)) : undefined));
}

export function childrenOf(pid) {
  const lists = readdirSync(`/proc/${pid}/task`).map((task) =>
    readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8'),
  );
  return lists.join(' ').match(/\d+/g)?.map(Number) ?? [];
}

export async function startMirror(t, root, suite, ...flags) {
  const server = await root.serve(t, ['export', '--listen', '127.0.0.1:0', '--debian', suite, ...flags]);
  const askOnce = async (name, wish = {}) => {
    const { status, headers, body } = await fetchRaw(server.at, `/${pathOfWish({ name, ...wish }, HOST_ARCH)}`);
    return { status, retryAfter: headers['retry-after'], ...JSON.parse(body.toString()) };
  };
  const ask = async (name, wish = {}) => {
    for (;;) {
      const answer = await askOnce(name, wish);
      if (answer.status !== 202) return answer;
    }
  };
  const read = async (path) => {
    const { status, body } = await fetchRaw(server.at, `/${path}`);
    return status === 200 ? body : undefined;
  };
  const metric = async (name) => {
    const line = String(await read('metrics'))
      .split('\n')
      .find((each) => each.startsWith(`${name} `));
    return Number(line?.split(' ').at(-1));
  };
  const logged = (pattern) =>
    server.seen.stderr
      .split('\n')
      .slice(0, -1)
      .flatMap((line) => pattern.exec(JSON.parse(line).message)?.[1] ?? []);
  return {
    ...server,
    askOnce,
    ask,
    read,
    metric,
    logged,
    repository: () => readRepository(read),
    /** The full names of all conversions so far. The log may be a moment behind the answers. */
    async converted() {
      const count = await metric('ropkg_debian_converted_total');
      await eventually(() => logged(/^converted (.*)/).length >= count, 'the log');
      return logged(/^converted (.*)/);
    },
  };
}

export async function startWorker(t, root, queue) {
  const worker = root.start(['worker', '--queue', queue]);
  // A worker that is asked to stop waits for Redis, which may have gone by then.
  t.teardown(() => worker.stop('SIGKILL'));
  await worker.firstLine();
  return worker;
}
