/** Puts the packages' headers, and the libraries and descriptions that a build reads, before the host's. Paths are byte strings. */
import { OWN_SYSTEM } from '../../fuse/host-commands';
import { tripletOf } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH } from '../../store/names';
import { entriesOf, kindAt, realPathOf } from '../host-files';
import type { Links } from '../views/identity';
import type { Staging } from '../views/staging';
import { LIBRARY_FOLDER } from './places';

const TRIPLET = tripletOf(HOST_ARCH);
const LIBRARY_FOLDERS = [`/usr/local/lib/${TRIPLET}`, '/usr/local/lib', LIBRARY_FOLDER, '/usr/lib'];
const DATA_FOLDERS = [...LIBRARY_FOLDERS.slice(0, 2), '/usr/local/share', ...LIBRARY_FOLDERS.slice(2), '/usr/share'];

/** For each kind of file, the folders that tools search, the first first. */
const SEARCHES = [
  [`/usr/local/include/${TRIPLET}`, '/usr/local/include', `/usr/include/${TRIPLET}`, '/usr/include'],
  DATA_FOLDERS.map((folder) => `${folder}/pkgconfig`),
  DATA_FOLDERS.map((folder) => `${folder}/cmake`),
  ['/usr/local/share/aclocal', '/usr/share/aclocal'],
];
const LINKABLE = /^lib.*\.(so|a)$/;

/** The host's compiler must keep the C and C++ libraries that it came with. */
const TOOLCHAIN_SOURCE = /^(glibc|linux|libxcrypt|gcc-\d+)( |$)/;

/** The packages whose headers and libraries were asked for: those themselves, and the closures of those with headers. */
export function askedForBuilding(served: string, manifests: Manifest[], asked: string[]): Manifest[] {
  const hasHeaders = ({ name, fullName }: Manifest): boolean =>
    name.endsWith('-dev') || kindAt(`${served}/ro/${fullName}/out/include`) === 'folder';
  const isAsked = new Set(asked);
  const wanted = manifests
    .filter(({ fullName }) => isAsked.has(fullName))
    .flatMap((each) => (hasHeaders(each) ? each.closure : each.sonames.length > 0 ? [each.fullName] : []));
  const isWanted = new Set(wanted);
  return manifests.filter(
    ({ fullName, arch, debian }) =>
      isWanted.has(fullName) && arch === HOST_ARCH && !TOOLCHAIN_SOURCE.test(debian?.source ?? ''),
  );
}

/** The paths of the libraries that a linker would take from a tree. `usr` is where this process can read its /usr. */
export function linkableIn(usr: string): string[] {
  return LIBRARY_FOLDERS.flatMap((folder) =>
    [...(entriesOf(usr + folder.slice('/usr'.length))?.keys() ?? [])]
      .filter((name) => LINKABLE.test(name))
      .map((name) => `${folder}/${name}`),
  );
}

/** Finds the host's files that a tool would take in the place of the packages'. */
export class Shadows {
  readonly links: Links = {};
  readonly #staging: Staging;
  readonly #served: string;
  /** In the lock's world a package's file wins its own path anyway, so only earlier folders matter. */
  readonly #packagesFirst: boolean;

  constructor(staging: Staging, served: string, packagesFirst: boolean) {
    this.#staging = staging;
    this.#served = served;
    this.#packagesFirst = packagesFirst;
  }

  /** `usr` is where this process can read the /usr of some packages. `spared` are names of libraries to leave alone. */
  add(usr: string, spared: ReadonlySet<string> = new Set()): void {
    for (const search of SEARCHES) {
      for (const folder of search.filter((each) => kindAt(usr + each.slice('/usr'.length)) === 'folder'))
        for (const rival of this.#rivalsOf(folder, search)) this.#cover(rival, folder, usr);
    }
    for (const path of linkableIn(usr)) {
      const name = path.slice(path.lastIndexOf('/') + 1);
      const folder = path.slice(0, -name.length - 1);
      // Even with no rival, libz.so would lead to the host's libz.so.1.
      const rivals = this.#rivalsOf(folder, LIBRARY_FOLDERS).filter(
        (each) => each === folder || kindAt(`${each}/${name}`),
      );
      for (const rival of spared.has(name) ? [] : rivals) this.#link(`${rival}/${name}`, path);
    }
  }

  #rivalsOf(folder: string, search: string[]): string[] {
    const rivals = search.slice(0, search.indexOf(folder) + (this.#packagesFirst ? 0 : 1));
    const present = rivals.filter((each) => realPathOf(each) === each);
    for (const each of present) this.#staging.restOn(each);
    return present;
  }

  #cover(rival: string, folder: string, usr: string): void {
    const hosts = entriesOf(rival);
    if (!hosts?.size) return;
    for (const [name, kind] of entriesOf(usr + folder.slice('/usr'.length)) ?? []) {
      const areFolders = kind === 'folder' && hosts.get(name) === 'folder';
      if (areFolders) this.#cover(`${rival}/${name}`, `${folder}/${name}`, usr);
      else if (hosts.has(name)) this.#link(`${rival}/${name}`, `${folder}/${name}`);
    }
  }

  /** Where the packages have a file at the rival's own path, that one is what a tool would find on an ordinary system. */
  #link(rival: string, path: string): void {
    const isPackaged = rival !== path && kindAt(`${this.#served}/system${rival}`) !== undefined;
    if (!isPackaged) this.links[rival] ??= OWN_SYSTEM + path;
  }
}
