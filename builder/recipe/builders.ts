/** What each build system needs and does. Steps are shell, and see the recipe's flags as "$@". */
import { RopkgError } from '../../base/errors';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { type Cross, crossFor } from './cross';
import type { Recipe } from './recipe';

export interface Builder {
  /** Debian's packages. tools.ts chooses among several for a name that starts with `@`. */
  tools: string[];
  /** Those of them that the result needs in order to run. */
  runtime?: string[];
  env?: Record<string, string>;
  steps: string[];
  /** The project's own tests. */
  check: string[];
  /** The language whose tool fetches what the project's lock file lists. */
  vendors?: 'cargo' | 'go' | 'npm';
}

interface Setting {
  cross: Cross | undefined;
  /** Whether the recipe has a dependency of such a name. */
  hasDependency(pattern: RegExp): boolean;
}

/** Every build has these. */
export const BASE_TOOLS: string[] =
  'bash bzip2 coreutils dash diffutils findutils grep gzip mawk patch sed tar xz-utils'.split(' ');

/** Where a build finds what was fetched for its lock file. */
export const VENDOR_FOLDER = '/tmp/vendor';

const C_TOOLS = ['g++', 'gcc', 'libc6-dev', 'make', 'pkgconf'];
const CROSS_BUILDERS: Recipe['builder'][] = ['autotools', 'make', 'cmake', 'meson', 'go', 'steps'];
const MAKE_CHECK =
  'if make -n check >/dev/null 2>&1; then make -j"$JOBS" check "$@"; else make -j"$JOBS" test "$@"; fi';

function autotools({ cross }: Setting): Builder {
  const machines = cross ? ` --build=${tripletOf(HOST_ARCH)} --host=${cross.triplet}` : '';
  return {
    tools: C_TOOLS,
    steps: [
      'test -e configure || autoreconf --install',
      `./configure --prefix="$PREFIX" --sysconfdir=/etc --localstatedir=/var --disable-dependency-tracking${machines} "$@"`,
      'make -j"$JOBS"',
      'make install DESTDIR="$DESTDIR"',
    ],
    check: ['make -j"$JOBS" check'],
  };
}

function make({ cross }: Setting): Builder {
  const programs = cross ? ' CC="$CC" CXX="$CXX" INSTALL="install --strip-program=$STRIP"' : '';
  return {
    tools: C_TOOLS,
    steps: [
      `make -j"$JOBS" PREFIX="$PREFIX" prefix="$PREFIX"${programs} "$@"`,
      `make install DESTDIR="$DESTDIR" PREFIX="$PREFIX" prefix="$PREFIX"${programs} "$@"`,
    ],
    check: [MAKE_CHECK],
  };
}

function cmake({ cross }: Setting): Builder {
  const machine = cross ? ` -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=${cross.processor}` : '';
  return {
    tools: [...C_TOOLS, 'cmake'],
    steps: [
      `cmake -B .build -DCMAKE_BUILD_TYPE=RelWithDebInfo -DCMAKE_INSTALL_PREFIX="$PREFIX" -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_INSTALL_SYSCONFDIR=/etc -DCMAKE_BUILD_RPATH_USE_ORIGIN=ON${machine} "$@"`,
      'cmake --build .build --parallel "$JOBS"',
      'cmake --install .build',
    ],
    check: ['ctest --test-dir .build --output-on-failure --parallel "$JOBS"'],
  };
}

function meson({ cross }: Setting): Builder {
  const machineFile = cross && [
    ...['[binaries]', "c = '$CC'", "cpp = '$CXX'", "ar = '$AR'", "strip = '$STRIP'", "pkgconfig = 'pkg-config'"],
    ...['[properties]', "pkg_config_libdir = '$PKG_CONFIG_LIBDIR'", '[host_machine]', "system = 'linux'"],
    ...[`cpu_family = '${cross.processor}'`, `cpu = '${cross.processor}'`, "endian = 'little'"],
  ];
  return {
    tools: [...C_TOOLS, 'meson'],
    steps: [
      ...(machineFile ? [`printf '%s\\n' ${machineFile.map((line) => `"${line}"`).join(' ')} >/tmp/cross.ini`] : []),
      `meson setup .build --buildtype=debugoptimized --wrap-mode=nodownload --prefix="$PREFIX" --libdir=lib --sysconfdir=/etc --localstatedir=/var${cross ? ' --cross-file /tmp/cross.ini' : ''} "$@"`,
      'meson compile -C .build -j "$JOBS"',
      'meson install -C .build',
    ],
    check: ['meson test -C .build --print-errorlogs'],
  };
}

/** Modules do not know their prefix, so they are installed for /usr, where the interpreter looks. */
function perl(): Builder {
  return {
    tools: [...C_TOOLS, 'perl'],
    runtime: ['perl'],
    env: { PERL_MM_USE_DEFAULT: '1', PERL_HASH_SEED: '0', PERL_USE_UNSAFE_INC: '1' },
    steps: [
      'if test -e Makefile.PL; then perl Makefile.PL INSTALLDIRS=vendor NO_PACKLIST=1 NO_PERLLOCAL=1 "$@"; else perl Build.PL --installdirs vendor --create_packlist 0 "$@"; fi',
      'if test -e Makefile.PL; then make -j"$JOBS" && make install DESTDIR="$DESTDIR"; else ./Build && ./Build install --destdir "$DESTDIR"; fi',
    ],
    check: ['if test -e Makefile.PL; then make test; else ./Build test; fi'],
  };
}

function python({ hasDependency }: Setting): Builder {
  const runner = hasDependency(/^python3-pytest$/) ? 'pytest' : 'unittest discover';
  return {
    tools: ['python3', 'python3-build', 'python3-installer', 'python3-setuptools', 'python3-wheel'],
    runtime: ['python3'],
    env: { DEB_PYTHON_INSTALL_LAYOUT: 'deb', PYTHONHASHSEED: '0' },
    steps: [
      'python3 -m build --wheel --no-isolation --outdir /tmp/wheels "$@"',
      'python3 -m installer --destdir "$DESTDIR" --compile-bytecode 0 /tmp/wheels/*.whl',
    ],
    check: [`PYTHONPATH="$DESTDIR/usr/lib/python3/dist-packages" python3 -B -m ${runner}`],
  };
}

/** Debian's libraries are a GOPATH, in which the source must lie under its module's name. */
function go({ cross, hasDependency }: Setting): Builder {
  const fromDebian = hasDependency(/^golang-.*-dev$/);
  const modules: Record<string, string> = fromDebian
    ? { GO111MODULE: 'off', GOPATH: '/tmp/go:/usr/share/gocode' }
    : { GOPROXY: `file://${VENDOR_FOLDER}`, GOSUMDB: 'off' };
  const enter = fromDebian ? 'cd "$module" && ' : '';
  const place = `module=/tmp/go/src/$(awk '$1 == "module" { gsub(/["\\r]/, ""); print $2; exit }' go.mod) && mkdir -p "$module" && cp -a . "$module"`;
  return {
    tools: ['golang-go'],
    env: {
      CGO_ENABLED: '0',
      GOTOOLCHAIN: 'local',
      GOFLAGS: '-buildvcs=false -trimpath',
      ...modules,
      ...(cross && { GOARCH: cross.goArch }),
    },
    steps: [...(fromDebian ? [place] : []), `(${enter}go build -p "$JOBS" -o "$DESTDIR$PREFIX/bin/" "$@" ./...)`],
    check: [`(${enter}go test -p "$JOBS" "$@" ./...)`],
    ...(!fromDebian && { vendors: 'go' }),
  };
}

/** `cargo install` is the one command that does not look for the crates of tests, but it cannot build a workspace. */
function cargo({ hasDependency }: Setting): Builder {
  const common = {
    tools: ['@cargo', 'gcc', 'libc6-dev', 'pkgconf'],
    env: { CARGO_HOME: `${VENDOR_FOLDER}/home`, CARGO_NET_OFFLINE: 'true', CARGO_TARGET_DIR: '/tmp/target' },
    check: ['cargo test --release -j "$JOBS" "$@"'],
  };
  if (hasDependency(/^librust-.*-dev$/)) {
    const config =
      '[source.crates-io]\\nreplace-with = "debian"\\n[source.debian]\\ndirectory = "/usr/share/cargo/registry"\\n';
    const steps = [
      `mkdir -p "$CARGO_HOME" && printf '${config}' >"$CARGO_HOME/config.toml" && rm -f Cargo.lock`,
      'cargo install --path . --root "$DESTDIR$PREFIX" --no-track -j "$JOBS" "$@"',
    ];
    return { ...common, steps };
  }
  const steps = [
    'cargo build --release -j "$JOBS" "$@"',
    `find "$CARGO_TARGET_DIR/release" -maxdepth 1 -type f -executable ! -name '*.so' -exec install -D -t "$DESTDIR$PREFIX/bin" {} +`,
  ];
  return { ...common, steps, vendors: 'cargo' };
}

/** A published package is built already, and its lock file leaves out the tools that built it. */
function npm(): Builder {
  const hasTools = `node -e 'process.exit(+!Object.keys(require("./package.json").devDependencies ?? {}).every((name) => fs.existsSync("node_modules/" + name)))'`;
  return {
    tools: ['nodejs', '@npm'],
    runtime: ['nodejs'],
    env: {
      npm_config_offline: 'true',
      npm_config_nodedir: '/usr',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
    },
    steps: [
      `if test -d ${VENDOR_FOLDER}; then cp -a ${VENDOR_FOLDER}/. . && npm rebuild; fi`,
      `if ${hasTools}; then npm run build --if-present -- "$@"; else npm pkg delete scripts.prepare; fi`,
      `name=$(node -p 'require("./package.json").name') && package=$DESTDIR$PREFIX/lib/node_modules/$name && mkdir -p "$package" /tmp/pack`,
      'npm pack --ignore-scripts --pack-destination /tmp/pack --loglevel warn && tar -xf /tmp/pack/*.tgz --strip-components 1 -C "$package"',
      'if test -d node_modules; then cp -a . /tmp/pruned && (cd /tmp/pruned && npm prune --omit dev --ignore-scripts && rm -rf node_modules/.cache node_modules/.package-lock.json && cp -a node_modules "$package"); fi',
      'if test -e binding.gyp; then install -D -t "$package/build/Release" build/Release/*.node; fi',
      'npm rebuild --global --prefix "$DESTDIR$PREFIX" --ignore-scripts "$name"',
    ],
    check: ['npm test'],
    vendors: 'npm',
  };
}

const BUILD_SYSTEMS: Record<Recipe['builder'], (setting: Setting) => Builder> = {
  autotools,
  make,
  cmake,
  meson,
  perl,
  python,
  go,
  cargo,
  npm,
  steps: (): Builder => ({ tools: [], steps: [], check: [] }),
};

export function builderFor({ builder, deps }: Pick<Recipe, 'builder' | 'deps'>, arch: string): Builder {
  const cross = crossFor(arch);
  if (cross && !CROSS_BUILDERS.includes(builder))
    throw new RopkgError('usage', `the ${builder} builder cannot build for ${arch} on ${HOST_ARCH}`, {
      hint: `${CROSS_BUILDERS.join(', ')} can. Build this recipe on an ${arch} machine.`,
    });
  const names = deps.map((word) => word.replace(/^debian\/|[:=].*/g, ''));
  const own = BUILD_SYSTEMS[builder]({ cross, hasDependency: (pattern) => names.some((name) => pattern.test(name)) });
  const compilers =
    cross && (own.tools.includes('gcc') || names.includes('gcc') || names.includes('g++')) ? cross.tools : [];
  return { ...own, tools: [...BASE_TOOLS, ...own.tools, ...compilers], env: { ...cross?.env, ...own.env } };
}
