/** A copy of those files of Debian's archive that some commands need, so that they can be timed on loopback. */
import { once } from 'node:events';
import { createReadStream, existsSync, renameSync, statSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { dirname, join } from 'node:path';
import { makeFolder, removeTree, temporaryBeside } from '../base/fs/files';
import { debianArchive } from '../debian/archive/debian';
import { StatusError } from '../mirror/transport/request';
import { saveFile } from '../mirror/transport/save';
import { HOST_ARCH } from '../store/names';
import { freePort, SCRATCH } from './shell';

/** In the scratch folder. It holds the archives `debian` and `debian-security`. */
export const COPY = 'debian-copy';

function realArchives(suite: string): Map<string, string | undefined> {
  const { sources } = debianArchive(HOST_ARCH, { name: suite }, () => suite);
  return new Map([
    ['debian', sources.find((source) => source.suite === suite)?.uri],
    ['debian-security', sources.find((source) => source.suite === `${suite}-security`)?.uri],
  ]);
}

/** `use` gets an address that serves the archives, and whatever it fetches from there goes into the copy. */
export async function fillCopy(suite: string, use: (address: string) => Promise<void>): Promise<void> {
  const archives = realArchives(suite);
  // The packages never change, and are kept from one run to the next.
  for (const name of archives.keys()) removeTree(join(SCRATCH, COPY, name, 'dists'));
  const send = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const [, archive = '', ...parts] = new URL(request.url ?? '', 'http://any').pathname.split('/');
    const file = join(SCRATCH, COPY, archive, ...parts.map(decodeURIComponent));
    if (!existsSync(file)) {
      const temporary = temporaryBeside(file);
      makeFolder(dirname(file));
      await saveFile({ url: new URL(parts.join('/'), archives.get(archive)), limit: 2 ** 30 }, temporary);
      renameSync(temporary, file);
    }
    createReadStream(file).pipe(response.writeHead(200, { 'content-length': statSync(file).size }));
  };
  const server = createServer((request, response) => {
    send(request, response).catch((error: unknown) =>
      response.writeHead(error instanceof StatusError ? error.status : 502, { 'content-length': 0 }).end(),
    );
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  try {
    await use(`http://127.0.0.1:${port}`);
  } finally {
    server.close();
    server.closeAllConnections();
  }
}
