import { readFileSync } from 'node:fs';
import { eventually } from './cli';

/** The daemon under a supervisor, if it has one at this moment. */
export function childOf(supervisor) {
  return Number.parseInt(readFileSync(`/proc/${supervisor}/task/${supervisor}/children`, 'utf8'), 10) || undefined;
}

export function parentOf(pid) {
  return Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
}

/** Kills the daemon, and returns when the supervisor has started the next. */
export async function killDaemon(supervisor, signal = 'SIGKILL') {
  let pid;
  await eventually(() => (pid = childOf(supervisor)), 'a daemon');
  process.kill(pid, signal);
  await eventually(() => (childOf(supervisor) ?? pid) !== pid, 'the next daemon');
}
