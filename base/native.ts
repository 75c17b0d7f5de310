import { getSystemErrorMap } from 'node:util';
import { lazyAddon } from './addon';

/** The system calls that Node lacks; see base/native/. A negative number is an errno. */
interface SystemAddon {
  lockByte(fd: number, offset: number, type: 0 | 1 | 2): number;
  syncFileSystem(fd: number): number;
  mountFuse(source: string, directory: string, options: string): number;
  detachMount(directory: string): number;
  readNow(fd: number, buffer: Buffer, microseconds: number): number;
  sendRange(socket: number, fd: number, offset: number, length: number): number;
  watch(fd: number, callback: () => void): object;
  unwatch(watcher: object): void;
  hashCreate(algorithm: number): object;
  hashRange(hash: object, fd: number, start: number, end: number): Promise<number>;
  hashDigest(hash: object): string;
  startProcess(argv: string[], environment: string[], fds: number[], directory: string): number;
  openProcess(pid: number): number;
  reapProcess(pid: number): number;
  adoptOrphans(): number;
  socketPair(fds: Int32Array, forMessages: boolean): number;
  receiveFd(socket: number): number;
  listenOnName(name: string): number;
  connectToName(name: string): number;
  claimListener(fd: number): number;
  acceptPeer(listener: number): number;
  peerOf(socket: number, ids: Uint32Array): number;
  sendMessage(socket: number, bytes: Buffer, fds: readonly number[]): number;
  receiveMessage(socket: number, fds: number[]): string | number;
  awaitPeer(socket: number, forWriting: boolean, milliseconds: number): number;
  closeOnExec(fd: number): number;
  copyDescriptor(from: number, to: number): number;
  dieWithPeer(socket: number): number;
  createMemory(): number;
  mapMemory(fd: number, size: number): ArrayBuffer | number;
  mountsChanged(mountinfo: number): number;
}

export const native: () => SystemAddon = lazyAddon('system');

/** Turns a negative errno into the kind of error that node:fs throws. */
export function checked(result: number, syscall: string, path?: string): number {
  if (result >= 0) return result;
  const [code, text] = getSystemErrorMap().get(result) ?? ['UNKNOWN', `error ${-result}`];
  throw Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, syscall, path });
}

export function socketPair(kind: 'stream' | 'messages' = 'stream'): { ours: number; theirs: number } {
  const fds = new Int32Array(2);
  checked(native().socketPair(fds, kind === 'messages'), 'socketpair');
  return { ours: fds[0] as number, theirs: fds[1] as number };
}
