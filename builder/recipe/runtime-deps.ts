/** Finds which of the packages in a build's sandbox its result needs in order to run. */
import { posix } from 'node:path';
import { isDynamicFor, readElf } from '../../base/elf/read';
import { type Closure, systemTarget } from '../../hermetic/closure';
import { Libraries } from '../../hermetic/libraries';
import { findInterpreter, readShebang } from '../../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../../hermetic/tree';
import { pkgConfigFolders, toSystemPath, tripletOf } from '../../store/layout';
import { languageOf, needsOfScript } from './needs/from-scripts';
import type { Need } from './needs/need';

function requiredModules(text: string): string[] {
  const lines = [...text.matchAll(/^Requires(?:\.private)?:(.*)/gm)].map(([, line = '']) =>
    line.replace(/[<>!]?=\s*\S+|[<>]\s*\S+/g, ' '),
  );
  return lines.flatMap((line) => line.split(/[\s,]+/).filter(Boolean));
}

/** Where a module that a script loads may lie. */
function placesOf({ kind, name }: Need, closure: Closure, arch: string): string[] {
  const triplet = tripletOf(arch);
  if (kind === 'file') return [`/usr/lib/${triplet}/girepository-1.0/${name}`];
  const below = (folder: string): string[] => entriesIn(closure, folder);
  if (kind === 'perl') {
    const folders = [
      '/usr/share/perl5',
      ...[`lib/${triplet}/perl5`, `lib/${triplet}/perl`, 'share/perl'].flatMap(below),
    ];
    return folders.map((folder) => `${folder}/${name.replaceAll('::', '/')}.pm`);
  }
  const compiled = below('lib/python3/dist-packages').filter((path) =>
    posix.basename(path).startsWith(`${name}.cpython-`),
  );
  return [
    ...['/__init__.py', '.py', '.abi3.so', ''].map((ending) => `/usr/lib/python3/dist-packages/${name}${ending}`),
    ...compiled,
  ];
}

const listings = new WeakMap<Closure, Map<string, string[]>>();

/** The system paths of what the closure has directly in a folder of `out`. */
function entriesIn(closure: Closure, folder: string): string[] {
  const known = listings.get(closure) ?? new Map<string, string[]>();
  const list = (): string[] =>
    closure.members
      .filter(({ entries }) => entries.has(`out/${folder}`))
      .flatMap(({ entries }) => [...entries.keys()].filter((path) => posix.dirname(path) === `out/${folder}`))
      .map((path) => toSystemPath(path) as string);
  listings.set(closure, known.set(folder, known.get(folder) ?? [...new Set(list())]));
  return known.get(folder) as string[];
}

/** The modules that a script loads. Debian's interpreter is in a minimal package, and its library comes with the plain name. */
function pathsFromScript(path: string, text: string, closure: Closure, arch: string): string[] {
  const language = /^out\/share\/doc\/|\/(tests?|examples?)\//.test(path) ? undefined : languageOf(path, text);
  const owners = (language ? needsOfScript(path, text) : []).flatMap((need) =>
    placesOf(need, closure, arch)
      .flatMap((place) => closure.resolve(place, false)?.owner.fullName ?? [])
      .slice(0, 1),
  );
  const whole =
    language && text.startsWith('#!') ? `${language === 'python' ? 'python3' : language}-${arch}-` : undefined;
  const interpreters = closure.members.flatMap(({ fullName }) => (whole && fullName.startsWith(whole) ? fullName : []));
  return [...owners, ...interpreters].map((fullName) => `/ro/${fullName}/`);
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
    ...pathsFromScript(path, text, closure, arch),
    shebang && findInterpreter(closure, shebang.interpreter),
    ...modules.flatMap((name) => pkgConfigFolders(arch).map((folder) => ownerOf(`${folder}/${name}.pc`))),
  ];
}

/** Full names of members of `closure`, from the tree's ELF files, scripts, pkg-config files, symlinks and /ro paths. */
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
