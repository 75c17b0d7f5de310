/** The default driver: speaks the protocol on /dev/fuse, on one thread. */
import { closeSync, write, writevSync } from 'node:fs';
import { constants } from 'node:os';
import { ignoring } from '../../base/errors';
import { native } from '../../base/native';
import type { Change } from '../directory';
import type { Tree } from '../tree';
import { NotReady } from '../waiting';
import type { Session } from './driver';
import { type Answer, Operations } from './operations';
import { forgetEntryNotice, forgetInodeNotice, OUT_HEADER } from './protocol';

const { EAGAIN, EINTR, EIO, ENOENT } = constants.errno;
/** Requests that are served before timers, sockets and finished jobs get their turn. */
const BURST = 64;
/** A reader's next request mostly comes within this many microseconds, and waking from sleep for it takes longer. */
const SPIN = 200;

/** Serves a device that has been mounted. `detach` removes the mount. */
export function serveDevice(tree: Tree, device: number, detach: () => Promise<void>): Session {
  const operations = new Operations(tree);
  const input = Buffer.allocUnsafeSlow(64 * 1024);
  const header = Buffer.alloc(OUT_HEADER);
  let open = true;
  let notifying: Promise<void> = Promise.resolve();
  let onEnd: () => void;
  const ended = new Promise<void>((resolve) => {
    onEnd = resolve;
  });

  function reply(request: Buffer, answer: Answer): void {
    if (answer === undefined || !open) return;
    const parts = typeof answer === 'number' ? [] : answer;
    header.writeUInt32LE(
      parts.reduce((length, part) => length + part.length, OUT_HEADER),
      0,
    );
    header.writeInt32LE(typeof answer === 'number' ? -answer : 0, 4);
    request.copy(header, 8, 8, 16);
    // The program that asked may have been killed, or the mount be gone.
    ignoring(['ENOENT', 'ENODEV', 'EINVAL'], () => writevSync(device, [header, ...parts]));
  }

  function fail(request: Buffer, error: unknown): void {
    tree.pool.logFailure(error);
    reply(request, EIO);
  }

  function serve(request: Buffer): void {
    try {
      reply(request, operations.answer(request));
    } catch (error) {
      if (!(error instanceof NotReady)) return fail(request, error);
      const kept = Buffer.from(request);
      error.ready.then(
        () => serve(kept),
        (cause: unknown) => fail(kept, cause),
      );
    }
  }

  function stop(): void {
    if (!open) return;
    open = false;
    native().unwatch(watcher);
    closeSync(device);
    onEnd();
  }

  const watcher = native().watch(device, () => {
    for (let served = 0; served < BURST; served++) {
      const length = native().readNow(device, input, SPIN);
      if (length === -EAGAIN) return;
      if (length > 0) serve(input.subarray(0, length));
      else if (length !== -EINTR && length !== -ENOENT) return stop();
    }
  });

  /** A notice waits for a directory's lock, whose holder may be waiting for us. So another thread writes it. */
  async function notify(changes: Change[]): Promise<void> {
    for (const { directory, names } of changes) {
      const id = operations.idOf(directory);
      if (id === undefined) continue;
      for (const notice of [...names.map((name) => forgetEntryNotice(id, name)), forgetInodeNotice(id)]) {
        // ENOENT only says that the kernel had not cached the name.
        if (open) await new Promise((resolve) => write(device, notice, resolve));
      }
    }
  }

  return {
    ended,
    invalidate(changes: Change[]): Promise<void> {
      notifying = notifying.then(() => notify(changes));
      return notifying;
    },
    async unmount(): Promise<void> {
      await notifying;
      if (!open) return;
      // The device is closed first: while the helper starts, this thread could not answer a request that it caused.
      stop();
      await detach();
    },
  };
}
