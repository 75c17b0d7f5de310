/** Debian packages use the Essential set without saying so. This finds what a package may be using of it. */
import { posix } from 'node:path';
import { readElf } from '../../base/elf';
import { sortedUnique } from '../../base/text';
import { COMMAND_FOLDERS, toImagePath } from '../../store/layout';
import { readShebang } from '../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../hermetic/tree';
import type { Unpacked } from './unpack';

/** What is kept of a .deb after one look inside, so that a later import can name it without unpacking it. */
export interface ImplicitDeps {
  /** The command names, and absolute paths of data, that it uses and does not have. */
  requires: string[];
  /** Those that it has itself. */
  provides: string[];
}

/** Data and programs that libraries reach by a fixed path. */
const FIXED_PATHS = ['/lib/terminfo', '/sbin/ldconfig'];
/** Files that only people, or tools that bring their own needs, would run. */
const NOT_RUN = /^(etc\/|out\/share\/(doc|bug|lintian|apport|bash-completion|initramfs-tools|zsh)\/)/;
const SHELLS = new Set(['sh', 'dash', 'bash']);
const STARTS_PROGRAMS = [
  'execl',
  'execlp',
  'execv',
  'execve',
  'execvp',
  'posix_spawn',
  'posix_spawnp',
  'popen',
  'system',
];

/** A word where a shell expects a command, or one that is kept in a variable to be run later. */
const IN_SHELL =
  /(?:^|[|;&(`{!]|\b(?:then|do|else|elif|if|while|until|exec|xargs|command)[ \t]|[A-Z]=["']?)[ \t]*(?:\/(?:usr\/)?s?bin\/)?([a-z][\w.-]*)(?=[\s)`;|"'}])/gm;
const COMMENTS_AND_CASES = /^[ \t]*(#.*|[\w|*.-]+\))/gm;
/** In other languages: a string that is a program's path, or that starts like a command line. */
const IN_STRINGS =
  /[\0"'`](?:\/(?:usr\/)?s?bin\/([a-z][\w.-]*)[\0"'` ]|([a-z][a-z0-9]+) -[-a-zA-Z]|(awk|diff|grep|gzip|sed|tar|xargs)[\0"'])/g;
const RUNS_A_SHELL = /\b(?:system|popen|qx)\s*[({/]|shell=True/;

function wordsIn(text: string, pattern: RegExp): string[] {
  return [...text.matchAll(pattern)].map((match) => match[1] ?? match[2] ?? (match[3] as string));
}

function usedByScript(interpreter: string, text: string): string[] {
  if (SHELLS.has(interpreter)) return [interpreter, ...wordsIn(text.replace(COMMENTS_AND_CASES, ''), IN_SHELL)];
  return [interpreter, ...wordsIn(text, IN_STRINGS), ...(RUNS_A_SHELL.test(text) ? ['sh'] : [])];
}

function usedByFile(tree: PackageTree, path: string, entry: FileEntry): string[] {
  const shebang = entry.executable ? readShebang(entry.source) : undefined;
  if (shebang) return usedByScript(posix.basename(shebang.interpreter), tree.read(entry).toString('latin1'));
  const isLibrary = /\.so(\.|$)/.test(posix.basename(path));
  const elf = entry.executable || isLibrary ? readElf(entry.source) : undefined;
  if (!elf && !path.endsWith('.py')) return [];
  const bytes = tree.read(entry);
  const used = FIXED_PATHS.filter((fixed) => bytes.includes(fixed));
  // The C library itself can start a shell, so counting libraries would put one into every closure.
  if (!elf || isLibrary || !STARTS_PROGRAMS.some((symbol) => elf.mentions(`\0${symbol}`))) return used;
  const shell = elf.mentions('\0system') || elf.mentions('popen') ? ['sh'] : [];
  return [...used, ...shell, ...wordsIn(bytes.toString('latin1'), IN_STRINGS)];
}

export function findImplicitDeps({ tree, control }: Unpacked): ImplicitDeps {
  const isCommand = (path: string): boolean =>
    COMMAND_FOLDERS.some((folder) => posix.dirname(path) === `out/${folder}`);
  const alternatives = wordsIn(control.get('postinst') ?? '', /--install[\s\\]+\/(?:usr\/)?s?bin\/(\S+)/g);
  const commands = [...tree.entries.keys()].filter(isCommand).map((path) => posix.basename(path));
  const provides = new Set([
    ...commands,
    ...alternatives,
    ...FIXED_PATHS.filter((fixed) => tree.entries.has(toImagePath(fixed))),
  ]);
  // In a package with no command, a script among the data is there for its maintainer scripts.
  const isRun = (path: string): boolean =>
    !NOT_RUN.test(path) && (commands.length > 0 || !path.startsWith('out/share/'));
  const used = [...tree.files()].flatMap(([path, entry]) => (isRun(path) ? usedByFile(tree, path, entry) : []));
  return { requires: sortedUnique(used).filter((each) => !provides.has(each)), provides: sortedUnique(provides) };
}
