/** Builds for the other architecture with each builder that can, and runs the results under qemu-user. */
import t from 'tap';
import { HOST_ARCH } from '../../store/names';
import { fails, scratch } from '../support/cli';
import { builderRoot, writeRecipe } from '../support/recipes';
import '../support/trixie';

const [ARCH, PROCESSOR] = HOST_ARCH === 'amd64' ? ['arm64', 'aarch64'] : ['amd64', 'x86_64'];
const MAIN =
  '#include <stdio.h>\n#include <sys/utsname.h>\n#include <zlib.h>\n#include <answer.h>\nint main(void) { struct utsname u; uname(&u); printf("%s %lu %d\\n", u.machine, adler32(0, 0, 0), answer()); }';
const PROJECTS = {
  autotools: {
    'configure.ac':
      'AC_INIT([a], [1])\nAM_INIT_AUTOMAKE([foreign])\nAC_PROG_CC\nPKG_CHECK_MODULES([Z], [zlib])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n',
    'Makefile.am': 'bin_PROGRAMS = a\na_LDADD = $(Z_LIBS) -lanswer\n',
  },
  make: {
    Makefile:
      'CC = gcc\nLDLIBS = -lz -lanswer\nINSTALL = install\nall: a\n\tgenerate\ninstall:\n\t$(INSTALL) -s -D a $(DESTDIR)$(PREFIX)/bin/a\ncheck:\n\t./a --fails-here\n',
  },
  cmake: {
    'CMakeLists.txt':
      'cmake_minimum_required(VERSION 3.20)\nproject(a C)\nfind_package(ZLIB REQUIRED)\nadd_executable(a a.c)\ntarget_link_libraries(a ZLIB::ZLIB answer)\ninstall(TARGETS a)\n',
  },
  meson: {
    'meson.build':
      "project('a', 'c')\nexecutable('a', 'a.c', dependencies: dependency('zlib'), link_args: '-lanswer', install: true)\n",
  },
};

t.test(`build --arch ${ARCH}`, async (t) => {
  const root = await builderRoot('qemu-user');
  const recipeSet = scratch();
  const inSource = (files) => Object.fromEntries(Object.entries(files).map(([path, text]) => [`src/${path}`, text]));
  writeRecipe(recipeSet, {
    name: 'answer',
    deps: ['gcc', 'libc6-dev'],
    tree: inSource({ 'answer.c': 'int answer(void) { return 42; }', 'answer.h': 'int answer(void);' }),
    script:
      '$CC $CFLAGS -shared -fPIC -Wl,-soname,libanswer.so answer.c -o $out/lib/libanswer.so; install -D answer.h $out/include/answer.h',
  });
  writeRecipe(recipeSet, {
    name: 'generator',
    deps: ['gcc', 'libc6-dev'],
    script: 'echo "int main(void) { return 0; }" | cc -x c - -o $out/bin/generate',
  });
  const tools = { autotools: ['autoconf', 'automake'], make: ['generator:native'] };
  const folders = Object.entries(PROJECTS).map(([builder, files]) =>
    writeRecipe(recipeSet, {
      name: `by-${builder}`,
      builder,
      check: true,
      deps: ['zlib1g-dev', 'answer', ...(tools[builder] ?? [])],
      tree: inSource({ ...files, 'a.c': MAIN }),
    }),
  );
  const go = {
    'go.mod': 'module a\ngo 1.19\n',
    'a.go': 'package main\nimport ("fmt"; "runtime")\nfunc main() { fmt.Println(runtime.GOARCH) }',
  };
  folders.push(writeRecipe(recipeSet, { name: 'by-go', builder: 'go', tree: inSource(go) }));
  const before = await root.listed();
  const built = await root.json('build', '--arch', ARCH, ...folders);
  t.same(await root.listed(), before, 'nothing is installed');
  t.match(built.find(({ name }) => name === 'generator').fullName, `-${HOST_ARCH}-`);
  for (const { name, fullName } of built.filter((each) => each.name.startsWith('by-'))) {
    const output = await root.ok('run', '-p', 'qemu-user', '-p', `${name}:${ARCH}`, `qemu-${PROCESSOR}`, '/usr/bin/a');
    t.equal(output, name === 'by-go' ? `${ARCH}\n` : `${PROCESSOR} 1 42\n`, name);
    t.same(
      (await root.json('info', fullName)).closure.filter((each) => !each.includes(`-${ARCH}-`)),
      [],
    );
  }
  t.match(
    (await root.try(['build', '--arch', ARCH, '--check', folders[2]])).stderr,
    /Both builds of by-cmake are the same/,
  );
  const python = writeRecipe(recipeSet, { name: 'snake', builder: 'python', tree: { 'src/setup.py': '' } });
  fails(t, await root.try(['build', '--arch', ARCH, python]), `the python builder cannot build for ${ARCH}`);
  fails(t, await root.try(['build', '--arch', 'vax', python]), /'vax' is invalid/, 2);
});
