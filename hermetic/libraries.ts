/** Fills a package's lib/, and decides each ELF file's search path. */

import { posix } from 'node:path';
import type { Elf } from '../base/elf/read';
import { requireSystemPath, toSystemPath, tripletOf } from '../store/layout';
import { type Closure, type Found, type Member, roPath } from './closure';
import type { PackageTree } from './tree';

const LIBRARY = /\.so(\.[^/]*)?$/;

interface Listing {
  /** Those in the loader's default folders, by file name. */
  standard: Map<string, string>;
  /** Those anywhere, by file name. */
  anywhere: Map<string, string>;
}

const listings = new WeakMap<Member['entries'], Listing>();

/** Those that Debian's ld.so.conf and the loader search, in their order. */
function defaultFolders(arch: string): string[] {
  return ['out/local/lib', `out/local/lib/${tripletOf(arch)}`, `out/lib/${tripletOf(arch)}`, 'out/lib'];
}

function listLibraries({ entries }: Member, arch: string): Listing {
  const known = listings.get(entries);
  if (known) return known;
  const paths = [...entries.keys()]
    .filter((path) => LIBRARY.test(path) && toSystemPath(path) && entries.get(path)?.kind !== 'directory')
    .sort()
    .reverse();
  const byName = (some: string[]): Map<string, string> => new Map(some.map((path) => [posix.basename(path), path]));
  const standard = defaultFolders(arch)
    .reverse()
    .flatMap((folder) => paths.filter((path) => posix.dirname(path) === folder));
  const listing = { standard: byName(standard), anywhere: byName(paths) };
  listings.set(entries, listing);
  return listing;
}

/** The names under which a package offers libraries: not the real files that such names lead to. */
export function sonamesOf(member: Member, arch: string): string[] {
  const { standard } = listLibraries(member, arch);
  const targets = [...standard].flatMap(([name, path]) => {
    const shape = member.entries.get(path);
    return shape?.kind === 'symlink' && !name.endsWith('.so') ? posix.basename(shape.target) : [];
  });
  const hidden = new Set(targets.filter((target) => member.entries.get(standard.get(target) ?? '')?.kind === 'file'));
  return [...standard.keys()].filter((name) => !hidden.has(name)).sort();
}

/** Where the search path of the ELF file at `path` leads on an ordinary system. */
export function searchFolders(path: string, { searchPath }: Elf): string[] {
  const origin = posix.dirname(toSystemPath(path) ?? '/');
  return searchPath.map((entry) => posix.resolve('/', entry.replace(/\$\{?ORIGIN\}?/, origin)));
}

export class Libraries {
  /** What lib/ is to hold: link targets by name. */
  readonly links = new Map<string, string>();
  /** Needed libraries that the closure lacks. */
  readonly missing = new Set<string>();
  readonly #closure: Closure;
  readonly #arch: string;

  constructor(closure: Closure, arch: string) {
    this.#closure = closure;
    this.#arch = arch;
  }

  /** Every library in the closure's default folders, since `dlopen` may name any of them. */
  linkStandard(): void {
    for (const member of this.#closure.members)
      for (const name of sonamesOf(member, this.#arch)) if (!this.links.has(name)) this.#linkStandard(name);
  }

  /** Whether the loader looks in this folder by itself. */
  isDefault(folder: string): boolean {
    return defaultFolders(this.#arch).includes(this.#closure.resolve(folder, true)?.path ?? '');
  }

  /** Whether such a folder has this library. */
  isStandard(name: string): boolean {
    return defaultFolders(this.#arch).some((folder) => this.#closure.at(`${folder}/${name}`));
  }

  /** The path below /ro of the closure's library of this name, which lib/ then has too. */
  find(name: string): string | undefined {
    if (!this.links.has(name) && !this.#linkStandard(name)) this.#linkFromAnywhere(name);
    return this.links.get(name);
  }

  /** The search path for the ELF file at `path`. Makes sure that lib/ has what that path does not lead to. */
  searchPathFor(path: string, elf: Elf): string[] {
    const folders = searchFolders(path, elf);
    const isDefault = (folder: string): boolean => this.isDefault(folder);
    const privateFolders = folders.filter(
      (folder, index) => /^[$/]/.test(elf.searchPath[index] ?? '') && !isDefault(folder),
    );
    const pinned = new Set<string>();
    for (const name of elf.needed.filter((each) => !each.includes('/'))) {
      const own = privateFolders.map((folder) => this.#closure.resolve(`${folder}/${name}`, false)).find(Boolean);
      if (own) pinned.add(posix.dirname(roPath(own)));
      else if (this.find(name) === undefined) this.missing.add(name);
    }
    // $ORIGIN goes first: in a joined system it keeps a program's libraries beside their data. Absolute folders go
    // last, where they still serve plugins from packages that are not in the closure.
    const relative = elf.searchPath.filter((entry, index) => entry.startsWith('$') && !isDefault(folders[index] ?? ''));
    const absolute = elf.searchPath.filter((entry) => entry.startsWith('/') && !isDefault(entry));
    const inRo = absolute.filter((entry) => entry.startsWith('/ro/'));
    const outside = absolute.filter((entry) => !entry.startsWith('/ro/'));
    const resolved = outside.flatMap((folder) => this.#closure.resolve(folder, true) ?? []).map(roPath);
    return [
      ...new Set([...relative, ...inRo, ...pinned, ...resolved, `/ro/${this.#closure.self.fullName}/lib`, ...outside]),
    ];
  }

  #link(name: string, found: Found | undefined): boolean {
    const real = found && this.#closure.resolve(requireSystemPath(found.path), true);
    if (real?.shape.kind === 'file') this.links.set(name, roPath(real));
    return real?.shape.kind === 'file';
  }

  #linkStandard(name: string): boolean {
    return defaultFolders(this.#arch).some((folder) => this.#link(name, this.#closure.at(`${folder}/${name}`)));
  }

  /** A plugin may need a library that its host has loaded from a private folder, or that ld.so.conf would lead to. */
  #linkFromAnywhere(name: string): boolean {
    return this.#closure.members.some((member) =>
      this.#link(name, this.#closure.at(listLibraries(member, this.#arch).anywhere.get(name) ?? '')),
    );
  }
}

/** Links each library in a default folder under its soname, where the package leaves that to ldconfig. */
export function addSonameLinks(tree: PackageTree, arch: string): void {
  for (const [path, { source }] of [...tree.files()].sort(([a], [b]) => (a < b ? 1 : -1))) {
    const soname =
      LIBRARY.test(path) && defaultFolders(arch).includes(posix.dirname(path)) ? tree.elfOf(source)?.soname : undefined;
    const link = `${posix.dirname(path)}/${soname}`;
    if (soname && /^[\w+.-]+$/.test(soname) && !tree.entries.has(link))
      tree.set(link, { kind: 'symlink', target: requireSystemPath(path) });
  }
}
