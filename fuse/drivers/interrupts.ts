/**
 * Decides whether a signal ends a request that waits, as for a stalled mirror. The kernel asks at every signal, but
 * programs do not expect EINTR from a disk, and in a mapped file it becomes SIGBUS. So the routine ones do not count.
 */
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { ignoring } from '../../base/errors';

const { SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM } = constants.signals;
/** Any signal that ends a process shows as SIGKILL. */
const ENDING = [SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM].reduce(
  (all, signal) => all | (1 << (signal - 1)),
  0,
);

export function wantsToStop(thread: number): boolean {
  const status = ignoring(['ENOENT', 'ESRCH', 'EACCES', 'EPERM'], () =>
    readFileSync(`/proc/${thread}/status`, 'latin1'),
  );
  if (status === undefined) return true;
  const mask = (name: string): number =>
    Number.parseInt(new RegExp(`^${name}:\\s*\\w*(\\w{4})$`, 'm').exec(status)?.[1] ?? '0', 16);
  return ((mask('SigPnd') | mask('ShdPnd')) & ~mask('SigBlk') & ENDING) !== 0;
}
