import { closeSync, constants, openSync } from 'node:fs';
import { debug, debugTimer } from './debug';
import { quickHash } from './hash';
import { checked, native } from './native';

const TYPES = { shared: 1, exclusive: 2 } as const;
const EAGAIN = -11;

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
    this.fd = openSync(path, mode === undefined ? constants.O_RDONLY : constants.O_RDWR | constants.O_CREAT, mode);
  }

  lock(name: string, type: LockType): void {
    const finish = debugTimer('lock', () => this.#describe(name, type));
    checked(native().lockByte(this.fd, quickHash(name), TYPES[type], true), 'fcntl', this.#path);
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
    while (!this.#attempt(name, type)) await new Promise((resolve) => setTimeout(resolve, 25));
    finish('taken');
  }

  unlock(name: string): void {
    checked(native().lockByte(this.fd, quickHash(name), 0, false), 'fcntl', this.#path);
  }

  close(): void {
    closeSync(this.fd);
  }

  #attempt(name: string, type: LockType): boolean {
    const result = native().lockByte(this.fd, quickHash(name), TYPES[type], false);
    return result !== EAGAIN && checked(result, 'fcntl', this.#path) === 0;
  }

  #describe(name: string, type: LockType): string {
    return `${type} ${JSON.stringify(name)} in ${this.#path}`;
  }
}
