/** Sends a part of a file as the body of a reply. Without TLS, the kernel copies it from the page cache by itself. */
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { readAt } from '../../base/fs/files';
import { native } from '../../base/native';

/** For one client, before the others get their turn. */
const TURN = 4 * 1024 * 1024;
/** Through Node. Such a write also tells when a full socket has room again, which sendfile cannot. */
const PIECE = { withTls: 256 * 1024, besideSendfile: 16 * 1024 };

const bypassed = new WeakMap<Socket, number>();

/** Node's own count misses what sendfile has sent. */
export function bytesSent(socket: Socket): number {
  return (socket.bytesWritten ?? 0) + (bypassed.get(socket) ?? 0);
}

function plainDescriptor(socket: Socket | null): number | undefined {
  const fd = (socket as { _handle?: { fd?: number } } | null)?._handle?.fd ?? -1;
  return socket && !('encrypted' in socket) && fd >= 0 && socket.writableLength === 0 ? fd : undefined;
}

/** Resolves once the socket has taken the bytes, or is gone. */
function write(response: ServerResponse, bytes: Buffer): Promise<void> {
  const { socket } = response.req;
  return new Promise((resolve) => {
    const done = (): void => {
      socket.off('close', done);
      setImmediate(resolve);
    };
    socket.on('close', done);
    response.write(bytes, done);
  });
}

export async function sendBody(response: ServerResponse, fd: number, start: number, end: number): Promise<void> {
  const { socket } = response.req;
  for (let at = start; at < end && !socket.destroyed; ) {
    const size = 'encrypted' in socket ? PIECE.withTls : PIECE.besideSendfile;
    const bytes = readAt(fd, at, Math.min(size, end - at));
    if (bytes.length === 0) throw new Error('the file has shrunk');
    at += bytes.length;
    // The first write carries the head.
    if (at < end) await write(response, bytes);
    else response.end(bytes);
    const target = at < end - size ? plainDescriptor(response.socket) : undefined;
    if (target === undefined) continue;
    // A full or broken socket is the next write's to deal with.
    const count = Math.max(0, native().sendRange(target, fd, at, Math.min(TURN, end - size - at)));
    bypassed.set(socket, (bypassed.get(socket) ?? 0) + count);
    at += count;
  }
}
