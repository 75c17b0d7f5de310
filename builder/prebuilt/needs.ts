/** Works out which libraries and interpreters a prebuilt tree brings itself, and which it needs from elsewhere. */
import { posix } from 'node:path';
import { groupBy } from '../../base/collections';
import { type Elf, isDynamicFor, readElf } from '../../base/elf/read';
import { readNeededVersions } from '../../base/elf/versions';
import { readSource } from '../../base/fs/pieces';
import { compareText } from '../../base/text/text';
import { Closure } from '../../hermetic/closure';
import { searchFolders } from '../../hermetic/libraries';
import { readShebang, type Shebang } from '../../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../../hermetic/tree';
import { requireSystemPath } from '../../store/layout';

/** These work only with the loader of their own build. A compiler's sysroot has copies that are only for linking. */
export const C_LIBRARY: RegExp =
  /^(ld-linux[\w-]*|ld64|lib(c|m|mvec|dl|rt|util|pthread|resolv|anl|nsl(?=\.so\.1$)))\.so\.\d+$/;
export const MUSL: RegExp = /^(ld-musl-|libc\.musl-)\w+\.so\.1$/;
const SHELL = /^(ba|da)?sh$/;
/** What shell scripts take for granted, besides coreutils. */
const SHELL_TOOLS = /(?<=^|[\s|(`;])(sed|grep|awk|find|xargs|which|tar|gzip)(?=\s)/gm;
const MAX_SCRIPT = 2 ** 16;

export interface OutsideNeed {
  kind: 'library' | 'loader' | 'interpreter' | 'tool';
  /** A loader's or an interpreter's path, or a bare name. */
  name: string;
  /** The command that cannot start without it. Undefined if only other files, such as plug-ins, ask for it. */
  command: string | undefined;
  /** Those of a library's symbols that a command needs, such as GLIBC_2.34. */
  versions?: string[];
}

export interface Survey {
  outside: OutsideNeed[];
  /** Libraries that the tree brings and that no search path leads to: image paths, by the name that is asked for. */
  ownLibraries: Map<string, string>;
  /** For scripts whose interpreter the tree brings: its image path, by the script's. */
  ownInterpreters: Map<string, string>;
}

/** The program that `env -S node --flag` or `/usr/bin/perl` starts. */
function interpreterOf({ interpreter, argument }: Shebang): string {
  const word = argument.split(/\s+/).find((each) => /^[^-=][^=]*$/.test(each));
  return posix.basename(interpreter) === 'env' && word ? word : interpreter;
}

class Surveyor {
  readonly survey: Survey = { outside: [], ownLibraries: new Map(), ownInterpreters: new Map() };
  readonly #tree: PackageTree;
  readonly #own: Closure;
  readonly #place: TreePlace;
  readonly #byName: Map<string, string[]>;
  readonly #elves = new Map<string, Elf | undefined>();

  constructor(tree: PackageTree, place: TreePlace) {
    this.#tree = tree;
    this.#own = new Closure([tree.asMember('')]);
    this.#place = place;
    const nearestFirst = [...tree.entries.keys()].sort((a, b) => a.length - b.length || compareText(a, b));
    this.#byName = groupBy(nearestFirst, (path) => posix.basename(path));
  }

  /** Follows a file to all that it loads. `seen` has the files that need no second look. */
  visit(path: string, command: string | undefined, seen: Set<string>): void {
    const entry = this.#tree.entries.get(path);
    if (seen.has(path) || entry?.kind !== 'file') return;
    seen.add(path);
    const elf = this.#elfAt(path);
    const next = elf ? this.#visitElf(path, entry, elf, command) : this.#visitScript(path, entry, command);
    for (const each of next) this.visit(each, command, seen);
  }

  /** The image path of the file that a system path leads to. */
  fileAt(systemPath: string): string | undefined {
    const found = this.#own.resolve(systemPath, true);
    return found?.shape.kind === 'file' ? found.path : undefined;
  }

  #elfAt(path: string): Elf | undefined {
    const entry = this.#tree.entries.get(path);
    if (!this.#elves.has(path) && entry?.kind === 'file') this.#elves.set(path, readElf(entry.source));
    return this.#elves.get(path);
  }

  #relocated(path: string): string {
    const { prefix, home } = this.#place;
    return prefix !== undefined && `${path}/`.startsWith(`${prefix}/`) ? home + path.slice(prefix.length) : path;
  }

  #firstLibrary(systemPaths: string[]): string | undefined {
    return systemPaths
      .flatMap((each) => this.fileAt(each) ?? [])
      .find((each) => this.#elfAt(each)?.arches.includes(this.#place.arch));
  }

  #visitElf(path: string, entry: FileEntry, elf: Elf, command: string | undefined): string[] {
    const { outside, ownLibraries } = this.survey;
    if (!isDynamicFor(elf, this.#place.arch)) return [];
    // Packages for npm and Python often have each plug-in a second time, for musl.
    if (command === undefined && elf.needed.some((name) => MUSL.test(name) || name === 'libc.so')) return [];
    const needed = command === undefined ? [] : readNeededVersions(entry.source);
    const versionsOf = (name: string): string[] =>
      needed.flatMap((each) => (each.library === name ? each.version : []));
    if (elf.interpreter !== undefined && !this.fileAt(this.#relocated(elf.interpreter)))
      outside.push({ kind: 'loader', name: elf.interpreter, command });
    const folders = searchFolders(path, elf).map((folder) => this.#relocated(folder));
    // musl's loader is its C library too.
    const names = elf.needed.filter((name) => !name.includes('/') && !MUSL.test(name) && name !== 'libc.so');
    return names.flatMap((name) => {
      const onPath = this.#firstLibrary(folders.map((folder) => `${folder}/${name}`));
      if (onPath) return onPath;
      const copies = C_LIBRARY.test(name) ? [] : (this.#byName.get(name) ?? []);
      const elsewhere = this.#firstLibrary(copies.map(requireSystemPath));
      if (elsewhere) ownLibraries.set(name, elsewhere);
      else outside.push({ kind: 'library', name, command, versions: versionsOf(name) });
      return elsewhere ?? [];
    });
  }

  #visitScript(path: string, entry: FileEntry, command: string | undefined): string[] {
    const { outside, ownInterpreters } = this.survey;
    const shebang = entry.executable ? readShebang(entry.source) : undefined;
    if (!shebang) return [];
    const interpreter = interpreterOf(shebang);
    const places = interpreter.includes('/')
      ? [this.#relocated(interpreter)]
      : ['bin', 'usr/bin', '.'].map((folder) => posix.join(`${this.#place.home}/`, folder, interpreter));
    const own = places.flatMap((each) => this.fileAt(each) ?? []).find((each) => each !== path);
    if (own && interpreter === shebang.interpreter) ownInterpreters.set(path, own);
    // Trees have many scripts that only their makers run. Their interpreters would double many a closure.
    if (command === undefined) return [];
    if (interpreter !== shebang.interpreter) outside.push({ kind: 'interpreter', name: 'env', command });
    if (own) return [own];
    outside.push({ kind: 'interpreter', name: interpreter, command });
    if (SHELL.test(posix.basename(interpreter))) {
      const tools = readSource(entry.source, MAX_SCRIPT).toString('latin1').match(SHELL_TOOLS) ?? [];
      for (const name of ['env', ...tools]) outside.push({ kind: 'tool', name, command: undefined });
    }
    return [];
  }
}

export interface TreePlace {
  arch: string;
  /** The system path of the tree's top. */
  home: string;
  /** Where the tree was built to lie. */
  prefix: string | undefined;
}

/** `commands` has system paths, by name. */
export function surveyTree(tree: PackageTree, commands: Map<string, string>, place: TreePlace): Survey {
  const surveyor = new Surveyor(tree, place);
  for (const [name, path] of commands) surveyor.visit(surveyor.fileAt(path) ?? '', name, new Set());
  const seen = new Set<string>();
  for (const [path] of tree.files()) surveyor.visit(path, undefined, seen);
  return surveyor.survey;
}
