/** The default driver: speaks the protocol on /dev/fuse, on one thread. */
import { closeSync, writevSync } from 'node:fs';
import { constants } from 'node:os';
import { ignoring } from '../../base/errors';
import { native } from '../../base/native';
import type { Supervisor } from '../../base/process/supervisor';
import type { Change } from '../directory';
import type { Tree } from '../tree';
import { NotReady } from '../waiting';
import type { Session } from './driver';
import { wantsToStop } from './interrupts';
import { Journal, REQUEST_COUNT } from './journal';
import { prepareNotices, writeNotices } from './notices';
import { type Answer, Operations } from './operations';
import { forgetEntryNotice, forgetInodeNotice, IN_HEADER, Op, OUT_HEADER } from './protocol';

const { EAGAIN, EINTR, EIO, ENOENT } = constants.errno;
/** Requests that are served before timers, sockets and finished jobs get their turn. */
const BURST = 64;
/** A reader's next request mostly comes within this many microseconds, and waking from sleep for it takes longer. */
const SPIN = 200;
/** The kernel tells only of the first signal that a waiting program gets, so later ones are looked for. */
const SIGNAL_CHECK_MS = 50;
/** These take no reply. To follow one a second time would forget too much. */
const UNANSWERED: number[] = [Op.forget, Op.batchForget, Op.interrupt];
const KEPT_NAME = 'device';

interface Waiting {
  request: Buffer;
  /** Its record in the journal. */
  id: number;
  signalCheck?: NodeJS.Timeout;
}

const uniqueAt = (request: Buffer, at = 8): string => request.toString('latin1', at, at + 8);

/** Serves a device that has been mounted, and lets a supervisor hold it. */
export function serveDevice(tree: Tree, device: number, supervisor?: Supervisor): Session {
  const journal = new Journal();
  journal.set('generation', tree.generation);
  journal.set('storeTime', tree.storeTime);
  supervisor?.keep(KEPT_NAME, [device, journal.fd]);
  return serve(tree, device, journal);
}

/** Carries on where a daemon that died has stopped. `tree` must be new. */
export function resumeDevice(tree: Tree, supervisor: Supervisor): Session | undefined {
  const [device, memory] = supervisor.find(KEPT_NAME)?.fds ?? [];
  if (device === undefined) return undefined;
  const journal = new Journal(memory);
  tree.generation = journal.get('generation');
  tree.storeTime = journal.get('storeTime');
  return serve(tree, device, journal);
}

function serve(tree: Tree, device: number, journal: Journal): Session {
  const operations = new Operations(tree, journal);
  const input = journal.request;
  prepareNotices();
  const header = Buffer.alloc(OUT_HEADER);
  const waiting = new Map<string, Waiting>();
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
    // The program that asked may have been killed, the mount be gone, or an earlier daemon have answered.
    ignoring(['ENOENT', 'ENODEV', 'EINVAL'], () => writevSync(device, [header, ...parts]));
    const waited = waiting.size > 0 ? waiting.get(uniqueAt(request)) : undefined;
    if (!waited) return;
    waiting.delete(uniqueAt(request));
    clearInterval(waited.signalCheck);
    journal.remove(waited.id);
  }

  function fail(request: Buffer, error: unknown): void {
    tree.pool.logFailure(error);
    reply(request, EIO);
  }

  function wait(request: Buffer, { ready }: NotReady): void {
    const unique = uniqueAt(request);
    const kept = waiting.get(unique) ?? {
      request: Buffer.from(request),
      id: journal.add({ ino: 0, parent: 0, text: request.toString('latin1') }, REQUEST_COUNT),
    };
    waiting.set(unique, kept);
    ready.then(
      () => waiting.has(unique) && answer(kept.request),
      (cause: unknown) => waiting.has(unique) && fail(kept.request, cause),
    );
  }

  function interrupt(waited: Waiting | undefined): void {
    if (!waited || waited.signalCheck) return;
    const check = (): void => void (wantsToStop(waited.request.readUInt32LE(32)) && reply(waited.request, EINTR));
    waited.signalCheck = setInterval(check, SIGNAL_CHECK_MS);
    check();
  }

  function answer(request: Buffer): void {
    try {
      if (request.readUInt32LE(4) === Op.interrupt) interrupt(waiting.get(uniqueAt(request, IN_HEADER)));
      else reply(request, operations.answer(request));
    } catch (error) {
      if (error instanceof NotReady) wait(request, error);
      else fail(request, error);
    }
  }

  /** The kernel still waits for the answers to what a dead daemon had taken, and accepts them from us. */
  function answerInherited(): void {
    for (const id of journal.inherited.filter((each) => journal.countOf(each) === REQUEST_COUNT)) {
      const request = Buffer.from(journal.read(id).text, 'latin1');
      waiting.set(uniqueAt(request), { request, id });
    }
    const last = input.subarray(0, input.readUInt32LE(0));
    const isOpen =
      last.length >= IN_HEADER && !UNANSWERED.includes(last.readUInt32LE(4)) && !waiting.has(uniqueAt(last));
    for (const { request } of [...waiting.values()]) answer(request);
    for (const waited of waiting.values()) interrupt(waited);
    if (isOpen) answer(last);
  }

  function stop(): void {
    if (!open) return;
    open = false;
    native().unwatch(watcher);
    for (const { signalCheck } of waiting.values()) clearInterval(signalCheck);
    closeSync(device);
    closeSync(journal.fd);
    onEnd();
  }

  const watcher = native().watch(device, () => {
    for (let served = 0; served < BURST; served++) {
      const length = native().readNow(device, input, SPIN);
      if (length === -EAGAIN) return;
      if (length > 0) answer(input.subarray(0, length));
      else if (length !== -EINTR && length !== -ENOENT) return stop();
    }
  });
  answerInherited();

  async function notify(changes: Change[]): Promise<void> {
    const notices = changes.flatMap(({ directory, names }) => {
      const id = operations.nodes.idOf(directory);
      return id === undefined ? [] : [...names.map((name) => forgetEntryNotice(id, name)), forgetInodeNotice(id)];
    });
    if (open && notices.length > 0) await writeNotices(device, Buffer.concat(notices));
  }

  function invalidate(changes: Change[]): Promise<void> {
    notifying = notifying.then(() => notify(changes)).catch((error: unknown) => tree.pool.logFailure(error));
    return notifying;
  }

  return {
    ended,
    invalidate,
    async refresh(): Promise<void> {
      await invalidate([...(await operations.nodes.catchUp()), ...(await tree.refresh())]);
      journal.set('generation', tree.generation);
      journal.set('storeTime', tree.storeTime);
    },
    close: (): Promise<void> => notifying.then(stop),
  };
}
