// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are a recipe's variables
/** Recipes' variables, sources, tests and rights, and the verbs that keep recipes up. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { readManifest } from '../../store/packages';
import { hasFields } from '../support/assert';
import { fails, scratch, tool } from '../support/cli';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { builderRoot, C, contentOf, writeFiles, writeRecipe } from '../support/recipes';
import { serveFolder } from '../support/server';

let root;
t.before(async () => {
  root = await builderRoot('make');
});

const digestOf = (path) => sha256(readFileSync(path));
const LIST = 'find . -type f -o -type l | sort | while read -r f; do echo "$f $(cat "$f")"; done >$out/list';

t.test('variables are expanded in steps, flags and env, and a doubled $ keeps one as text', async (t) => {
  const recipeSet = scratch();
  writeRecipe(recipeSet, { name: 'data', script: 'echo shared >$out/word' });
  const makefile = 'all:\ninstall:\n\tmkdir -p $(WHERE); echo "$(CFLAGS)" \'$(ORIGIN)\' "$$TEXT" >$(WHERE)/made\n';
  const fields = {
    name: 'uses',
    builder: 'make',
    deps: ['data'],
    tree: { 'src/Makefile': makefile },
    flags: ['WHERE=$DESTDIR${PREFIX}/share', 'ORIGIN=$$ORIGIN'],
    env: { CFLAGS: '$CFLAGS -fPIC', TEXT: '$$PREFIX $HOME $PREFIXED' },
    steps: [
      ['cp', '${dep:data}/word', '$DESTDIR$PREFIX/share/copied'],
      ['sh', '-c', "PREFIX=own; echo $PREFIX '$JOBS' $(cat ${dep:data}/word) | tee -a $DESTDIR/ro/*/out/share/made"],
    ],
  };
  const first = await root.try(['build', writeRecipe(recipeSet, fields)]);
  t.match(
    first.stderr,
    /warning: .*build\.toml:\d+: the variables in flags\[0\] are expanded, which they were not in format 1/,
  );
  t.equal(
    await contentOf(root, 'uses', 'share/made', 'share/copied'),
    '-g -O2 -fPIC $ORIGIN $PREFIX $HOME $PREFIXED\nown $JOBS shared\nshared\n',
  );
  const confirmed = await root.try(['build', writeRecipe(recipeSet, { ...fields, format: 2, revision: 2 })]);
  t.same([confirmed.status, /warning/.test(confirmed.stderr)], [0, false]);
  fails(
    t,
    await root.try(['build', writeRecipe(recipeSet, { ...fields, deps: [] })]),
    /steps\[0\] uses the path of "data", which is no dependency/,
  );
  fails(
    t,
    await root.try(['build', writeRecipe(recipeSet, { ...fields, format: 3 })]),
    /has format 3, and this ropkg knows formats up to 2/,
  );
});

t.test('the content of a source decides how it is unpacked, and several sources join', async (t) => {
  const site = scratch();
  const work = scratch();
  writeFiles(work, {
    'main-1/a': 'a',
    'main-1/lib/b': 'b',
    'more/lib/c': 'c',
    'zipped/é x': 'z',
    'zipped/run': 'r',
    plain: 'p',
  });
  const make = `tar --zstd -cf "$1/download" main-1; tar -cJf "$1/more.tar.gz" more; gzip -c plain >"$1/plain.gz"; cp "$1/more.tar.gz" "$1/kept.tar.xz"
    chmod +x zipped/run; ln -s run zipped/link; zip -qry "$1/z.zip" zipped; mv "$1/z.zip" "$1/zipball"; cp "$1/zipball" "$1/lib.jar"; echo '<!DOCTYPE html>' >"$1/page.tar.gz"`;
  tool(['sh', '-ec', make, 'sh', site], { cwd: work });
  const { url } = await serveFolder(t, site);
  const from = (name, more = {}) => ({ url: `${url}/${name}`, sha256: digestOf(join(site, name)), ...more });
  const sources = [
    from('more.tar.gz'),
    from('zipball', { into: 'third/party' }),
    ...[from('plain.gz'), from('lib.jar'), from('kept.tar.xz', { unpack: false })].map((each) => ({
      ...each,
      into: 'files',
    })),
    { path: 'beside.txt' },
  ];
  const script = `ls files >$out/files; rm -r files; test -x third/party/run; test -L third/party/link; ${LIST}`;
  await root.ok(
    'build',
    writeRecipe(scratch(), { name: 'joined', source: from('download'), sources, script, tree: { 'beside.txt': 't' } }),
  );
  t.equal(
    await contentOf(root, 'joined', 'list', 'files'),
    './a a\n./beside.txt t\n./lib/b b\n./lib/c c\n./third/party/link r\n./third/party/run r\n./third/party/é x z\nkept.tar.xz\nlib.jar\nplain.gz\n',
  );

  await root.ok(
    'build',
    writeRecipe(scratch(), { name: 'joined', source: from('download'), script: 'cp download $out/own' }),
  );
  t.match(
    await root.ok('files', 'joined'),
    '/out/own',
    'a recipe of format 1 that handles the file itself still gets it',
  );

  writeFileSync(join(site, 'cut.zip'), readFileSync(join(site, 'zipball')).subarray(0, 200));
  writeFileSync(
    join(site, 'out.zip'),
    readFileSync(join(site, 'zipball'), 'latin1').replaceAll('zipped/run', '../ped/run'),
    'latin1',
  );
  for (const [fields, message] of [
    [{ source: from('page.tar.gz') }, /page\.tar\.gz is a web page/],
    [{ source: from('cut.zip') }, /cannot unpack cut\.zip: its archive is damaged/],
    [{ source: from('out.zip') }, /its entry "\.\.\/ped\/run" leads out of its folder/],
    [{ sources: [from('zipball'), { url: `${url}/zipball` }] }, /sources\[1\]\.sha256 is missing/],
    [{ sources: [from('zipball', { into: '../up' })] }, /sources\[0\]\.into must be a relative path/],
    [{ source: { git: site } }, /source\.commit is missing/],
    [{ source: { git: site, commit: 'v1.0' } }, /source\.commit must be a commit's whole hash/],
    [{ source: { git: '--upload-pack=x', commit: '0'.repeat(40) } }, /source\.git must be the address/],
  ])
    fails(t, await root.try(['build', writeRecipe(scratch(), { name: 'bad', script: LIST, ...fields })]), message);
});

t.test('a source from git is one commit with its submodules, and follows tags', async (t) => {
  const work = scratch();
  const site = scratch();
  const recipeSet = scratch();
  const home = scratch();
  const git = (script) =>
    tool(
      [
        'sh',
        '-ec',
        `git() { command git -c user.name=test -c user.email=test@example.org -c protocol.file.allow=always "$@"; }; ${script}`,
        'sh',
        site,
      ],
      { cwd: work },
    ).trim();
  const { url, log } = await serveFolder(t, site);
  writeFiles(work, {
    'inner/part': 'part',
    'tool/Makefile':
      'all:\ninstall:\n\tinstall -D word $(DESTDIR)$(PREFIX)/word; cat inner/part >>$(DESTDIR)$(PREFIX)/word\n',
    'tool/word': 'one\n',
  });
  const publish = (name) =>
    `rm -rf "$1/${name}.git"; git clone -q --bare . "$1/${name}.git"; git -C "$1/${name}.git" update-server-info`;
  git(`cd inner; git init -q; git add .; git commit -qm 1; ${publish('inner')}`);
  const first =
    git(`cd tool; git init -q; git submodule -q add "$1/inner.git" inner; git config -f .gitmodules submodule.inner.url ../inner.git
    git add .; git commit -qm 1; git tag -am 1 v1.0; ${publish('tool')}; git rev-parse HEAD`);
  writeFiles(home, { '.gitconfig': '[core]\nautocrlf = true\n' });
  const env = { HOME: home, GIT_DIR: '/nowhere' };
  t.equal((await root.try(['scaffold', `${url}/tool.git`, '--into', recipeSet], { env })).status, 0);
  const file = join(recipeSet, 'tool/build.toml');
  t.match(readFileSync(file, 'utf8'), `version = "1.0"`);
  t.match(readFileSync(file, 'utf8'), `[source]\ngit = "${url}/tool.git"\ncommit = "${first}"\n`);
  log.length = 0;
  await root.ok('build', file);
  t.same([await contentOf(root, 'tool', 'word'), log], ['one\npart', []], 'it is in the cache');

  const second = git(
    `cd tool; echo two >word; git commit -qam 2; git tag v1.10; git tag v2.0rc1; ${publish('tool')}; git rev-parse HEAD`,
  );
  hasFields(t, await root.json('outdated', '--upgrade', recipeSet), [
    { upstream: '1.10', upgrade: { to: '1.10', status: 'upgraded' } },
  ]);
  await root.ok('update', 'tool');
  t.equal(await contentOf(root, 'tool', 'word'), 'two\npart');
  writeFileSync(file, readFileSync(file, 'utf8').replace(second, '1'.repeat(40)));
  fails(t, await root.try(['build', file]), /cannot fetch the source of tool: \S+tool\.git has no commit 1{40}/);
});

t.test('outdated --upgrade rewrites a recipe and builds it, or leaves it as it was', async (t) => {
  const site = scratch();
  const recipeSet = scratch();
  const release = (path, word) => {
    tool(['mkdir', '-p', join(site, path, '..')]);
    tool(['tar', '-czf', join(site, path), '-C', writeFiles(scratch(), { 'top/word': word }), 'top']);
  };
  release('1.2/pkg_1_2_3.tar.gz', 'old');
  release('1.3/pkg_1_3_0.tar.gz', 'new');
  release('files/77/latest.tar.gz', 'linked');
  writeFiles(site, {
    news: 'Release 1.3.0 is out, and so is Beta 9.0.',
    links: '<a href="files/77/latest.tar.gz?version=2.0">',
  });
  const { url } = await serveFolder(t, site);
  const file = join(writeFiles(recipeSet, { 'pkg/build.toml': '' }), 'pkg/build.toml');
  const recipe = (version, revision, path, page, pattern) =>
    `name = "pkg" # stays\nversion = "${version}"\nrevision = ${revision}\nbuilder = "steps"\nsteps = [["sh", "-c", "! grep linked word && install -D word $DESTDIR$PREFIX/word"]]\n[source]\nurl = "${url}/${path}"\nsha256 = "${digestOf(join(site, path.replace(/\?.*/, '')))}"\nreleases = "${url}/${page}"\npattern = '${pattern}'\n`;
  const news = ['news', 'Release ([\\d.]+\\d)'];
  const old = recipe('1.2.3', 4, '1.2/pkg_1_2_3.tar.gz', ...news);
  writeFileSync(file, old);
  t.match(
    await root.ok('outdated', '--upgrade', '--dry-run', recipeSet),
    /pkg +1\.2\.3 +1\.3\.0 +- +would upgrade to 1\.3\.0/,
  );
  t.equal(readFileSync(file, 'utf8'), old);
  const [{ upgrade }] = await root.json('outdated', '--upgrade', recipeSet);
  t.equal(readFileSync(file, 'utf8'), recipe('1.3.0', 1, '1.3/pkg_1_3_0.tar.gz', ...news));
  t.equal(await contentOf(root, upgrade.fullName, 'word'), 'new');

  const links = ['links', 'version=([\\d.]+)'];
  const kept = recipe('1.3.0', 1, '1.3/pkg_1_3_0.tar.gz', ...links);
  writeFileSync(file, kept);
  fails(
    t,
    await root.try(['outdated', '--upgrade', recipeSet]),
    /cannot upgrade pkg to 2\.0: cannot build pkg: .*The recipe is unchanged/s,
  );
  t.same(
    [file, `${file}.new`].map((each) => readFileSync(each, 'utf8')),
    [kept, recipe('2.0', 1, 'files/77/latest.tar.gz?version=2.0', ...links)],
  );
  writeFileSync(file, kept.replace('([\\d.]+)', '[0-9]+'));
  fails(t, await root.try(['outdated', recipeSet]), /:10: source\.pattern must be a regular expression with one group/);
});

t.test("check runs the project's tests, or the recipe's", async (t) => {
  const tree = {
    'src/Makefile':
      'all:\ninstall:\n\tinstall -D Makefile $(DESTDIR)$(PREFIX)/file\ntest:\n\t@echo tested; test -z "$(BREAK)"\n',
  };
  const recipe = (fields) => writeRecipe(scratch(), { name: 'tested', builder: 'make', format: 2, tree, ...fields });
  await root.ok('build', recipe({ check: true }));
  t.match(await root.ok('log', 'tested'), /^tested$/m);
  await root.ok('build', recipe({ flags: ['BREAK=1'] }));
  fails(t, await root.try(['build', recipe({ check: true, flags: ['BREAK=1'] })]), /\| tested\n.*Error 1/s);
  fails(
    t,
    await root.try(['build', recipe({ check: [['test', '-e', '$DESTDIR$PREFIX/other']] })]),
    /the step `test -e \/dest\/ro\/tested-\S+\/out\/other` failed/,
  );
  fails(
    t,
    await root.try(['build', recipe({ builder: 'steps', script: 'true', check: true })]),
    /the steps builder knows no tests/,
  );
});

t.test('set-ID bits and capabilities are recorded as an import records them, also without root', async (t) => {
  const user = await userRoot(t);
  shareDebianCache(user);
  await user.ok(
    'install',
    ...(await root.mirror()).flags,
    ...(await root.json('list', '--asked'))
      .map(({ name }) => name)
      .filter((name) => !/^(uses|joined|tool|tested)$/.test(name)),
  );
  const fields = {
    name: 'rights',
    deps: C,
    tree: { 'src/a.c': 'int main(void) { return 0; }' },
    script:
      'cc $CFLAGS a.c; install -o root -g root -m 4755 a.out $out/bin/su; for each in ping wall; do cp a.out $out/bin/$each; done; mkdir -p /tmp/closed/in; chmod -R a-w /tmp/closed',
    privileged: [
      { path: 'bin/ping', capabilities: 'cap_net_raw=ep' },
      { path: 'bin/wall', mode: '2755', group: 'tty' },
    ],
    split: [{ name: 'rights-wall', paths: ['bin/wall'] }],
  };
  const built = await user.try(['build', writeRecipe(scratch(), fields)]);
  t.match(built.stderr, /\/usr\/bin\/su will run without set-user-ID/);
  const recorded = async (name) => readManifest(user, (await user.json('info', name)).fullName).privileged;
  t.same(await recorded('rights'), [
    { path: 'out/bin/ping', mode: 0o755, user: 'root', group: 'root', capabilities: 'cap_net_raw=ep' },
    { path: 'out/bin/su', mode: 0o4755, user: 'root', group: 'root' },
  ]);
  t.same(await recorded('rights-wall'), [{ path: 'out/bin/wall', mode: 0o2755, user: 'root', group: 'tty' }]);
  for (const [privileged, message] of [
    [{ path: 'bin/absent', mode: '4755' }, /its privileged file bin\/absent was not installed/],
    [{ path: 'bin/su', capabilities: 'cap_fly=ep' }, /privileged\[0\]\.capabilities must be as for setcap/],
    [{ path: 'bin/su', mode: '755' }, /privileged\[0\] needs capabilities, or a mode with a set-ID bit/],
  ])
    fails(t, await root.try(['build', writeRecipe(scratch(), { ...fields, privileged: [privileged] })]), message);
});

t.test('--check names the files that depend on the time or the folder, and --rebuild builds again', async (t) => {
  const recipeSet = scratch();
  const tree = { 'src/a.c': '#include <assert.h>\nint main(int count) { assert(count); }' };
  const steady = writeRecipe(recipeSet, { name: 'steady', deps: C, tree, script: 'cc -g $PWD/a.c -o $out/bin/a' });
  t.match((await root.try(['build', '--check', steady])).stderr, /Both builds of steady are the same/);
  const script = 'date +%F >$out/day; pwd >$out/folder; echo same >$out/same; touch $out/lib/$(date +%Y)';
  const unsteady = writeRecipe(recipeSet, { name: 'unsteady', script });
  const checked = await root.try(['build', '--check', unsteady]);
  fails(t, checked, /unsteady is not reproducible: two builds differ in 4 files/);
  t.same(
    checked.stderr.match(/(?<=\| unsteady: ).*/g).map((line) => line.replace(/\d+/, 'YEAR')),
    ['/usr/day', '/usr/folder', '/usr/lib/YEAR (only in the first)', '/usr/lib/YEAR (only in the second)'],
  );
  t.notOk((await root.listed()).includes('unsteady 1.0'), 'it is not installed');

  const statuses = async (...flags) => (await root.json('batch', recipeSet, ...flags)).map(({ status }) => status);
  const logs = async () => (await root.json('log')).filter(({ name }) => name === 'steady').length;
  t.same([await statuses(), await logs()], [['current', 'current'], 2]);
  t.same(await statuses('--rebuild', 'steady', '--dry-run'), ['pending', 'current']);
  t.same([await statuses('--rebuild', 'steady'), await logs()], [['built', 'current'], 3]);
  fails(
    t,
    await root.try(['batch', recipeSet, '--rebuild', 'stedy']),
    /cannot rebuild stedy: no recipe here makes it\n.*steady/,
  );
  writeRecipe(recipeSet, { name: 'random', script: 'date +%N >$out/now' });
  const [{ fullName }] = await root.json('batch', recipeSet);
  const before = await contentOf(root, fullName, 'now');
  t.match(
    (await root.try(['batch', recipeSet, '--rebuild', 'random'])).stderr,
    /warning: random is not reproducible: .*\/usr\/now\. The store keeps the first/,
  );
  t.equal(await contentOf(root, fullName, 'now'), before);
});

t.test('a failed build names the Debian package that has what it lacks', async (t) => {
  for (const [script, hint] of [
    ['echo "#include <zlib.h>" | cc -x c -', "Debian's zlib1g-dev has the header zlib.h"],
    ['echo "int main;" | cc -x c - -lexpat', "Debian's libexpat1-dev has the library libexpat"],
    ['pkg-config --cflags libpcre2-8', "Debian's libpcre2-dev has the pkg-config file libpcre2-8.pc"],
    ['printf "all:\\n\\tgperf" | make -f -', "Debian's gperf has the command gperf"],
    ['msgfmt', 'Debian\'s gettext has the command msgfmt. Add what is missing to deps: "gettext".'],
  ])
    fails(
      t,
      await root.try(['build', writeRecipe(scratch(), { name: 'lacks', deps: [...C, 'make', 'pkgconf'], script })]),
      `hint: ${hint}`,
    );
});

t.test('scaffold --build adds what only a build shows', async (t) => {
  const files = {
    Makefile: 'all:\n\tsh make.sh\ninstall:\n\tinstall -D a.out $(DESTDIR)$(PREFIX)/bin/hidden\n',
    'make.sh': 'gperf --version && echo "#include <zlib.h>" >a.c && echo "int main;" | cat a.c - | cc -x c -',
  };
  const { recipe } = await root.json(
    'scaffold',
    '--build',
    '--name',
    'hidden',
    '--into',
    scratch(),
    writeFiles(scratch(), files),
  );
  t.match(readFileSync(recipe, 'utf8'), /^deps = \[\s*"gperf",\s*"zlib1g-dev",?\s*\]/m);
  const broken = writeFiles(scratch(), { ...files, 'make.sh': 'echo it is broken; false' });
  fails(
    t,
    await root.try(['scaffold', '--build', '--name', 'broken', '--into', scratch(), broken]),
    /it is broken.*lacks nothing that ropkg knows of/s,
  );
});

t.test('scaffold reads a source to find its dependencies', async (t) => {
  const main = '#include <stdio.h>\n#include <zlib.h>\n#include "own.h"\n#ifdef _WIN32\n#include <png.h>\n#endif\n';
  const cases = [
    [
      {
        Makefile: 'LIBS = -lm -lexpat $(shell pkg-config --libs libpcre2-8)\n',
        'a.c': main,
        'own.h': '',
        'tests/t.c': '#include <check.h>',
      },
      'make',
      ['libexpat1-dev', 'libpcre2-dev', 'zlib1g-dev'],
    ],
    [
      { 'configure.ac': 'AC_PROG_YACC\nPKG_CHECK_MODULES([X], [libffi >= 3 expat])\nAX_PTHREAD\n' },
      'autotools',
      ['autoconf', 'autoconf-archive', 'automake', 'bison', 'libexpat1-dev', 'libffi-dev', 'libtool'],
    ],
    [
      {
        'CMakeLists.txt':
          'find_package(ZLIB REQUIRED)\nfind_package(Threads)\nfind_package(fmt 8 CONFIG)\n# find_package(PNG)',
      },
      'cmake',
      ['libfmt-dev', 'zlib1g-dev'],
    ],
    [
      { 'meson.build': "dependency('libffi')\ndependency('libpng', required: false)\nfind_program('scdoc')" },
      'meson',
      ['libffi-dev', 'scdoc'],
    ],
    [
      {
        'Makefile.PL': "use File::ShareDir::Install;\nWriteMakefile(PREREQ_PM => { 'JSON' => 0, 'File::Spec' => 0 });",
      },
      'perl',
      ['libfile-sharedir-install-perl'],
      ['libjson-perl'],
    ],
    [
      {
        'pyproject.toml':
          '[build-system]\nrequires = ["hatchling"]\n[project]\ndependencies = ["PyYAML>=5", "colorama; os_name == \'nt\'"]',
      },
      'python',
      ['python3-hatchling'],
      ['python3-yaml'],
    ],
    [{ 'Cargo.toml': '[package]\nname = "a"\n[dependencies]\nitoa = "1"' }, 'cargo', ['librust-itoa-dev']],
    [{ 'go.mod': 'module a\nrequire github.com/pkg/errors v0.9.1\n', 'go.sum': '' }, 'go', []],
    [{ 'go.mod': 'module a\nrequire (\n\tgithub.com/pkg/errors v0.9.1\n)\n' }, 'go', ['golang-github-pkg-errors-dev']],
    [{ 'package.json': '{"bin": "a.js"}' }, 'npm', []],
  ];
  for (const [files, builder, deps, runtime] of cases) {
    const { text } = await root.json('scaffold', '--dry-run', '--name', 'a', writeFiles(scratch(), files));
    const lines = [
      `builder = "${builder}"`,
      `deps = ${JSON.stringify(deps)}`,
      ...(runtime ? [`runtime-deps = ${JSON.stringify(runtime)}`] : []),
    ];
    t.equal(/^builder.*?(?=\n\n)/ms.exec(text)[0], lines.join('\n').replaceAll(',', ', '));
  }
});

t.test('an old Makefile builds, and gives the same bytes with a daemon, with none and without FUSE', async (t) => {
  const makefile = `CFLAGS = -O\nall: old\nold: a.o b.o\n\t$(CC) -lm a.o b.o -o old\ninstall:
\tinstall -o 0 -g wheel old $(PREFIX)/bin/.\n\tcp a.c /usr/local/man/man1/old.1\n`;
  const tree = {
    Makefile: makefile,
    'a.c': 'int shared; double cos(double); int main() { return cos(shared) - 1; }',
    'b.c': 'int shared;',
  };
  const source = writeFiles(scratch(), tree);
  const recipeSet = scratch();
  tool(['sh', '-c', 'touch -d 2009-01-01 *'], { cwd: source });
  await root.ok('scaffold', source, '--into', recipeSet, '--name', 'old');
  await root.ok('build', join(recipeSet, 'old'));
  t.equal(await root.ok('run', 'old'), '');
  t.same((await root.ok('files', 'old')).match(/(?<=\/out\/)\S+/gm), ['bin/old', 'local/man/man1/old.1']);
  for (const env of [{}, { ROPKG_DAEMON: '0' }, { ROPKG_FUSE: '0' }]) {
    const { stderr } = await root.try(['batch', recipeSet, '--rebuild', 'old', '--verbose'], { env });
    t.match(stderr, /Both builds of old are the same/);
    t.equal(/launch attach/.test(stderr), Object.keys(env).length === 0, 'only the first uses the daemon');
  }
  const bare = { 'src/Makefile': 'bare: bare.c\n', 'src/bare.c': 'int main() { return 7; }' };
  await root.ok('build', writeRecipe(scratch(), { name: 'bare', builder: 'make', tree: bare }));
  t.equal((await root.try(['run', 'bare'])).status, 7, 'a Makefile with no install');
});

t.test("a script's modules become dependencies", async (t) => {
  const tree = {
    'src/tell': '#!/usr/bin/perl\nuse strict;\nuse JSON;\nprint encode_json([1]);\n__END__\nuse YAML::Tiny;\n',
  };
  await root.ok(
    'batch',
    writeRecipe(scratch(), {
      name: 'tell',
      deps: ['libjson-perl', 'libyaml-tiny-perl'],
      tree,
      script: 'install tell $out/bin',
    }),
  );
  t.equal(await root.ok('run', '-p', 'tell', 'tell'), '[1]');
  t.notMatch((await root.json('info', 'tell')).closure.join(), /yaml/);
});
