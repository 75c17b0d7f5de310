import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { execute, scratch, TestRoot, tool } from '../support/cli';

const env = { ...process.env, NODE_OPTIONS: '' };

/** Unpacks a package from npm, and returns its folder. */
function fromNpm(spec) {
  const cwd = scratch();
  const file = tool(['npm', 'pack', '--silent', spec], { cwd, env }).trim().split('\n').at(-1);
  tool(['tar', '-xf', file], { cwd });
  return join(cwd, 'package');
}

/** The host's commands, less its compilers and its Node. */
function plainPath() {
  const folder = scratch();
  const isLeftOut = (name) => /(^|-)(cc|c\+\+|gcc|g\+\+|clang|make|ld|as|python|node|npm|npx)/.test(name);
  for (const name of readdirSync('/usr/bin')) if (!isLeftOut(name)) symlinkSync(`/usr/bin/${name}`, join(folder, name));
  return folder;
}

const tarball =
  process.env.TARBALL ?? ownFile(tool(['make', '-s', 'npm'], { cwd: ownFile(), env }).trim().split('\n').at(-1));
const npm = join(fromNpm('npm@10'), 'bin/npm-cli.js');
const pnpm = join(fromNpm('pnpm@10'), 'bin/pnpm.cjs');
// Node 22.13 needs another build of SQLite than the latest Node 22.
const nodes = ['20', '22.13.1', '22', '24', 'latest'].map((version) =>
  join(fromNpm(`node-linux-${process.arch}@${version}`), 'bin'),
);
const path = plainPath();

const INSTALLERS = {
  npm: (prefix) => [npm, 'install', '--global', '--prefix', prefix, tarball],
  'npm --ignore-scripts': (prefix) => [npm, 'install', '--global', '--ignore-scripts', '--prefix', prefix, tarball],
  pnpm: (prefix) => [pnpm, 'add', '--global', `--global-dir=${prefix}/lib`, `--store-dir=${prefix}/store`, tarball],
};

for (const [index, node] of nodes.entries()) {
  for (const [name, words] of Object.entries(INSTALLERS)) {
    t.test(`${name} on Node ${tool([join(node, 'node'), '--version'], { env }).trim()}`, async (t) => {
      const prefix = scratch();
      const root = new TestRoot();
      mkdirSync(join(prefix, 'bin'));
      root.program = join(prefix, 'bin/ropkg');
      root.env = { PATH: `${prefix}/bin:${node}:${path}`, PNPM_HOME: `${prefix}/bin` };
      hasFields(t, await execute(['node', ...words(prefix)], { cwd: prefix, env: root.env }), { status: 0 });
      await root.ok('import', 'git');
      t.match(await root.ok('run', 'git', '--version'), /^git version \d/);
      await root.ok('daemon', 'stop');
      root.env.PATH = `${nodes.at(index - 1)}:${path}`;
      t.match(await root.ok('run', 'git', '--version'), /^git version \d/, 'and after a change of Node');
      await root.ok('daemon', 'stop');
    });
  }
}

t.test('the library loads from the package', async (t) => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'package.json'), '{}');
  tool(['npm', 'install', '--ignore-scripts', tarball], { cwd, env });
  const script = "console.log(require('ropkg').openStore({ root: 'root' }).list().length)";
  t.equal(tool(['node', '-e', script], { cwd, env }), '0\n');
});

t.test('installed from a git URL, ropkg does the demo', async (t) => {
  const prefix = scratch();
  const installed = await execute(['npm', 'install', '--global', '--prefix', prefix, `git+file://${ownFile()}`], {
    cwd: prefix,
  });
  t.equal(installed.status, 0, installed.stderr);
  const demo = await execute(['sh', ownFile('scripts/demo.sh')], { env: { ROPKG: join(prefix, 'bin/ropkg') } });
  hasFields(t, demo, { status: 0, stdout: /Installed \d+ packages.*\nis only downloading\n/s });
});
