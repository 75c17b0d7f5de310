/** A cache for an archive, behind a proxy that sees every request and can spoil it. */
import { createServer, request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { listIfPresent, removeTree } from '../../base/fs/files';
import { scratch, TestRoot } from './cli';
import { person, projectText } from './lock-world';
import { writeTree } from './release/inputs';
import { listen } from './server';

/** `fault` sees each request first, and returns true if it has dealt with it. `restart` has the server read the archive again. */
export async function startCache(t, archive, ...flags) {
  const root = new TestRoot();
  root.env = { ...archive.env };
  let server: Awaited<ReturnType<TestRoot['serve']>> | undefined;
  const restart = async () => {
    await server?.stop();
    forgetIndexes(root);
    server = await root.serve(t, ['export', '--debian', archive.name, '--listen', '127.0.0.1:0', ...flags]);
  };
  await restart();
  const cache = { root, restart, key: await root.key(), url: '', log: [], fault: undefined, env: {} };
  const proxy = createServer((request, response) => {
    const path = request.url;
    cache.log.push(path);
    if (cache.fault?.({ path, request, response })) return;
    const pass = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    httpRequest(new URL(path, server.at), { headers: request.headers, agent: false }, pass)
      .on('error', () => response.destroy())
      .end();
  });
  cache.url = await listen(t, proxy);
  // On a busy machine, a server can be silent for seconds.
  cache.env = { ROPKG_CACHE_URL: cache.url, ROPKG_CACHE_KEY: cache.key, ROPKG_CACHE_TIMEOUT: '60' };
  return cache;
}

const indexFolders = (root) =>
  listIfPresent(join(root.cache, 'debian'))
    .filter((name) => name.startsWith('apt-'))
    .map((name) => join(root.cache, 'debian', name));

export const hasReadIndexes = (root) => indexFolders(root).length > 0;

/** As if a day had passed. */
export function forgetIndexes(root) {
  for (const folder of indexFolders(root)) removeTree(folder);
}

/** Someone with an empty root, in a new project of the archive's suite. */
export function newcomer(archive, env = {}, names = []) {
  const folder = scratch();
  writeTree(folder, { 'ropkg.toml': projectText(archive.name, names) });
  return { ...person(archive, folder, env), folder };
}
