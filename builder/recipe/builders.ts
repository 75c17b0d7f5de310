/** What each build system needs and does. Steps are shell, and see the recipe's flags as "$@". */
import type { Recipe } from './recipe';

export interface Builder {
  /** Debian's packages. */
  tools: string[];
  /** Those of them that the result needs in order to run. */
  runtime?: string[];
  env?: Record<string, string>;
  steps: string[];
}

/** Every build has these. */
export const BASE_TOOLS: string[] =
  'bash bzip2 coreutils dash diffutils findutils grep gzip mawk patch sed tar xz-utils'.split(' ');

const C_TOOLS = ['g++', 'gcc', 'libc6-dev', 'make', 'pkgconf'];

export const BUILD_SYSTEMS: Record<Recipe['builder'], Builder> = {
  autotools: {
    tools: C_TOOLS,
    steps: [
      'test -e configure || autoreconf --install',
      './configure --prefix="$PREFIX" --sysconfdir=/etc --localstatedir=/var --disable-dependency-tracking "$@"',
      'make -j"$JOBS"',
      'make install DESTDIR="$DESTDIR"',
    ],
  },
  make: {
    tools: C_TOOLS,
    steps: [
      'make -j"$JOBS" PREFIX="$PREFIX" prefix="$PREFIX" "$@"',
      'make install DESTDIR="$DESTDIR" PREFIX="$PREFIX" prefix="$PREFIX" "$@"',
    ],
  },
  cmake: {
    tools: [...C_TOOLS, 'cmake'],
    steps: [
      'cmake -B .build -DCMAKE_BUILD_TYPE=RelWithDebInfo -DCMAKE_INSTALL_PREFIX="$PREFIX" -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_INSTALL_SYSCONFDIR=/etc "$@"',
      'cmake --build .build --parallel "$JOBS"',
      'cmake --install .build',
    ],
  },
  meson: {
    tools: [...C_TOOLS, 'meson'],
    steps: [
      'meson setup .build --buildtype=debugoptimized --wrap-mode=nodownload --prefix="$PREFIX" --libdir=lib --sysconfdir=/etc --localstatedir=/var "$@"',
      'meson compile -C .build -j "$JOBS"',
      'meson install -C .build',
    ],
  },
  // Modules do not know their prefix, so they are installed for /usr, where the interpreter looks.
  perl: {
    tools: [...C_TOOLS, 'perl'],
    runtime: ['perl'],
    env: { PERL_MM_USE_DEFAULT: '1', PERL_HASH_SEED: '0' },
    steps: [
      'if test -e Makefile.PL; then perl Makefile.PL INSTALLDIRS=vendor NO_PACKLIST=1 NO_PERLLOCAL=1 "$@"; else perl Build.PL --installdirs vendor --create_packlist 0 "$@"; fi',
      'if test -e Makefile.PL; then make -j"$JOBS" && make install DESTDIR="$DESTDIR"; else ./Build && ./Build install --destdir "$DESTDIR"; fi',
    ],
  },
  python: {
    tools: ['python3', 'python3-build', 'python3-installer', 'python3-setuptools', 'python3-wheel'],
    runtime: ['python3'],
    env: { DEB_PYTHON_INSTALL_LAYOUT: 'deb', PYTHONHASHSEED: '0' },
    steps: [
      'python3 -m build --wheel --no-isolation --outdir /tmp/wheels "$@"',
      'python3 -m installer --destdir "$DESTDIR" --compile-bytecode 0 /tmp/wheels/*.whl',
    ],
  },
  go: {
    tools: ['golang-go'],
    env: { CGO_ENABLED: '0', GOPROXY: 'off', GOTOOLCHAIN: 'local', GOFLAGS: '-buildvcs=false' },
    steps: ['GOBIN="$DESTDIR$PREFIX/bin" go install -p "$JOBS" "$@" ./...'],
  },
  steps: { tools: [], steps: [] },
};
