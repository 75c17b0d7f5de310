/** Calls a daemon. Every call has a deadline. */
import { closeSync } from 'node:fs';
import { debugTimer } from '../../base/debug';
import { ignoring, RopkgError } from '../../base/errors';
import { readIfPresent } from '../../base/fs/files';
import { native } from '../../base/native';
import { peerOf, receive, send } from '../../base/process/messages';
import { fromBytes, toBytes } from '../../base/text/text';
import type { Calls, Failure } from './protocol';

/** After this long, the daemon is sent SIGCONT in case it was stopped. */
const NUDGE_MS = 200;

/** The daemon has gone, or does not answer. */
export class DaemonLost extends RopkgError {
  readonly isSilent: boolean;

  constructor(isSilent: boolean) {
    super('system', isSilent ? 'the daemon does not answer' : 'the daemon has ended');
    this.isSilent = isSilent;
  }
}

export class DaemonConnection {
  readonly #socket: number;
  readonly #patience: number;

  /** `patience` is in milliseconds, for each call. */
  constructor(socket: number, patience: number) {
    this.#socket = socket;
    this.#patience = patience;
  }

  /** Undefined if nobody listens there, or another user does. */
  static to(address: string, patience: number): DaemonConnection | undefined {
    const socket = native().connectToName(address);
    if (socket < 0) return undefined;
    if (peerOf(socket).uid === process.geteuid?.()) return new DaemonConnection(socket, patience);
    closeSync(socket);
    return undefined;
  }

  /** 0 if it is in another namespace of processes. */
  get pid(): number {
    return peerOf(this.#socket).pid;
  }

  async call<Name extends keyof Calls>(
    name: Name,
    given: Calls[Name]['given'],
    fds: number[] = [],
  ): Promise<{ answer: Calls[Name]['answer']; fds: number[] }> {
    const finish = debugTimer('daemon', () => name);
    if (!send(this.#socket, [name, toBytes(JSON.stringify(given))], fds)) throw new DaemonLost(false);
    let reply = await receive(this.#socket, NUDGE_MS);
    if (reply === 'nothing') {
      this.#signal(this.pid, 'SIGCONT');
      reply = await receive(this.#socket, this.#patience - NUDGE_MS);
    }
    finish(typeof reply === 'string' ? reply : (reply.words[0] ?? ''));
    if (typeof reply === 'string') throw new DaemonLost(reply === 'nothing');
    const answer = JSON.parse(fromBytes(reply.words[1] ?? 'null'));
    if (reply.words[0] === 'ok') return { answer, fds: reply.fds };
    const { code, message, hint }: Failure = answer;
    throw new RopkgError(code, message, { hint });
  }

  /** For one that does not answer. Its supervisor is told to stop first, so the next daemon only serves what is running. */
  end(): void {
    const parent = /^PPid:\s*(\d+)/m.exec(readIfPresent(`/proc/${this.pid}/status`) ?? '')?.[1];
    if (readIfPresent(`/proc/${parent}/comm`) === 'ropkg\n') this.#signal(Number(parent), 'SIGTERM');
    this.#signal(this.pid, 'SIGKILL');
  }

  #signal(pid: number, name: NodeJS.Signals): void {
    if (pid > 0) ignoring(['ESRCH', 'EPERM'], () => process.kill(pid, name));
  }

  close(): void {
    closeSync(this.#socket);
  }
}
