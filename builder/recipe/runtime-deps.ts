/** Finds which of the packages in a build's sandbox its result needs in order to run. */
import { posix } from 'node:path';
import { isDynamicFor, readElf } from '../../base/elf';
import { tripletOf } from '../../store/layout';
import { type Closure, systemTarget } from '../hermetic/closure';
import { Libraries } from '../hermetic/libraries';
import { findInterpreter, readShebang } from '../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../hermetic/tree';

export function pkgConfigFolders(arch: string): string[] {
  return [`/usr/lib/${tripletOf(arch)}/pkgconfig`, '/usr/lib/pkgconfig', '/usr/share/pkgconfig'];
}

function requiredModules(text: string): string[] {
  const lines = [...text.matchAll(/^Requires(?:\.private)?:(.*)/gm)].map(([, line = '']) =>
    line.replace(/[<>!]?=\s*\S+|[<>]\s*\S+/g, ' '),
  );
  return lines.flatMap((line) => line.split(/[\s,]+/).filter(Boolean));
}

/** Paths below /ro that one file leads to. */
function pathsFrom(
  tree: PackageTree,
  path: string,
  entry: FileEntry,
  closure: Closure,
  libraries: Libraries,
  arch: string,
): (string | undefined)[] {
  const ownerOf = (systemPath: string): string => `/ro/${closure.resolve(systemPath, true)?.owner.fullName}/`;
  const text = tree.read(entry).toString('latin1');
  // A dependency that was built here has its prefix below /ro, and whatever names that needs it.
  const mentioned = text.match(/\/ro\/[\w+.~-]+\//g) ?? [];
  const elf = readElf(entry.source);
  if (isDynamicFor(elf, arch)) {
    const folders = libraries.searchPathFor(path, elf).map((folder) => `${folder}/`);
    return [
      ...mentioned,
      ...folders,
      ...elf.needed.map((name) => libraries.links.get(name)),
      elf.interpreter && ownerOf(elf.interpreter),
    ];
  }
  const modules = posix.extname(path) === '.pc' ? requiredModules(text) : [];
  const shebang = entry.executable && !path.startsWith('out/share/doc/') ? readShebang(entry.source) : undefined;
  return [
    ...mentioned,
    shebang && findInterpreter(closure, shebang.interpreter),
    ...modules.flatMap((name) => pkgConfigFolders(arch).map((folder) => ownerOf(`${folder}/${name}.pc`))),
  ];
}

/** Full names of members of `closure`, from the tree's ELF files, shebangs, pkg-config files, symlinks and /ro paths. */
export function findRuntimeNeeds(tree: PackageTree, closure: Closure, arch: string): string[] {
  const libraries = new Libraries(closure, arch);
  const paths = [...tree.entries].flatMap(([path, entry]) => {
    if (entry.kind === 'file') return pathsFrom(tree, path, entry, closure, libraries, arch);
    if (entry.kind !== 'symlink') return [];
    return entry.target.startsWith('/ro/')
      ? entry.target
      : `/ro/${closure.resolve(systemTarget(path, entry.target), false)?.owner.fullName}/`;
  });
  const named = new Set(paths.map((path) => path?.split('/')[2]));
  return closure.members
    .slice(1)
    .map((member) => member.fullName)
    .filter((fullName) => named.has(fullName));
}
