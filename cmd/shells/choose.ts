import { readFileSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { type Dialect, FISH, POSIX } from './dialect';

export type Shell = 'bash' | 'zsh' | 'fish' | 'sh';

/** Takes a name or a path, such as `-zsh` or /bin/zsh-5.9. */
function recognize(program: string | undefined): Shell | undefined {
  const name = /^-?([a-z]+)[-\d.]*$/.exec(basename(program?.trim() ?? ''))?.[1] ?? '';
  if (name === 'bash' || name === 'zsh' || name === 'fish') return name;
  return ['sh', 'dash', 'ash', 'ksh', 'mksh', 'busybox'].includes(name) ? 'sh' : undefined;
}

let callersParent: number | undefined;

/** A spare process is the daemon's child, and stands in for another's. */
export function adoptParent(pid: number): void {
  callersParent = pid;
}

/** The shell that started ropkg, else the user's own. A script's process has the script's name, so its program counts too. */
export function detectShell(): Shell | undefined {
  const parent = `/proc/${callersParent ?? process.ppid}`;
  const hidden = [...UNREACHABLE, 'EPERM', 'ESRCH'];
  return (
    recognize(ignoring(hidden, () => readFileSync(`${parent}/comm`, 'utf8'))) ??
    recognize(ignoring(hidden, () => readlinkSync(`${parent}/exe`))) ??
    recognize(process.env.SHELL || 'sh')
  );
}

export function chooseShell(named: string | undefined): Shell {
  const shell = named === undefined ? detectShell() : recognize(named);
  if (shell) return shell;
  throw new RopkgError(
    'usage',
    `there are no settings for ${named ?? process.env.SHELL}; choose bash, zsh, fish or sh`,
  );
}

export function dialectOf(shell: Shell): Dialect {
  return shell === 'fish' ? FISH : POSIX;
}
