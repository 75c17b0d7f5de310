/** Decides which of the host's commands are launchers in each world. Paths are byte strings. */

import { posix } from 'node:path';
import { OWN_SYSTEM } from '../../fuse/host-commands';
import { entriesOf, modeOfProgram, realPathOf, stampOf } from '../host-files';
import type { Links } from '../views/identity';
import type { Staging } from '../views/staging';
import { DEPENDENCIES, TO_EITHER, TO_HOST, TO_MACHINE } from './places';

const FOLDERS = ['/usr/bin', '/usr/sbin', '/usr/games'];
/** A folder with a launcher is read-only, and root installs into these. So only what needs the machine gets one there. */
const LOCAL_FOLDERS = ['/usr/local/bin', '/usr/local/sbin'];
const SET_ID = 0o6000;

/** Besides set-ID programs, these need the machine itself. */
const NEED_MACHINE = new Set([
  // They refuse a file of root's that seems to be nobody's.
  ...['ssh', 'scp', 'sftp', 'ssh-add', 'ssh-copy-id', 'mosh'],
  // What they start outlives the command or has a terminal of its own, and may need sudo.
  ...['tmux', 'screen', 'script', 'xdg-open', 'gnome-terminal', 'konsole', 'xterm'],
  // They map users themselves, or have file capabilities.
  ...['podman', 'buildah', 'rootlesskit', 'flatpak', 'snap', 'ping', 'mtr', 'dumpcap'],
  // They change the host's /usr or /etc, or look for root among their peers.
  ...['apt', 'apt-get', 'aptitude', 'dnf', 'pacman', 'zypper', 'ldconfig', 'systemctl', 'journalctl', 'run0'],
]);

/** They only start what their caller names, so they stay in the caller's world and find the caller's commands. */
const STARTERS = new Set(['sh', 'dash', 'bash', 'env']);

/** Each has a library of its own, on which the host's scripts rely. */
export const INTERPRETER: RegExp = /^(perl|python|ruby)[\d.]*$/;

export interface CommandLinks {
  inLock: Links;
  inHost: Links;
}

interface ProgramFolder {
  stamp: string;
  /** Whether each program needs the machine itself, by name. */
  programs: Map<string, boolean>;
}

/** The host's folders of commands, by path. */
export type HostPrograms = Map<string, ProgramFolder>;

function readFolder(folder: string): ProgramFolder {
  const stamp = stampOf(folder);
  const programs = new Map<string, boolean>();
  for (const name of entriesOf(folder)?.keys() ?? []) {
    const mode = STARTERS.has(name) ? undefined : modeOfProgram(`${folder}/${name}`);
    if (mode !== undefined) programs.set(name, NEED_MACHINE.has(name) || (mode & SET_ID) !== 0);
  }
  return { stamp, programs };
}

/** This looks at thousands of files and needs no view, so it is done while the daemon starts. */
export function readHostPrograms(): HostPrograms {
  const folders = process.geteuid?.() === 0 ? FOLDERS : [...FOLDERS, ...LOCAL_FOLDERS];
  // Where sbin is a symlink to bin, the launchers of bin serve both.
  return new Map(folders.filter((each) => realPathOf(each) === each).map((each) => [each, readFolder(each)]));
}

/** `served` is where this process can read the view's folder. */
export function commandLaunchers(staging: Staging, served: string, hostPrograms: HostPrograms): CommandLinks {
  const toMachine: Links = {};
  const inLock: Links = {};
  for (const [folder, { stamp, programs }] of hostPrograms) {
    staging.stamps.set(folder, stamp);
    for (const [name, needsMachine] of programs) if (needsMachine) toMachine[`${folder}/${name}`] = TO_MACHINE;
    if (LOCAL_FOLDERS.includes(folder)) continue;
    const packaged = entriesOf(`${served}/system${folder}`) ?? new Map();
    for (const name of programs.keys()) if (!packaged.has(name)) inLock[`${folder}/${name}`] = TO_HOST;
    for (const name of [...packaged.keys()].filter((each) => INTERPRETER.test(each)))
      inLock[`${folder}/${name}`] = programs.has(name) ? TO_EITHER : `${OWN_SYSTEM}${folder}/${name}`;
  }
  return { inLock: { ...inLock, ...toMachine }, inHost: toMachine };
}

/** gcc looks for `as` in PATH, where /usr/local/bin or a root's shims may have another. What needs the machine stays the host's. */
export function stageDependencies(staging: Staging, served: string, { inHost }: CommandLinks): void {
  const targets = new Map<string, string>();
  for (const folder of FOLDERS.toReversed())
    for (const name of entriesOf(`${served}/system${folder}`)?.keys() ?? [])
      targets.set(name, `${OWN_SYSTEM}${folder}/${name}`);
  for (const path of Object.keys(inHost)) targets.delete(posix.basename(path));
  staging.folder(DEPENDENCIES);
  for (const [name, target] of targets) staging.link(target, `${DEPENDENCIES}/${name}`);
}
