/**
 * A program that needs the packages' libraries must start from the prompt too. So each linker is started through a
 * launcher, which gives such a program the profile's loader and a search path in /ro. Paths are byte strings.
 */
import { posix } from 'node:path';
import { type PathEntry, resolvePath } from '../../base/fs/resolve-path';
import { OWN_SYSTEM } from '../../fuse/host-commands';
import { LOADERS } from '../../fuse/view-path';
import { tripletOf } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH } from '../../store/names';
import { entriesOf, kindAt, targetOf } from '../host-files';
import type { FrontStep } from '../steps';
import type { Links } from '../views/identity';
import { HOST, NEW, type Staging } from '../views/staging';
import type { CLibraries } from './c-library';
import { linkableIn } from './development';
import { stageLauncher } from './launchers';
import { COMMANDS, LIBRARY_FOLDER, PLAIN_SYSTEM, STANDARD_LOADER, WORLDS } from './places';

const TRIPLET = tripletOf(HOST_ARCH);
const LINKER = /^(ld(\.(bfd|gold|mold|lld(-\d+)?))?)$/;
const GCC_FOLDERS = [`/usr/lib/gcc/${TRIPLET}`, `/usr/libexec/gcc/${TRIPLET}`];
/** With this variable set, linkers make ordinary programs. */
const OPT_OUT = 'ROPKG_PLAIN_LINK';
/** A host whose C library is no older than the packages' has these in a release that will do. */
const EVERY_HOST_HAS = /^(c|m|mvec|dl|rt|util|pthread|resolv|anl|gcc_s|stdc\+\+)$/;
/** For programs that the host's linker makes: the libraries that were asked for, and not the packages' C library. */
const ASKED_LIBRARIES = `${WORLDS}/libraries`;

/** How one world's linkers mark a program. */
interface Marking {
  /** Shell patterns. A link is left alone unless one of its arguments matches. */
  needs: string[];
  loader: string;
  searchPath: string[];
}

/** `top` is where this process can read a system. It is empty for the host. */
function gccFolders(top: string): string[] {
  return GCC_FOLDERS.flatMap((folder) =>
    [...(entriesOf(top + folder)?.keys() ?? [])].map((each) => `${folder}/${each}`),
  );
}

/** The files that a system's linkers really are. gcc's collect2 counts, since it may be told to start a linker from elsewhere. */
function linkersOf(top: string): string[] {
  const lookUp = (path: string): PathEntry | undefined => {
    const kind = kindAt(top + path);
    if (kind === 'link') return { kind: 'symlink', target: targetOf(top + path) ?? '.' };
    return kind && { kind: kind === 'folder' ? 'directory' : 'file' };
  };
  const names = [...(entriesOf(`${top}/usr/bin`)?.keys() ?? [])].filter((name) => LINKER.test(name));
  const paths = [...names.map((name) => `/usr/bin/${name}`), ...gccFolders(top).map((each) => `${each}/collect2`)];
  const files = paths.flatMap((path) => resolvePath(path, true, lookUp).path ?? []);
  return [...new Set(files)].filter((path) => path.startsWith('/usr/'));
}

/** The ways in which a linker's arguments name these shared libraries. */
function patternsFor(names: string[]): string[] {
  const literal = (name: string): string => name.replace(/[*?[\\]/g, '\\$&');
  return [...new Set(names)].map(literal).flatMap((name) => [`-l${name}`, `*[/:]lib${name}.so*`]);
}

const namesOf = (paths: string[]): string[] => paths.flatMap((path) => /(?:^|\/)lib([^/]+)\.so$/.exec(path)?.[1] ?? []);

function markingSteps({ needs, loader, searchPath }: Marking, standard: string): FrontStep[] {
  return [
    ['if-unset', OPT_OUT],
    ['if-word', needs.join('\n')],
    // A static program names no loader, and must get no search path.
    ['if-word', `${standard}\n-shared`],
    ['add-word', '-rpath'],
    ['add-word', searchPath.join(':')],
    ['replace-word', standard, loader],
    // The arguments of a very long link are in a file. Of two loaders, the later one counts.
    ['if-word', standard],
    ['add-word', `--dynamic-linker=${loader}`],
    ['otherwise'],
  ];
}

/** Returns a script whose interpreter is the launcher. Unlike a symlink, that can be mounted over a file. */
function stageLinker(staging: Staging, name: string, real: string, steps: FrontStep[]): string {
  const launcher = `${WORLDS}/${name}`;
  stageLauncher(staging, launcher, [['shift'], ...steps, ['exec-file', real]]);
  staging.steps.push(['script', `${NEW}${launcher}.script`, `#!${launcher}\n`]);
  return `${launcher}.script`;
}

/** `loaderFolder` is the profile's. Without one, a marked program runs only in a view, so only one that must be is marked. */
export function stageLockLinkers(
  staging: Staging,
  served: string,
  found: CLibraries,
  loaderFolder: string | undefined,
): Links {
  const { systemLoader, order } = found;
  const system = `${served}/system`;
  if (!STANDARD_LOADER || !systemLoader) return {};
  staging.link(OWN_SYSTEM + systemLoader, `${WORLDS}/${LOADERS.lock}`);
  const linkers = linkersOf(system);
  if (linkers.length === 0 || (order <= 0 && !loaderFolder)) return {};
  const ofGcc = gccFolders(system).flatMap((folder) => [...(entriesOf(system + folder)?.keys() ?? [])]);
  const libraries = namesOf([...linkableIn(`${system}/usr`), ...ofGcc]).filter((name) => !EVERY_HOST_HAS.test(name));
  const folders = [LIBRARY_FOLDER, '/usr/lib', '/usr/local/lib'].filter((folder) => kindAt(system + folder));
  const marking = {
    needs: order > 0 ? ['*'] : patternsFor(libraries),
    loader: `${loaderFolder ?? COMMANDS}/${LOADERS.lock}`,
    searchPath: folders.map((folder) => OWN_SYSTEM + folder),
  };
  const links: Links = {};
  for (const [index, path] of linkers.entries()) {
    const script = stageLinker(
      staging,
      `lock-linker-${index}`,
      PLAIN_SYSTEM + path,
      markingSteps(marking, STANDARD_LOADER),
    );
    staging.cover(NEW + script, OWN_SYSTEM + path);
    links[path] = script;
  }
  return links;
}

/** `building` are the packages whose headers and libraries were asked for. */
export function stageHostLinkers(
  staging: Staging,
  served: string,
  building: Manifest[],
  loaderFolder: string | undefined,
): Links {
  if (!STANDARD_LOADER) return {};
  staging.link(STANDARD_LOADER, `${WORLDS}/${LOADERS.host}`);
  const sonames = new Set(building.flatMap((each) => each.sonames));
  if (sonames.size === 0 || !loaderFolder) return {};
  staging.folder(ASKED_LIBRARIES);
  for (const name of sonames) if (!name.includes('/')) staging.link(`/ro/lib/${name}`, `${ASKED_LIBRARIES}/${name}`);
  const marking = {
    needs: patternsFor(namesOf(building.flatMap(({ fullName }) => linkableIn(`${served}/ro/${fullName}/out`)))),
    loader: posix.join(loaderFolder, LOADERS.host),
    searchPath: [ASKED_LIBRARIES],
  };
  const links: Links = {};
  for (const [index, path] of linkersOf('').entries())
    links[path] = stageLinker(staging, `host-linker-${index}`, HOST + path, markingSteps(marking, STANDARD_LOADER));
  return links;
}
