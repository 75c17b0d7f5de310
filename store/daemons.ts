/** How commands find the daemons that serve a root: each keeps a socket, and a note of its mount point, in one folder. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, ignoring } from '../base/errors';
import type { Report } from '../base/events';
import { listIfPresent, makeFolder, readIfPresent, removeFile, uniqueSuffix } from '../base/fs/files';
import type { Supervisor } from '../base/process/supervisor';
import type { Root } from './root';

const ANSWER_TIMEOUT = 10_000;

/** A socket's address holds 107 bytes, which a root's path may exceed; a descriptor of the folder is short. */
function address(folderFd: number, name: string): string {
  return `/proc/self/fd/${folderFd}/${name}`;
}

/**
 * Calls `refresh` whenever a command has changed the root. Returns the function that ends this. With a supervisor to hold
 * the socket, a command that comes between two daemons waits for the second.
 */
export async function announceDaemon(
  root: Root,
  mountPoint: string,
  refresh: () => Promise<void>,
  supervisor?: Supervisor,
): Promise<() => void> {
  const folderFd = openSync(makeFolder(root.daemons), 'r');
  const kept = supervisor?.find('announcement');
  const id = kept?.text ?? uniqueSuffix();
  const server = process.getBuiltinModule('node:net').createServer((socket) => {
    // EPIPE or ECONNRESET: the command that asked has stopped waiting.
    socket.on('error', () => {});
    refresh().then(
      () => socket.end('refreshed\n'),
      () => socket.destroy(),
    );
  });
  const where = kept ? { fd: kept.fds[0] } : { path: address(folderFd, `${id}.sock`) };
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(where, resolve));
  if (!kept) writeFileSync(join(root.daemons, `${id}.mount`), mountPoint);
  // Node has no public way to a server's descriptor.
  supervisor?.keep('announcement', [(server as unknown as { _handle: { fd: number } })._handle.fd], id);
  return (): void => {
    // At a shutdown the disk may be read-only already. The next command clears up.
    for (const ending of ['mount', 'sock'])
      ignoring(['EROFS'], () => removeFile(join(root.daemons, `${id}.${ending}`)));
    server.close();
    closeSync(folderFd);
  };
}

/** Where daemons say that they serve this root. One may be dead, or in another mount namespace. */
export function announcedMountPoints(root: Root): string[] {
  const notes = listIfPresent(root.daemons).filter((file) => file.endsWith('.mount'));
  return notes.flatMap((file) => readIfPresent(join(root.daemons, file)) || []);
}

function tell(root: Root, folderFd: number, file: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = process
      .getBuiltinModule('node:net')
      .connect(address(folderFd, file))
      .setTimeout(ANSWER_TIMEOUT, () => socket.destroy());
    socket.on('data', () => resolve(true)).on('close', () => resolve(false));
    socket.on('error', (error) => {
      if (errnoOf(error) === 'ECONNREFUSED') {
        for (const each of [file, file.replace(/sock$/, 'mount')]) removeFile(join(root.daemons, each));
      }
      resolve(['ECONNREFUSED', 'ENOENT', 'ECONNRESET'].includes(errnoOf(error) ?? ''));
    });
  });
}

/** Returns when every live mount shows the root as it is now. */
export async function notifyDaemons(root: Root, report: Report): Promise<void> {
  const sockets = listIfPresent(root.daemons).filter((file) => file.endsWith('.sock'));
  if (sockets.length === 0) return;
  const folderFd = openSync(root.daemons, 'r');
  const answers = await Promise.all(sockets.map((file) => tell(root, folderFd, file)));
  closeSync(folderFd);
  if (answers.includes(false))
    report({ type: 'warning', message: 'a daemon did not answer; its mount may lag until it does' });
}
