/**
 * A daemon's end of its supervisor, sandbox/front/supervise.c. What a daemon keeps there outlives it: if it dies, the
 * next one is started with the same arguments, and finds those things.
 */
import { closeSync, openSync } from 'node:fs';
import { native } from '../native';
import { fromBytes, toBytes } from '../text/text';
import { type Message, receiveNow, send } from './messages';

/** For a supervisor that has been stopped. The daemon serves on without it. */
const PATIENCE_MS = 1000;

export interface Kept {
  text: string;
  fds: number[];
}

export class Supervisor {
  /** An earlier daemon has served the mount. */
  readonly isResuming: boolean;
  /** A signal has asked an earlier daemon to stop. */
  readonly isStopping: boolean;
  readonly #socket: number | undefined;
  readonly #kept = new Map<string, Kept>();

  /** In a process that has no supervisor, it keeps nothing. */
  constructor() {
    const socket = process.env.ROPKG_SUPERVISOR;
    delete process.env.ROPKG_SUPERVISOR;
    this.#socket = socket === undefined ? undefined : Number(socket);
    // A child that inherited the socket would hide this process's death.
    if (this.#socket !== undefined) native().closeOnExec(this.#socket);
    let message = this.#next();
    for (; message?.words[0] === 'keep'; message = this.#next())
      this.#kept.set(fromBytes(message.words[1] ?? ''), { text: fromBytes(message.words[2] ?? ''), fds: message.fds });
    this.isResuming = this.#kept.size > 0;
    this.isStopping = message?.words[0] === 'stop';
  }

  /** What an earlier daemon has kept under this name. The caller owns the descriptors. */
  find(name: string): Kept | undefined {
    return this.#kept.get(name);
  }

  /** The same for all names that start with `prefix`, by the rest of the name. */
  findAll(prefix: string): Map<string, Kept> {
    const found = [...this.#kept].filter(([name]) => name.startsWith(prefix));
    return new Map(found.map(([name, kept]) => [name.slice(prefix.length), kept]));
  }

  keep(name: string, fds: number[], text = ''): void {
    this.#tell(['keep', name, text], fds);
  }

  drop(name: string): void {
    this.#tell(['drop', name]);
  }

  /** Takes the paths in a folder out of the next daemon's variables. It would wait for itself if it read from its mount. */
  avoidFolder(folder: string): void {
    const isInside = (path: string): boolean => `${path}/`.startsWith(`${folder}/`);
    for (const [name, value = ''] of Object.entries(process.env)) {
      const paths = value.split(':');
      if (paths.some(isInside)) this.#tell(['variable', name, paths.filter((path) => !isInside(path)).join(':')]);
    }
  }

  /** Returns when the supervisor has let go of what was dropped, or after a second. */
  waitUntilDone(): void {
    this.#tell(['done?']);
    if (this.#socket !== undefined && native().awaitPeer(this.#socket, false, PATIENCE_MS) > 0)
      receiveNow(this.#socket);
  }

  /** The daemon serves. Deaths before this count more towards giving up. */
  ready(): void {
    this.#tell(['ready']);
  }

  /** Drops everything, so that the daemon's end is the supervisor's too. */
  finish(): void {
    this.#tell(['drop']);
  }

  /** Ends this daemon. The next is the one of the ropkg whose front is at `program`. */
  restartAs(program: string): never {
    this.#tell(['restart', program]);
    process.exit(0);
  }

  /** Whoever started the daemon sees it end, while it serves on. */
  goToBackground(): void {
    this.#tell(['background']);
    for (const fd of [0, 1, 2]) {
      closeSync(fd);
      openSync('/dev/null', 'r+');
    }
  }

  /** Calls back if the supervisor is killed. */
  onLost(callback: () => void): void {
    if (this.#socket === undefined) return;
    const socket = this.#socket;
    const watcher = native().watch(socket, () => {
      if (receiveNow(socket) !== 'closed') return;
      native().unwatch(watcher);
      callback();
    });
  }

  #next(): Message | undefined {
    const message = this.#socket === undefined ? 'closed' : receiveNow(this.#socket);
    return typeof message === 'string' ? undefined : message;
  }

  #tell(words: string[], fds: number[] = []): void {
    if (this.#socket !== undefined && native().awaitPeer(this.#socket, true, PATIENCE_MS) !== 0)
      send(this.#socket, words.map(toBytes), fds);
  }
}
