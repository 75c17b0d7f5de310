/** Finds and ends the processes of a service. A process is known by its id and its start time, since ids are used again. */
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../base/errors';

const POLL_MS = 25;
/** For the kernel to end a process after SIGKILL. */
export const KILL_PATIENCE_MS = 5000;
/** A service's first command may start the root's daemon, which then serves other programs too, and ends by itself. */
const SHARED_COMMAND = /\/(ropkg|dist\/start\.js|scripts\/from-source\.js)\0--(serve-views|spare)\0/;
const GONE_OR_CLOSED = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM'];

export interface ProcessId {
  pid: number;
  /** In clock ticks since the boot. */
  started: number;
}

export interface Process extends ProcessId {
  parent: number;
  /** It has ended, and its parent has not yet collected its status. */
  isZombie: boolean;
}

function readOfProcess(pid: number, name: string): string {
  return ignoring(GONE_OR_CLOSED, () => readFileSync(`/proc/${pid}/${name}`, 'latin1')) ?? '';
}

export function findProcess(pid: number): Process | undefined {
  const stat = readOfProcess(pid, 'stat');
  if (stat === '') return undefined;
  // The name, in brackets, may hold anything. proc(5) numbers the fields from 1, and the state is the third.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const field = (number: number): number => Number(fields[number - 3]);
  const hasOtherThreads = field(20) > 1;
  return { pid, started: field(22), parent: field(4), isZombie: fields[0] === 'Z' && !hasOtherThreads };
}

export function listProcesses(): Process[] {
  const pids = readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  return pids.flatMap((pid) => findProcess(Number(pid)) ?? []);
}

export function isAlive({ pid, started }: ProcessId): boolean {
  const found = findProcess(pid);
  return found?.started === started && !found.isZombie;
}

/** `variable` is NAME=VALUE. */
export function wasStartedWith({ pid }: ProcessId, variable: string): boolean {
  return readOfProcess(pid, 'environ').split('\0').includes(variable);
}

function isShared({ pid }: ProcessId): boolean {
  return SHARED_COMMAND.test(readOfProcess(pid, 'cmdline'));
}

/** The live processes that `isTop` picks, with all that descend from them. This process is never among them. */
export function processTrees(isTop: (each: Process) => boolean): Process[] {
  const all = listProcesses().filter(({ isZombie }) => !isZombie);
  const found = new Set(all.filter((each) => isTop(each) && !isShared(each)));
  for (const { pid } of found) for (const each of all) if (each.parent === pid && !isShared(each)) found.add(each);
  return [...found].filter(({ pid }) => pid !== process.pid);
}

export function signalProcess(target: ProcessId, signal: NodeJS.Signals): void {
  if (isAlive(target)) ignoring(GONE_OR_CLOSED, () => process.kill(target.pid, signal));
}

/** Resolves to whether the condition came true in time. */
export async function waitUntil(condition: () => boolean, milliseconds: number): Promise<boolean> {
  const deadline = performance.now() + milliseconds;
  while (!condition()) {
    if (performance.now() > deadline) return false;
    await sleep(POLL_MS);
  }
  return true;
}

/**
 * Sends SIGTERM, and after `graceMs` SIGKILL. What a process starts to clean up after itself gets no SIGTERM. Resolves to
 * the processes that even SIGKILL did not end, such as another user's.
 */
export async function endProcesses(find: () => Process[], graceMs: number): Promise<Process[]> {
  const seen = new Map<number, Process>();
  // A child whose parent ends may no longer be in any tree that `find` knows.
  const remaining = (): Process[] => {
    for (const each of find()) seen.set(each.pid, each);
    return [...seen.values()].filter(isAlive);
  };
  for (const each of remaining()) {
    signalProcess(each, 'SIGTERM');
    signalProcess(each, 'SIGCONT');
  }
  if (await waitUntil(() => remaining().length === 0, graceMs)) return [];
  const killAll = (): boolean => {
    const left = remaining();
    for (const each of left) signalProcess(each, 'SIGKILL');
    return left.length === 0;
  };
  await waitUntil(killAll, KILL_PATIENCE_MS);
  return remaining();
}
