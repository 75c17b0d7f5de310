/** A daemon's end of the calls in protocol.ts. */
import { closeSync } from 'node:fs';
import { explain, RopkgError } from '../../base/errors';
import { native } from '../../base/native';
import { closeAll, type Message, peerOf, receiveNow, send } from '../../base/process/messages';
import type { Supervisor } from '../../base/process/supervisor';
import { fromBytes, toBytes } from '../../base/text/text';
import { version } from '../../package.json';
import type { Calls, DaemonStatus, Failure } from './protocol';

interface Reply<Answer> {
  answer: Answer;
  fds?: number[] | undefined;
  /** Runs once the answer has been sent. */
  after?: () => void;
}

/** A handler takes the descriptors that it keeps out of the list. */
export type Handlers = {
  [Name in keyof Calls]?: (
    given: Calls[Name]['given'],
    fds: number[],
  ) => Promise<Reply<Calls[Name]['answer']>> | Reply<Calls[Name]['answer']>;
};

export interface ListenerOptions {
  handlers: Handlers;
  /** Answers the front, which asks for a `plan` or a `call` in a form of its own. */
  answerFront?: (socket: number, message: Message) => void;
  /** The last connection has closed. */
  onQuiet?: () => void;
  onFailure(error: unknown): void;
}

export function ownStatus(): Pick<DaemonStatus, 'pid' | 'version' | 'started' | 'memory'> {
  const started = new Date(Date.now() - process.uptime() * 1000).toISOString();
  return { pid: process.pid, version, started, memory: process.memoryUsage.rss() };
}

export function restartHandler(supervisor: Supervisor, mayRestart: () => boolean): NonNullable<Handlers['restart']> {
  return ({ program }) => {
    if (!mayRestart()) throw new RopkgError('conflict', `daemon ${process.pid} has no supervisor to hold its mount`);
    return { answer: null, after: () => supervisor.restartAs(program) };
  };
}

export class Listener {
  connections = 0;
  readonly #options: ListenerOptions;
  #stop: (() => void) | undefined;

  constructor(options: ListenerOptions) {
    this.#options = options;
  }

  get isListening(): boolean {
    return this.#stop !== undefined;
  }

  /** Only this user is answered. */
  listen(listener: number): void {
    native().claimListener(listener);
    const watcher = native().watch(listener, () => {
      const socket = native().acceptPeer(listener);
      if (socket < 0) return;
      if (peerOf(socket).uid === process.geteuid?.()) this.converse(socket, true);
      else closeSync(socket);
    });
    this.#stop = (): void => {
      native().unwatch(watcher);
      closeSync(listener);
    };
  }

  stopListening(): void {
    this.#stop?.();
    this.#stop = undefined;
  }

  /** With `atOnce`, the socket does not block, and is read before it is watched: a front's request is mostly there. */
  converse(socket: number, atOnce = false): void {
    const { answerFront, onQuiet, onFailure } = this.#options;
    let watcher: object | undefined;
    const pause = (): void => {
      if (watcher) native().unwatch(watcher);
      watcher = undefined;
    };
    const resume = (): void => {
      watcher ??= native().watch(socket, hear);
    };
    const hangUp = (): void => {
      pause();
      closeSync(socket);
      if (--this.connections === 0) onQuiet?.();
    };
    const fail = (error: unknown): void => {
      onFailure(error);
      hangUp();
    };
    const hear = (): void => {
      try {
        const message = receiveNow(socket);
        if (message === 'nothing') return resume();
        if (message === 'closed') return hangUp();
        if (['plan', 'call'].includes(message.words[0] as string) && answerFront) {
          answerFront(socket, message);
          return hangUp();
        }
        pause();
        this.#answer(socket, message).then(resume, fail);
      } catch (error) {
        fail(error);
      }
    };
    this.connections++;
    if (atOnce) hear();
    else resume();
  }

  async #answer(socket: number, { words: [name = '', json = 'null'], fds }: Message): Promise<void> {
    const { handlers } = this.#options;
    try {
      const handler = Object.hasOwn(handlers, name) ? handlers[name as keyof Calls] : undefined;
      if (!handler) throw new RopkgError('invalid', `the daemon knows no call ${name}`);
      const reply = await handler(JSON.parse(fromBytes(json)) as never, fds);
      send(socket, ['ok', toBytes(JSON.stringify(reply.answer))], reply.fds);
      reply.after?.();
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      const failure: Failure = { code: cause.code, message: cause.message, hint: cause.hint };
      send(socket, ['error', toBytes(JSON.stringify(failure))]);
    } finally {
      closeAll(fds);
    }
  }
}
