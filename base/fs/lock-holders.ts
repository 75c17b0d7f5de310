/** Finds who holds a lock. /proc/locks names no process for locks that belong to an open file, but fdinfo does. */
import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { ignoring } from '../errors';
import { nameOfUser } from '../process/users';

/** The process has ended, or is another user's. */
const UNREADABLE = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM', 'ENAMETOOLONG'];
const MAX_NAMED = 3;

function holds(pid: string, path: string, offset: number): boolean {
  const covers = (fd: string): boolean =>
    readlinkSync(`/proc/${pid}/fd/${fd}`) === path &&
    [...readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'latin1').matchAll(/^lock:.* (\d+) (\d+|EOF)$/gm)].some(
      ([, first, last]) => Number(first) <= offset && (last === 'EOF' || offset <= Number(last)),
    );
  return readdirSync(`/proc/${pid}/fd`).some((fd) => ignoring(UNREADABLE, () => covers(fd)));
}

/** Its arguments are left out, since they may hold secrets. */
function describe(pid: string): string {
  const name = readFileSync(`/proc/${pid}/comm`, 'utf8').trim();
  return `process ${pid} (${name}) of ${nameOfUser(statSync(`/proc/${pid}`).uid)}`;
}

/** The processes that have locked this byte of the file that `fd` is open on. */
export function describeHolders(fd: number, offset: number): string {
  const path = ignoring(UNREADABLE, () => readlinkSync(`/proc/self/fd/${fd}`));
  const pids = path === undefined ? [] : readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  const holders = pids.flatMap(
    (pid) => ignoring(UNREADABLE, () => (holds(pid, path as string, offset) ? describe(pid) : [])) ?? [],
  );
  if (holders.length === 0) return 'a process of another user or container';
  const more = holders.length > MAX_NAMED ? ` and ${holders.length - MAX_NAMED} more` : '';
  return holders.slice(0, MAX_NAMED).join(', ') + more;
}
