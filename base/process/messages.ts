/** Messages between ropkg's own processes: words, which are byte strings, and descriptors. See base/native/message.h. */
import { closeSync } from 'node:fs';
import { checked, native } from '../native';

const EAGAIN = -11;
const ECONNRESET = -104;
const EPIPE = -32;

export interface Message {
  words: string[];
  /** The receiver owns them. */
  fds: number[];
}

export interface Peer {
  pid: number;
  uid: number;
}

/** Returns false if the other end has gone. */
export function send(socket: number, words: readonly string[], fds: readonly number[] = []): boolean {
  const result = native().sendMessage(socket, Buffer.from(words.length ? `${words.join('\0')}\0` : '', 'latin1'), fds);
  return result !== EPIPE && result !== ECONNRESET && checked(result, 'sendmsg') === 0;
}

/** On a socket that blocks, this waits. */
export function receiveNow(socket: number): Message | 'nothing' | 'closed' {
  const fds: number[] = [];
  const result = native().receiveMessage(socket, fds);
  if (typeof result === 'string') return { words: result.split('\0').slice(0, -1), fds };
  if (result === EAGAIN) return 'nothing';
  if (result !== EPIPE && result !== ECONNRESET) checked(result, 'recvmsg');
  return 'closed';
}

export async function receive(socket: number, milliseconds: number): Promise<Message | 'nothing' | 'closed'> {
  await new Promise<void>((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      native().unwatch(watcher);
      resolve();
    };
    const watcher = native().watch(socket, finish);
    const timer = setTimeout(finish, milliseconds);
  });
  return receiveNow(socket);
}

export function peerOf(socket: number): Peer {
  const ids = new Uint32Array(3);
  checked(native().peerOf(socket, ids), 'getsockopt');
  return { pid: ids[0] as number, uid: ids[1] as number };
}

export function closeAll(fds: Iterable<number>): void {
  for (const fd of fds) closeSync(fd);
}
