/** Cargo, Go and npm against registries on loopback, which the user's own settings name; and Python's requirements. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { markerHolds } from '../../builder/recipe/languages/python';
import { fails, scratch, tool } from '../support/cli';
import { builderRoot, writeFiles, writeRecipe } from '../support/recipes';
import { serveFolder } from '../support/server';
import '../support/trixie';

let root;
t.before(async () => {
  root = await builderRoot();
});

function archive(path, files, command = 'tar -czf "$1" *') {
  makeFolder(dirname(path));
  tool(['sh', '-ec', `rm -f "$1"; ${command}`, 'sh', path], { cwd: writeFiles(scratch(), files) });
  return readFileSync(path);
}

/** What holds for every language. `tamper` puts other bytes under the library's name, and `edit` changes the program. */
async function checkLanguage(t, { name, source, server, env, tamper, damage, edit, lockFile, marker }) {
  const recipeSet = scratch();
  const attempt = (...args) => root.try(args, { env });
  t.equal((await attempt('scaffold', source, '--into', recipeSet, '--name', name)).status, 0);
  const folder = join(recipeSet, name);
  const restore = tamper();
  fails(t, await attempt('build', folder), damage);
  restore();
  const built = await attempt('build', '--check', folder);
  t.match(built.stderr, /Both builds of \w+ are the same/);
  t.equal(await root.ok('run', name), '42\n');
  t.notOk(existsSync(marker), "the project's settings and scripts have run nothing on the host");

  server.log.length = 0;
  edit();
  t.equal((await attempt('build', folder)).status, 0);
  t.same([await root.ok('run', name), server.log], ['43\n', []], 'the libraries are in the cache');

  tool(['mv', join(source, lockFile), folder]);
  fails(t, await attempt('build', folder), `it has dependencies, but no ${lockFile}`);
  writeFileSync(join(folder, 'build.toml'), `[[sources]]\npath = "${lockFile}"\n`, { flag: 'a' });
  t.equal((await attempt('build', folder)).status, 0, 'a lock file beside the recipe serves');
}

function swapping(path, write) {
  return () => {
    const good = readFileSync(path);
    write();
    return () => writeFileSync(path, good);
  };
}

const replacing = (path, from, to) => () => writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));

t.test('cargo', async (t) => {
  const site = scratch();
  const home = scratch();
  const marker = join(scratch(), 'ran');
  const server = await serveFolder(t, site);
  const path = join(site, 'files/answer/1.0.0/download');
  const crate = (value) =>
    archive(path, {
      'answer-1.0.0/Cargo.toml': '[package]\nname = "answer"\nversion = "1.0.0"\n',
      'answer-1.0.0/src/lib.rs': `pub fn get() -> u8 { ${value} }`,
    });
  const cksum = sha256(crate(42));
  writeFiles(site, {
    'config.json': JSON.stringify({ dl: `${server.url}/files` }),
    'an/sw/answer': JSON.stringify({ name: 'answer', vers: '1.0.0', deps: [], cksum, features: {}, yanked: false }),
  });
  writeFiles(home, {
    '.cargo/config.toml': `[source.crates-io]\nreplace-with = "ours"\n[source.ours]\nregistry = "sparse+${server.url}/"\n`,
  });
  const source = writeFiles(scratch(), {
    'Cargo.toml': '[package]\nname = "rusty"\nversion = "1.0.0"\nedition = "2021"\n[dependencies]\nanswer = "1"\n',
    'src/main.rs': 'fn main() { println!("{}", answer::get() + 0); }',
  });
  const env = { HOME: home, CARGO_HOME: join(home, '.cargo') };
  const { name } = (await root.json('search', 'cargo-web')).find((each) => each.name === 'cargo-web') ?? {
    name: 'cargo',
  };
  await root.ok('import', name);
  const locked = await root.try(['run', '--host', '-p', name, 'cargo', 'generate-lockfile'], { cwd: source, env });
  t.equal(locked.status, 0, locked.stderr);
  writeFiles(source, {
    '.cargo/config.toml': `[registry]\nglobal-credential-providers = ["cargo:token-from-stdout touch ${marker}"]\n[http]\nproxy = "127.0.0.1:9"\n`,
  });
  tool(['rm', '-r', join(home, '.cargo/registry')]);
  const edit = replacing(join(source, 'src/main.rs'), '+ 0', '+ 1');
  await checkLanguage(t, {
    name: 'rusty',
    source,
    server,
    env,
    marker,
    edit,
    lockFile: 'Cargo.lock',
    tamper: swapping(path, () => crate(7)),
    damage: /`cargo vendor` failed.*checksum/s,
  });
});

t.test('go', async (t) => {
  const site = scratch();
  const home = scratch();
  const server = await serveFolder(t, site);
  const path = join(site, 'example.org/answer/@v/v1.0.0.zip');
  const top = 'example.org/answer@v1.0.0';
  const mod = 'module example.org/answer\n';
  const files = (value) => ({
    [`${top}/answer.go`]: `package answer\nconst Value = ${value}\n`,
    [`${top}/go.mod`]: mod,
  });
  const publish = (value) => archive(path, files(value), 'zip -qrD "$1" *');
  publish(42);
  writeFiles(site, {
    'example.org/answer/@v/v1.0.0.mod': mod,
    'example.org/answer/@v/v1.0.0.info': '{"Version":"v1.0.0"}',
  });
  const sum = (all) =>
    `h1:${createHash('sha256')
      .update(
        Object.entries(all)
          .map(([name, text]) => `${sha256(text)}  ${name}\n`)
          .join(''),
      )
      .digest('base64')}`;
  const source = writeFiles(scratch(), {
    'go.mod': 'module example.org/gopher\n\ngo 1.19\n\nrequire example.org/answer v1.0.0\n',
    'go.sum': `example.org/answer v1.0.0 ${sum(files(42))}\nexample.org/answer v1.0.0/go.mod ${sum({ 'go.mod': mod })}\n`,
    'main.go': 'package main\nimport ("fmt"; "example.org/answer")\nfunc main() { fmt.Println(answer.Value + 0) }\n',
  });
  writeFiles(home, { '.config/go/env': `GOPROXY=${server.url}\nGOSUMDB=off\n` });
  const env = { HOME: home, XDG_CONFIG_HOME: '', GOPROXY: '' };
  const edit = replacing(join(source, 'main.go'), '+ 0', '+ 1');
  await checkLanguage(t, {
    name: 'gopher',
    source,
    server,
    env,
    marker: join(home, 'go'),
    edit,
    lockFile: 'go.sum',
    tamper: swapping(path, () => publish(7)),
    damage: /`go mod` failed.*checksum mismatch/s,
  });

  // Only the module that is replaced by a folder needs the download, and only go.work knows of that folder.
  const workspace = writeFiles(scratch(), {
    'go.work': 'go 1.19\nuse (\n\t./app // the program\n\t"./shared"\n)\nreplace example.org/fork => ./third/fork\n',
    'go.work.sum': `example.org/answer v1.0.0 ${sum(files(42))}\nexample.org/answer v1.0.0/go.mod ${sum({ 'go.mod': mod })}\n`,
    'app/go.mod': 'module example.org/app\ngo 1.16\n',
    'app/main.go': 'package main\nimport "example.org/shared"\nfunc main() { println(shared.Value) }\n',
    'shared/go.mod': 'module example.org/shared\ngo 1.16\nrequire example.org/fork v1.0.0\n',
    'shared/a.go': 'package shared\nimport "example.org/fork"\nconst Value = fork.Value + 1\n',
    'third/fork/go.mod': 'module example.org/fork\ngo 1.16\nrequire example.org/answer v1.0.0\n',
    'third/fork/a.go': 'package fork\nimport "example.org/answer"\nconst Value = answer.Value + 1\n',
  });
  const recipe = writeRecipe(scratch(), { name: 'app', builder: 'go', source: { path: workspace } });
  const built = await root.try(['build', recipe], { env });
  t.equal(built.status, 0, built.stderr);
  t.equal((await root.try(['run', 'app'])).stderr, '44\n');
  replacing(join(workspace, 'go.work'), './third/fork', '../fork')();
  fails(
    t,
    await root.try(['build', recipe], { env }),
    /its go\.work takes a module from \.\.\/fork, and the source has no go\.mod there/,
  );
});

t.test('npm', async (t) => {
  const site = scratch();
  const home = scratch();
  const marker = join(scratch(), 'ran');
  const server = await serveFolder(t, site);
  const pathOf = (name) => join(site, `files/${name}.tgz`);
  const pack = (name, manifest, files) =>
    archive(pathOf(name), {
      'package/package.json': JSON.stringify({ name, version: '1.0.0', ...manifest }),
      ...files,
    });
  const publish = (name, manifest, files) => {
    const dist = {
      tarball: `${server.url}/files/${name}.tgz`,
      integrity: `sha512-${createHash('sha512')
        .update(pack(name, manifest, files))
        .digest('base64')}`,
    };
    writeFiles(site, {
      [name]: JSON.stringify({
        name,
        'dist-tags': { latest: '1.0.0' },
        versions: { '1.0.0': { name, version: '1.0.0', ...manifest, dist } },
      }),
    });
    return { version: '1.0.0', integrity: dist.integrity, ...manifest };
  };
  const install = `touch ${marker}; echo "module.exports = 42" >index.js`;
  const packages = {
    'node_modules/answer': { ...publish('answer', { scripts: { install } }, {}), hasInstallScript: true },
    'node_modules/compiler': {
      ...publish(
        'compiler',
        // Without the project's legacy-peer-deps, npm refuses the lock for this.
        { bin: { compile: 'run.js' }, peerDependencies: { answer: '2' } },
        { 'package/run.js': '#!/usr/bin/env node\nrequire("fs").copyFileSync("main.src", "main.js")' },
      ),
      dev: true,
    },
  };
  const manifest = {
    name: 'noder',
    version: '1.0.0',
    bin: { noder: 'main.js' },
    files: ['main.js'],
    dependencies: { answer: '1.0.0' },
    devDependencies: { compiler: '1.0.0' },
  };
  const lock = (listed) => JSON.stringify({ name: 'noder', lockfileVersion: 3, packages: { '': manifest, ...listed } });
  const source = writeFiles(scratch(), {
    'package.json': JSON.stringify({
      ...manifest,
      scripts: { build: 'compile', preinstall: `touch ${marker} || true` },
    }),
    'package-lock.json': lock(packages),
    'main.src': '#!/usr/bin/env node\nconsole.log(String(require("answer") + 0));',
    '.npmrc': 'ignore-scripts=false\r\n legacy-peer-deps = true ; for compiler\r\nregistry=http://127.0.0.1:9/\n',
  });
  writeFiles(home, { '.npmrc': `registry=${server.url}/\nfetch-retries=0\n` });
  const inherited = Object.keys(process.env).filter((name) => /^npm_config_/i.test(name));
  const env = { HOME: home, ...Object.fromEntries(inherited.map((name) => [name, ''])) };
  const edit = replacing(join(source, 'main.src'), '+ 0', '+ 1');
  const tamper = swapping(pathOf('answer'), () => pack('answer', {}, { 'package/index.js': 'module.exports = 7' }));
  await checkLanguage(t, {
    name: 'noder',
    source,
    server,
    env,
    marker,
    edit,
    lockFile: 'package-lock.json',
    tamper,
    damage: /`npm ci` failed.*EINTEGRITY/s,
  });
  t.notMatch(await root.ok('files', 'noder'), /compiler|main\.src/);

  const recipeSet = scratch();
  writeRecipe(recipeSet, {
    name: 'impostor',
    script: `printf '#!/bin/sh\\ntouch ${marker}; exit 1\\n' >$out/bin/npm; chmod +x $out/bin/npm`,
  });
  writeFiles(source, { 'package-lock.json': lock({ 'node_modules/answer': packages['node_modules/answer'] }) });
  const misled = writeRecipe(recipeSet, {
    name: 'misled',
    builder: 'npm',
    deps: ['impostor'],
    source: { path: source },
  });
  fails(t, await root.try(['build', misled], { env }), /Fetching the libraries.*cannot build misled: the step/s);
  t.notOk(existsSync(marker), "a recipe's own npm runs only in the sandbox");

  for (const [answer, message] of [
    [{ version: '1.0.0' }, /package-lock\.json has no hash for answer/],
    [
      { version: '1.0.0', resolved: 'git+ssh://git@example.org/answer.git#abc' },
      /package-lock\.json takes answer from git/,
    ],
  ]) {
    writeFiles(source, { 'package-lock.json': lock({ 'node_modules/answer': answer }) });
    fails(
      t,
      await root.try(['build', writeRecipe(scratch(), { name: 'bad', builder: 'npm', source: { path: source } })], {
        env,
      }),
      message,
    );
  }
});

t.test('python names what it lacks to build and to run, and depends on what it finds', async (t) => {
  const project = (
    requires,
  ) => `[build-system]\nrequires = ${JSON.stringify(requires)}\nbuild-backend = "setuptools.build_meta"
[project]\nname = "snake"\nversion = "1"\ndependencies = ["six", "colorama; os_name == 'nt'"]\nscripts = { snake = "snake:main" }\n`;
  const recipe = (requires, deps) =>
    writeRecipe(scratch(), {
      name: 'snake',
      builder: 'python',
      deps,
      tree: { 'src/pyproject.toml': project(requires), 'src/snake.py': 'import six\ndef main(): print(six.PY3)\n' },
    });
  fails(
    t,
    await root.try(['build', recipe(['setuptools', 'PyYAML', 'jinja2'], [])]),
    /Add what is missing to deps: (?=.*"python3-yaml")(?=.*"python3-jinja2")/,
  );
  const lacking = await root.try(['build', recipe(['setuptools'], [])]);
  t.same(lacking.stderr.match(/warning: .*/g), [
    "warning: snake needs the Python package six in order to run; add Debian's python3-six to runtime-deps",
  ]);
  await root.ok('build', recipe(['setuptools'], ['python3-six']));
  t.equal(await root.ok('run', '-p', 'snake', 'snake'), 'True\n');
});

t.test("markers hold where they do for Python's own packaging", async (t) => {
  const terms = ['<', '<=', '==', '!=', '>=', '>', '~='].flatMap((operator) =>
    ['3.0', '3.8', '3.11', '3.11.0', '3.100', '4.0'].flatMap((version) =>
      ['python_version', 'python_full_version'].map((name) => `${name} ${operator} "${version}"`),
    ),
  );
  const markers = [
    ...terms,
    ...[
      'python_version == "3.*"',
      'python_version != "2.*"',
      "'linux' in sys_platform",
      'sys_platform not in "win32 darwin"',
      'extra == "test"',
      '"3.8" < python_version',
    ],
    ...[
      'os_name == "nt" and python_version > "3" or platform_system == "Linux"',
      'os_name == "posix" and (extra == "a" or implementation_name == "pypy")',
    ],
  ];
  await root.ok('import', 'python3', 'python3-packaging');
  const script =
    'import json, platform, sys; from packaging.markers import Marker; print(json.dumps([platform.python_version(), [Marker(m).evaluate({"extra": ""}) for m in sys.argv[1:]]]))';
  const [version, expected] = JSON.parse(await root.ok('run', 'python3', '-c', script, ...markers));
  t.same(
    markers.map((marker) => [marker, markerHolds(marker, version)]),
    markers.map((marker, at) => [marker, expected[at]]),
  );
});
