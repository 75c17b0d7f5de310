import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf } from '../base/errors';
import { LockFile } from '../base/fs/locks';
import { lazy } from '../base/lazy';
import type { Root } from './root';

const loadFileSystems = lazy<typeof import('../base/fs/file-systems')>(() => require('../base/fs/file-systems'));

/** Every writer comes here first, so a root whose lock files are missing is new, and its file system untried. */
function openLocks(root: Root, name: 'lock' | 'pins', mode: number): LockFile {
  const state = root.makeState();
  if (!['lock', 'pins'].some((each) => existsSync(join(state, each)))) {
    const { ROOT_NEEDS, requireAbilities } = loadFileSystems();
    requireAbilities(state, ROOT_NEEDS);
  }
  return new LockFile(join(state, name), mode);
}

/** Locks between writers. Only the owner can open the file, so no other user can hold a writer up. */
export function writerLocks(root: Root): LockFile {
  return openLocks(root, 'lock', 0o600);
}

/** Runs a short step that adds to the store, switches generations or deletes. One runs at a time. */
export function exclusively<Result>(root: Root, step: () => Result): Result {
  const locks = writerLocks(root);
  try {
    locks.lock('store', 'exclusive');
    return step();
  } finally {
    locks.close();
  }
}

/** Runs a long job, after any other process that does the job of the same name. */
export async function oneAtATime<Result>(root: Root, name: string, job: () => Promise<Result>): Promise<Result> {
  const locks = writerLocks(root);
  try {
    await locks.acquire(`job ${name}`, 'exclusive');
    return await job();
  } finally {
    locks.close();
  }
}

/** gc holds this while it decides and deletes, so no pin is taken between the two. */
export const PIN_GATE = 'gate';

export function pinFile(root: Root): LockFile {
  return openLocks(root, 'pins', 0o644);
}

/** Keeps packages, and their closures, from gc for as long as the descriptor is open, in this process or one that inherits it. */
export class Pins {
  readonly #file: LockFile | undefined;

  /** With `dryRun`, nothing is created in the root. */
  constructor(root: Root, dryRun = false) {
    const existing = (): LockFile => new LockFile(join(root.state, 'pins'));
    for (const open of dryRun ? [existing] : [existing, (): LockFile => pinFile(root)]) {
      try {
        this.#file ??= open();
      } catch (error) {
        // A root that this user cannot write, and that no writer has used, has no gc to guard against.
        if (!['ENOENT', 'EACCES', 'EROFS'].includes(errnoOf(error) ?? '')) throw error;
      }
    }
  }

  get fds(): number[] {
    return this.#file ? [this.#file.fd] : [];
  }

  /** Pin first, then look whether the package is there: gc may be deleting it at this moment. */
  add(fullNames: Iterable<string>): void {
    this.#file?.lock(PIN_GATE, 'shared');
    for (const fullName of fullNames) this.#file?.lock(fullName, 'shared');
    this.#file?.unlock(PIN_GATE);
  }

  release(): void {
    this.#file?.close();
  }
}

export async function withPins<Result>(
  root: Root,
  use: (pins: Pins) => Promise<Result>,
  dryRun = false,
): Promise<Result> {
  const pins = new Pins(root, dryRun);
  try {
    return await use(pins);
  } finally {
    pins.release();
  }
}

export function isHeld(locks: LockFile, name: string): boolean {
  if (!locks.tryLock(name, 'exclusive')) return true;
  locks.unlock(name);
  return false;
}
