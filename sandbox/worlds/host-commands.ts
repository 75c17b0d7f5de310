/** Decides which of the host's commands are launchers in each world. Paths are byte strings. */

import { posix } from 'node:path';
import { OWN_SYSTEM } from '../../fuse/host-commands';
import { entriesOf, modeOfProgram, realPathOf, stampOf, startOf } from '../host-files';
import type { Links } from '../views/identity';
import { HOST, NEW, type Staging } from '../views/staging';
import { DEPENDENCIES, SCRIPT_TO_HOST, TO_EITHER, TO_HOST, TO_MACHINE, WORLDS } from './places';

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

const SHELL_SCRIPT = /^#!\s*\S*\/(env\s+)?(ba|da)?sh\s/;
const SCRIPTS = `${WORLDS}/scripts`;

type ProgramKind = 'needs-machine' | 'compiled' | 'shell-script' | 'other-script';

interface ProgramFolder {
  stamp: string;
  programs: Map<string, ProgramKind>;
}

/** The host's folders of commands, by path. */
export type HostPrograms = Map<string, ProgramFolder>;

function kindOfProgram(folder: string, name: string): ProgramKind | undefined {
  const mode = STARTERS.has(name) ? undefined : modeOfProgram(`${folder}/${name}`);
  if (mode === undefined) return undefined;
  if (NEED_MACHINE.has(name) || mode & SET_ID) return 'needs-machine';
  const start = startOf(`${folder}/${name}`, 64) ?? '';
  if (!start.startsWith('#!')) return 'compiled';
  return SHELL_SCRIPT.test(start) ? 'shell-script' : 'other-script';
}

function readFolder(folder: string): ProgramFolder {
  const stamp = stampOf(folder);
  const programs = new Map<string, ProgramKind>();
  for (const name of entriesOf(folder)?.keys() ?? []) {
    const kind = kindOfProgram(folder, name);
    if (kind) programs.set(name, kind);
  }
  return { stamp, programs };
}

/** This looks at thousands of files and needs no view, so it is done while the daemon starts. */
export function readHostPrograms(): HostPrograms {
  const folders = process.geteuid?.() === 0 ? FOLDERS : [...FOLDERS, ...LOCAL_FOLDERS];
  // Where sbin is a symlink to bin, the launchers of bin serve both.
  return new Map(folders.filter((each) => realPathOf(each) === each).map((each) => [each, readFolder(each)]));
}

/** A shell may also read it, as git's scripts do with gettext.sh. Returns the launcher's path. */
function stageScriptLauncher(staging: Staging, path: string): string {
  const launcher = SCRIPTS + path;
  const quoted = (HOST + path).replaceAll("'", `'\\''`);
  staging.steps.push(['script', NEW + launcher, `#!${SCRIPT_TO_HOST}\n. '${quoted}'\n`]);
  return launcher;
}

/** `served` is where this process can read the view's folder. */
export function commandLaunchers(staging: Staging, served: string, hostPrograms: HostPrograms): CommandLinks {
  const toMachine: Links = {};
  const inLock: Links = {};
  for (const [folder, { stamp, programs }] of hostPrograms) {
    staging.stamps.set(folder, stamp);
    for (const [name, kind] of programs) if (kind === 'needs-machine') toMachine[`${folder}/${name}`] = TO_MACHINE;
    if (LOCAL_FOLDERS.includes(folder)) continue;
    const packaged = entriesOf(`${served}/system${folder}`) ?? new Map();
    staging.folder(SCRIPTS + folder);
    // Any other script stays as it is, since its interpreter must read it. That interpreter decides its world.
    for (const [name, kind] of [...programs].filter(([each]) => !packaged.has(each))) {
      const path = `${folder}/${name}`;
      if (kind === 'compiled') inLock[path] = TO_HOST;
      if (kind === 'shell-script') inLock[path] = stageScriptLauncher(staging, path);
    }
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
