import { closeSync, constants, openSync } from 'node:fs';
import { debug, debugTimer } from '../debug';
import { RopkgError } from '../errors';
import { type Report, silent } from '../events';
import { quickHash } from '../hash';
import { lazy } from '../lazy';
import { checked, native } from '../native';
import { READ_NOW } from './files';
import { creating } from './umask';

const loadLockHolders = lazy<typeof import('./lock-holders')>(() => require('./lock-holders'));
const loadFileSystems = lazy<typeof import('./file-systems')>(() => require('./file-systems'));

const TYPES = { shared: 1, exclusive: 2 } as const;
const EAGAIN = -11;
/** ENOLCK, as from NFS without its lock service; ENOSYS, as from Lustre without `flock`; and EOPNOTSUPP. */
const NO_LOCKS = [-37, -38, -95];

/** In milliseconds. */
const LONGEST_PAUSE = 20;
const QUIET_WAIT = 2000;
/** Whoever can read the file can take a shared lock and keep it, so a writer waits only this long for those. */
const WAIT_FOR_READERS = 5000;

let reportWait: Report = silent;

/** Says where a long wait for a lock is announced. */
export function reportLockWaits(report: Report): void {
  reportWait = report;
}

export type LockType = keyof typeof TYPES;

/**
 * Any number of named locks on one empty file: each name locks the byte at its hash. They take no disk space, and the
 * kernel drops them when the holder ends, however it ends.
 */
export class LockFile {
  readonly fd: number;
  readonly #path: string;

  /** With no `mode`, the file must exist and only shared locks can be taken. */
  constructor(path: string, mode?: number) {
    this.#path = path;
    const flags = mode === undefined ? READ_NOW : constants.O_RDWR | constants.O_CREAT;
    this.fd = creating(path, () => openSync(path, flags | constants.O_NOFOLLOW, mode));
  }

  lock(name: string, type: LockType): void {
    const finish = debugTimer('lock', () => this.#describe(name, type));
    for (const pause of this.#pauses(name, type)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
    finish('taken');
  }

  tryLock(name: string, type: LockType): boolean {
    const isTaken = this.#attempt(name, type);
    debug('lock', () => `${this.#describe(name, type)}: ${isTaken ? 'taken' : 'held by another'}`);
    return isTaken;
  }

  /** Waits for a lock that may be held for long, and keeps the event loop running meanwhile. */
  async acquire(name: string, type: LockType): Promise<void> {
    if (this.tryLock(name, type)) return;
    const finish = debugTimer('lock', () => this.#describe(name, type));
    for (const pause of this.#pauses(name, type)) await new Promise((resolve) => setTimeout(resolve, pause));
    finish('taken');
  }

  unlock(name: string): void {
    checked(native().lockByte(this.fd, quickHash(name), 0), 'fcntl', this.#path);
  }

  close(): void {
    closeSync(this.fd);
  }

  holdersOf(name: string): string {
    const { describeHolders } = loadLockHolders();
    return describeHolders(this.fd, quickHash(name));
  }

  /** Tries until the lock is taken, and yields how long to pause between tries. */
  *#pauses(name: string, type: LockType): Generator<number> {
    let waited = 0;
    let waitedForReaders = 0;
    let hasTold = false;
    for (let pause = 1; !this.#attempt(name, type); pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      if (waited >= QUIET_WAIT && !hasTold) {
        reportWait({ type: 'note', message: `Waiting for ${this.#path}, which is locked by ${this.holdersOf(name)}` });
        hasTold = true;
      }
      waitedForReaders = type === 'exclusive' && this.#hasNoWriter(name) ? waitedForReaders + pause : 0;
      if (waitedForReaders > WAIT_FOR_READERS)
        throw new RopkgError('busy', `${this.#path} is kept locked by ${this.holdersOf(name)}`, {
          hint: 'end that process, or try again later.',
        });
      waited += pause;
      yield pause;
    }
  }

  #hasNoWriter(name: string): boolean {
    if (!this.#attempt(name, 'shared')) return false;
    this.unlock(name);
    return true;
  }

  #attempt(name: string, type: LockType): boolean {
    const result = native().lockByte(this.fd, quickHash(name), TYPES[type]);
    if (NO_LOCKS.includes(result)) {
      const { unfitFileSystem } = loadFileSystems();
      throw unfitFileSystem(this.#path, 'has no working locks');
    }
    return result !== EAGAIN && checked(result, 'fcntl', this.#path) === 0;
  }

  #describe(name: string, type: LockType): string {
    return `${type} ${JSON.stringify(name)} in ${this.#path}`;
  }
}
