/** The real conda-forge, as a user without root: two versions of Node, native modules, and a container of each project. */
import { readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { findTool } from '../../base/process/tools';
import { tool } from '../support/cli';
import { openImage } from '../support/containers';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { writeTree } from '../support/release/inputs';
import '../support/trixie';

const BUILD_TOOLS = ['bash', 'coreutils', 'g++', 'grep', 'make', 'sed'];

const SOURCES = {
  'ropkg.toml': `view = "packages"

[env]
npm_config_nodedir = "/usr/opt/nodejs"
CXXFLAGS = "-I/usr/opt/nodejs/include"
`,
  'package.json': '{ "name": "app", "version": "1.0.0" }',
  'addon/package.json': '{ "name": "addon", "version": "1.0.0", "main": "build/Release/addon.node" }',
  'addon/binding.gyp': '{ "targets": [{ "target_name": "addon", "sources": ["addon.cc"] }] }',
  // V8's own interface differs between versions of Node, so only the right headers give a module that loads.
  'addon/addon.cc': `#include <node.h>
    #include <uv.h>
    NODE_MODULE_INIT() {
      v8::Isolate *isolate = v8::Isolate::GetCurrent();
      auto key = v8::String::NewFromUtf8Literal(isolate, "builtFor");
      exports->Set(context, key, v8::Integer::New(isolate, NODE_MAJOR_VERSION)).Check();
    }`,
  'extension/setup.py': `from setuptools import Extension, setup
setup(name="answer", version="1", ext_modules=[Extension("answer", ["answer.c"])])`,
  'extension/answer.c': `#include <Python.h>
    static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "answer"};
    PyMODINIT_FUNC PyInit_answer(void) {
      PyObject *module = PyModule_Create(&definition);
      PyModule_AddIntConstant(module, "built_for", PY_MINOR_VERSION);
      return module;
    }`,
};

/** `ropkg` runs the program in the new project. */
function makeProject(user, name) {
  const folder = join(user.home, name);
  writeTree(folder, SOURCES);
  const { uid, gid } = statSync(user.home);
  tool(['chown', '-R', `${uid}:${gid}`, folder]);
  const ropkg = async (...args) => {
    const prefix = user.prefix;
    user.prefix = [...prefix, 'env', '-C', folder];
    const finished = user.try(args);
    user.prefix = prefix;
    const { status, stdout, stderr } = await finished;
    if (status !== 0) throw new Error(`ropkg ${args.join(' ')} gave status ${status}: ${stderr}`);
    return stdout;
  };
  return { folder, ropkg };
}

t.test("conda-forge's tools work in a user's projects", async (t) => {
  const user = await userRoot(t);
  shareDebianCache(user);
  user.env = { ...user.env, PATH: `${user.env.PATH ?? process.env.PATH}:${dirname(findTool('micromamba'))}` };

  const projects = { 22: makeProject(user, 'old'), 24: makeProject(user, 'new') };

  await t.test('two projects have their own Node side by side', async (t) => {
    for (const [major, { ropkg }] of Object.entries(projects))
      await ropkg('add', `conda:nodejs=${major}`, 'conda:python=3.12', 'conda:uv', ...BUILD_TOOLS);
    for (const [major, { ropkg }] of Object.entries(projects)) {
      t.match(await ropkg('run', 'node', '--version'), new RegExp(`^v${major}\\.`));
      t.match(await ropkg('run', 'uv', '--version'), /^uv \d/);
      t.equal(await ropkg('run', 'bash', '-c', 'command -v openssl icuinfo tclsh || true'), '');
    }
  });

  for (const [major, { folder, ropkg }] of Object.entries(projects)) {
    await t.test(`npm builds an addon for Node ${major}`, async (t) => {
      await ropkg('run', 'npm', 'install', '--offline', '--no-audit', './addon');
      t.equal(await ropkg('run', 'node', '-p', 'require("addon").builtFor'), `${major}\n`);
    });

    await t.test(`a venv beside Node ${major} builds a C extension`, async (t) => {
      // The environment's own setuptools spares a download.
      await ropkg('run', 'python', '-m', 'venv', '--system-site-packages', 'venv');
      await ropkg('run', 'venv/bin/pip', 'install', '--no-index', '--no-build-isolation', './extension');
      const script = 'import answer, ctypes, sqlite3, ssl; print(answer.built_for, answer.__file__)';
      t.match(await ropkg('run', 'venv/bin/python', '-c', script), /^12 \S+\/venv\/lib\/python3\.12\//);
    });

    await t.test(`the project with Node ${major} packs into a container that runs`, async (t) => {
      await ropkg('pack', 'ropkg.toml', '--format', 'oci', '-o', 'app.tar');
      const { run, read } = openImage(`oci-archive:${join(folder, 'app.tar')}`);
      t.match(run('node', '--version'), new RegExp(`^v${major}\\.`));
      t.match(read('var/lib/db/sbom/ropkg.spdx.json'), /pkg:conda\/openssl@3\./);
      t.match(run('npm', '--version'), /^\d+\./);
      t.equal(
        run('python', '-c', 'import ssl; print(ssl.create_default_context().cert_store_stats()["x509"] > 0)'),
        'True\n',
      );
    });
  }

  await t.test('a lock gives the same images in an empty root', async (t) => {
    const { folder, ropkg } = projects[22];
    await ropkg('remove', ...BUILD_TOOLS);
    const elsewhere = ['--root', join(user.home, 'other-root')];
    await ropkg(...elsewhere, 'run', '--locked', 'true');
    const made = JSON.parse(await ropkg(...elsewhere, 'list', '--all', '--json'));
    const { packages } = JSON.parse(readFileSync(join(folder, 'ropkg.lock'), 'utf8'));
    const trees = packages.filter(({ upstream }) => upstream);
    t.equal(trees.length, 3);
    for (const { fullName, sha256 } of trees) t.equal(made.find((each) => each.fullName === fullName)?.sha256, sha256);
  });
});
