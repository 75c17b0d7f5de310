/**
 * A spare is a ropkg that has started and waits for one call from the front, which saves that call the start of Node. It
 * carries the call out and ends, so no state passes from one call to the next. cmd/spare.ts is its other half.
 */
import { accessSync, closeSync, constants, readFileSync, readlinkSync, statSync } from 'node:fs';
import { errnoOf } from '../../base/errors';
import { native, socketPair } from '../../base/native';
import { closeAll, type Message, send } from '../../base/process/messages';
import { startDetached, withoutCallersVariables } from './starting';

const NAMESPACES = ['mnt', 'net', 'user', 'pid', 'uts'];
const RIGHTS = /^(Uid|Gid|Groups|Cap(Prm|Eff|Amb)|NoNewPrivs|Seccomp\w*|Cpus_allowed):.*/gm;
const LIMITS = /^Max (cpu time|file size|data size|processes|address space) +\S+/gm;
/** Among the fields of /proc/PID/stat that follow the program's name. */
const NICENESS = 16;

/** A kernel may lack a kind of namespace, or security labels. */
function ifSupported(read: () => string): string {
  try {
    return read();
  } catch (error) {
    if (!errnoOf(error)) throw error;
    return String(errnoOf(error));
  }
}

/** All that decides what the process with this folder in /proc may see and do, and that another cannot take on. */
function standingOf(folder: string): string {
  const read = (name: string): string => readFileSync(`${folder}/${name}`, 'latin1');
  const top = statSync(`${folder}/root/`);
  return JSON.stringify([
    read('status').match(RIGHTS),
    read('limits').match(LIMITS),
    read('stat').split(') ').at(-1)?.split(' ')[NICENESS],
    NAMESPACES.map((name) => ifSupported(() => readlinkSync(`${folder}/ns/${name}`))),
    ifSupported(() => read('attr/current')),
    [top.dev, top.ino],
  ]);
}

/** The descriptors are the caller's working folder, and its folder in /proc. */
function canStandIn(fds: number[]): boolean {
  const [cwd = '', folder = ''] = fds.map((fd) => `/proc/self/fd/${fd}`);
  const callers = ifSupported(() => {
    accessSync(cwd, constants.X_OK);
    return standingOf(folder);
  });
  return callers === standingOf('/proc/self');
}

/** The first call that could use a spare makes the daemon keep one from then on. */
export class SpareKeeper {
  /** The socket to the one that waits. */
  #waiting: number | undefined;
  #isClosed = false;
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
  }

  /** Passes the front's call on, with its socket, or tells the front to start Node by itself. */
  answer(front: number, { words, fds }: Message): void {
    // The caller's other descriptors, such as /dev/fd/63, would mean nothing in another process.
    const args = words.slice(2, 2 + Number(words[1]));
    const fits = canStandIn(fds) && !args.some((word) => /\/(dev|proc)\//.test(word));
    const spare = fits ? this.#waiting : undefined;
    if (fits) this.#waiting = undefined;
    const isTaken = spare !== undefined && send(spare, words, [front, ...fds]);
    closeAll(fds);
    if (!isTaken) send(front, []);
    if (spare !== undefined) this.#replaceAtEnd(spare);
    else if (fits) this.#start();
  }

  close(): void {
    this.#isClosed = true;
    if (this.#waiting !== undefined) closeSync(this.#waiting);
    this.#waiting = undefined;
  }

  /** Starting the next one sooner would take a core from the call. */
  #replaceAtEnd(spare: number): void {
    const watcher = native().watch(spare, () => {
      native().unwatch(watcher);
      closeSync(spare);
      this.#start();
    });
  }

  #start(): void {
    if (this.#isClosed || this.#waiting !== undefined) return;
    const { ours, theirs } = socketPair('messages');
    startDetached(['--spare', this.#root], withoutCallersVariables(), 2, theirs);
    this.#waiting = ours;
  }
}
