/** Finds the Debian package that meets a need. */
import { posix } from 'node:path';
import { debug } from '../../../base/debug';
import { explain, RopkgError } from '../../../base/errors';
import { compareText } from '../../../base/text/text';
import type { PackageIndex } from '../../../debian/index/apt-index';
import { findCommand } from '../../../debian/index/commands';
import { withContents } from '../../../debian/index/contents';
import type { ContentsIndex } from '../../../debian/index/contents-database';
import { pkgConfigFolders, tripletOf } from '../../../store/layout';
import { HOST_ARCH } from '../../../store/names';
import type { Root } from '../../../store/root';
import { type ToolOptions, withHostIndex } from '../tools';
import type { Need } from './need';

const TRIPLET = tripletOf(HOST_ARCH);
/** Contents does not say what is in a file. */
const MACROS: [RegExp, string][] = [
  [/^AX_/, 'autoconf-archive'],
  [/^(LT_|A[CM]_PROG_LIBTOOL)/, 'libtool'],
  [/^AM_(GNU_GETTEXT|ICONV|PO_SUBDIRS)|^AC_LIB_/, 'autopoint'],
  [/^PKG_/, 'pkgconf'],
  [/^GTK_DOC_/, 'gtk-doc-tools'],
  [/^(IT|AC)_PROG_INTLTOOL/, 'intltool'],
  [/^XORG_/, 'xutils-dev'],
  [/^(AM_PATH_GLIB|AM_GLIB_|GLIB_)/, 'libglib2.0-dev'],
  [/^GOBJECT_INTROSPECTION_/, 'gobject-introspection'],
  [/^YELP_/, 'yelp-tools'],
];
/** CMake's own Find modules, where the name does not lead to the library. */
const CMAKE_MODULES: Record<string, Need> = {
  bzip2: { kind: 'library', name: 'bz2' },
  curses: { kind: 'library', name: 'ncurses' },
  git: { kind: 'command', name: 'git' },
  intl: { kind: 'header', name: 'libintl.h' },
  iconv: { kind: 'header', name: 'iconv.h' },
  opengl: { kind: 'library', name: 'GL' },
  pkgconfig: { kind: 'command', name: 'pkgconf' },
  python: { kind: 'package', name: 'python3-dev' },
  python3: { kind: 'package', name: 'python3-dev' },
  pythoninterp: { kind: 'package', name: 'python3' },
  pythonlibs: { kind: 'package', name: 'python3-dev' },
  threads: { kind: 'header', name: 'pthread.h' },
};
/** Commands that alternatives provide, and those whose own package is of no use without another. */
const COMMANDS: Record<string, string> = {
  cc: 'gcc',
  'c++': 'g++',
  yacc: 'bison',
  groff: 'groff',
  javac: 'default-jdk-headless',
  lex: 'flex',
  awk: 'mawk',
  python: 'python-is-python3',
  python3: 'python3',
  perl: 'perl',
  aclocal: 'automake',
  automake: 'automake',
  'pkg-config': 'pkgconf',
};

export class Providers {
  readonly index: PackageIndex;
  readonly #contents: ContentsIndex | undefined;

  constructor(index: PackageIndex, contents: ContentsIndex | undefined) {
    this.index = index;
    this.#contents = contents;
  }

  /** The likeliest first. With `isLoose`, a header counts in a folder that the compiler must be told of. */
  of({ kind, name }: Need, isLoose = false): string[] {
    const lower = name.toLowerCase();
    switch (kind) {
      case 'header': {
        const standard = this.#inFolders(['/usr/include', `/usr/include/${TRIPLET}`], name);
        const built = this.#having(name, (path) =>
          /^\/usr\/(lib\/gcc\/[^/]+\/\d+\/include|include\/c\+\+\/\d+)\/$/.test(path.slice(0, -name.length)),
        );
        const all = [...standard, ...built];
        return all.length > 0 || !isLoose ? all : this.#having(name, (path) => path.startsWith('/usr/include/'));
      }
      case 'library':
        return ['so', 'a'].flatMap((ending) =>
          this.#having(`lib${name}.${ending}`, (path) =>
            new RegExp(`^/usr/lib(/${TRIPLET}(/(blas|lapack))?|/gcc/${TRIPLET}/\\d+)?$`).test(posix.dirname(path)),
          ),
        );
      case 'soname':
        return this.#ofSoname(name);
      case 'pkg-config':
        return this.#inFolders(pkgConfigFolders(HOST_ARCH), `${name}.pc`);
      case 'command': {
        const command = posix.basename(name).replace(/^(aclocal|automake)-[\d.]+$/, '$1');
        if (Object.hasOwn(COMMANDS, command)) return this.#named(COMMANDS[command] as string);
        return findCommand(this.index, this.#contents, command).flatMap(({ deb, match }) =>
          match === 'exact' || deb.name === command ? deb.name : [],
        );
      }
      case 'cmake':
        return this.#ofCmake(name);
      case 'macro':
        return this.#named(...MACROS.flatMap(([pattern, owner]) => (pattern.test(name) ? owner : [])));
      case 'perl': {
        const file = `${name.replaceAll('::', '/')}.pm`;
        const owners = this.#having(file, (path) =>
          /^\/usr\/(share|lib\/[^/]+)\/perl(5|-base)?(\/[\d.]+)?\/$/.test(path.slice(0, -file.length)),
        );
        return owners.some((owner) => /^(perl-|libperl\d)/.test(owner)) ? ['perl'] : owners;
      }
      case 'python':
        return [
          ...this.#named(
            ...[
              lower,
              lower.replace(/^(python-|py-?)/, ''),
              lower.replace(/-(python|py)$/, ''),
              lower.replaceAll('-', '.'),
              lower.replaceAll('-', ''),
            ].map((each) => `python3-${each}`),
          ),
          ...this.of({ kind: 'python-module', name: name.replaceAll('-', '_') }),
          ...this.#named(`${lower}3`, lower),
        ];
      case 'python-module':
        return this.#ofPythonModule(name);
      case 'crate':
        return this.#named(
          ...[lower.replace('@', '-'), lower.replace(/@.*/, '')].map(
            (each) => `librust-${each.replaceAll('_', '-')}-dev`,
          ),
        ).slice(0, 1);
      case 'go':
        return this.#ofGo(name);
      case 'ocaml':
        return this.#inFolders(['/usr/lib/ocaml'], `${name}/META`);
      case 'file':
        return this.#having(name, () => true);
      case 'package':
        return this.#named(name);
    }
  }

  /** These packages and all that they depend on, with the first of each choice. */
  closureOf(names: string[]): Set<string> {
    const closure = new Set(this.#named(...names));
    for (const name of closure)
      for (const [first] of this.index.named(name)[0]?.depends ?? [])
        for (const next of this.#named(first?.name ?? '')) closure.add(next);
    return closure;
  }

  #named(...names: string[]): string[] {
    return names.flatMap((name) => (this.index.named(name)[0] ?? this.index.providing(name)[0])?.name ?? []);
  }

  /** Of several, Debian's usual one has the shortest path and name. */
  #having(file: string, fits: (path: string) => boolean): string[] {
    const stem = posix
      .basename(file)
      .replace(/^lib|\..*/g, '')
      .toLowerCase();
    return (this.#contents?.files(file) ?? [])
      .filter(({ name, path }) => fits(path) && this.index.named(name).length > 0)
      .sort(
        (a, b) =>
          a.path.length - b.path.length ||
          Number(b.name.includes(stem)) - Number(a.name.includes(stem)) ||
          a.name.length - b.name.length ||
          compareText(b.name, a.name),
      )
      .map(({ name }) => name);
  }

  #inFolders(folders: string[], file: string): string[] {
    return this.#having(file, (path) => folders.some((folder) => path === `${folder}/${file}`));
  }

  /** Of the folders that the loader searches, or that alternatives link from. Contents may have /lib for /usr/lib. */
  #ofSoname(name: string): string[] {
    const folder = new RegExp(`^(/usr)?/lib(/${TRIPLET}(/(blas|lapack))?)?$`);
    return this.#having(name, (path) => folder.test(posix.dirname(path)));
  }

  /** A module of the standard library is Python's, though some package may have a copy of it. */
  #ofPythonModule(name: string): string[] {
    const series = /\d+\.\d+/.exec(this.index.named('python3')[0]?.version ?? '')?.[0] ?? '3';
    const compiled = `${name}.cpython-${series.replace('.', '')}-${TRIPLET}.so`;
    const files = [`${name}/__init__.py`, `${name}.py`, compiled, `${name}.abi3.so`];
    const standard = files.flatMap((file) =>
      this.#inFolders([`/usr/lib/python${series}`, `/usr/lib/python${series}/lib-dynload`], file),
    );
    if (standard.some((owner) => owner.startsWith('libpython'))) return ['python3'];
    return [...standard, ...files.flatMap((file) => this.#inFolders(['/usr/lib/python3/dist-packages'], file))];
  }

  #ofCmake(name: string): string[] {
    const lower = name.toLowerCase();
    if (Object.hasOwn(CMAKE_MODULES, lower)) return this.of(CMAKE_MODULES[lower] as Need);
    const bare = lower.replace(/^lib/, '');
    const ways = [
      (): string[] =>
        lower.startsWith('boost')
          ? this.#named(`lib${lower.replaceAll('_', '-').replace('unit-test-framework', 'test')}-dev`)
          : [],
      (): string[] =>
        [`${name}Config.cmake`, `${lower}-config.cmake`].flatMap((file) =>
          this.#having(file, (path) => /^\/usr\/(lib\/|share\/)(?!doc)/.test(path)),
        ),
      (): string[] => [name, lower, `lib${bare}`, bare].flatMap((each) => this.of({ kind: 'pkg-config', name: each })),
      (): string[] =>
        ['bison', 'flex', 'gettext', 'perl', 'doxygen', 'swig'].includes(lower) ? this.#named(lower) : [],
      (): string[] => [name, bare].flatMap((each) => this.of({ kind: 'library', name: each })),
      (): string[] => this.#named(`lib${bare}-dev`, `${bare}-dev`),
      (): string[] => this.of({ kind: 'command', name: lower }),
    ];
    return ways.reduce<string[]>((found, way) => (found.length > 0 ? found : way()), []);
  }

  /** Debian's names are made from the import path, and end where the module's does. */
  #ofGo(path: string): string[] {
    const parts = path.split('/');
    for (let length = parts.length; length > 1; length--) {
      const [host = '', ...rest] = parts.slice(0, length);
      const folder = parts.slice(0, length).join('/');
      const last = rest.at(-1)?.replace(/^go-|[.-](go|git|v\d+)$/g, '');
      const owners = ['go.mod', 'doc.go', `${last}.go`].flatMap((file) =>
        this.#inFolders(['/usr/share/gocode/src'], `${folder}/${file}`),
      );
      const names = [host.split('.').at(-2), host.split('.')[0], host].map((each) =>
        `golang-${[each, ...rest].join('-')}-dev`.toLowerCase().replaceAll('_', '-').replace('.git-', '-'),
      );
      const found = [...owners, ...this.#named(...names)];
      if (found.length > 0) return found;
    }
    return [];
  }
}

/** Undefined if Debian's indexes cannot be read. Without its lists of files, only names are compared. */
export async function withProviders<Result>(
  root: Root,
  options: Pick<ToolOptions, 'report' | 'suite'>,
  use: (providers: Providers) => Result,
): Promise<Result | undefined> {
  const orNothing = (error: unknown): undefined => {
    const cause = explain(error);
    if (!cause) throw error;
    debug('phase', () => `no answer from Debian: ${cause.message}`);
    return undefined;
  };
  const contentsOptions = { report: options.report, onLack: (cause?: RopkgError): void => cause && orNothing(cause) };
  return withHostIndex(root, options, (index) =>
    withContents(index.client, contentsOptions, (contents) => use(new Providers(index, contents))),
  ).catch(orNothing);
}

/** For an answer that decides a package's closure, and so must not be a guess. */
export function requireProviders<Result>(
  root: Root,
  options: Pick<ToolOptions, 'report' | 'suite'>,
  use: (providers: Providers) => Result,
): Promise<Result> {
  let lack: RopkgError | undefined;
  const onLack = (cause: RopkgError | undefined, hasIndex: boolean): void => {
    lack = cause;
    if (hasIndex) return;
    throw (
      cause ??
      new RopkgError('not-found', 'the apt sources have no lists of files, which tell what package has a library', {
        hint: 'use sources that have Contents files.',
      })
    );
  };
  const answer = (providers: Providers): Result => {
    try {
      return use(providers);
    } catch (error) {
      if (!lack || explain(error)?.code !== 'not-found') throw error;
      // What was not found may be in the lists that are missing.
      throw lack.reworded(`cannot read all of Debian's lists of files: ${lack.message}`, { cause: error });
    }
  };
  return withHostIndex(root, options, (index) =>
    withContents(index.client, { report: options.report, onLack }, (contents) =>
      answer(new Providers(index, contents)),
    ),
  );
}
