/** The indexes of Debian's archive as the program uses them: by which verbs, from many processes, and by other users. */

import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { aptSources, writeIndexes } from '../support/apt-sources';
import { hasFields } from '../support/assert';
import { execute, scratch, TestRoot } from '../support/cli';
import { compile, makeArchive } from '../support/debs';
import { addPackage } from '../support/packages';

t.jobs = 2;

const PACKAGES = Array.from({ length: 50 }, (_, n) => ({ Package: `p${n}`, files: [`usr/bin/c${n}`] }));
const ANSWER = { status: 0, stdout: 'p7  1.0  Debian  /usr/bin/c7\n' };

function withArchive() {
  const root = new TestRoot();
  root.env = { ...aptSources(writeIndexes(scratch(), PACKAGES)), ROPKG_DAEMON: '0' };
  return root;
}

function cacheFiles({ env }) {
  const folder = join(env.ROPKG_DEBIAN_CACHE, readdirSync(env.ROPKG_DEBIAN_CACHE)[0]);
  const [contents, packages] = ['contents-3.sqlite', 'packages-3.sqlite'].map((name) => join(folder, name));
  return { folder, contents, packages };
}

t.test('only verbs that search or resolve load SQLite', async (t) => {
  const source = new TestRoot();
  const program = compile('int main(void) { return 0; }', '-static', '-s');
  const { folder } = makeArchive([{ name: 'tool', files: { 'usr/bin/tool': program } }]);
  source.env = { ...aptSources(`deb [trusted=yes] file:${folder} ./`), ROPKG_DAEMON: '0' };
  const root = new TestRoot();
  root.env = source.env;
  const loadsSqlite = async ({ env }, argv) => {
    const trace = join(scratch(), 'trace');
    const traced = ['strace', '--follow-forks', '--seccomp-bpf', '--trace=openat', '--output', trace, ...argv];
    hasFields(t, await execute(traced, { env }), { status: 0 });
    const opened = readFileSync(trace, 'utf8');
    t.match(opened, /modules\.pack"/, 'the trace reaches Node');
    return /sqlite[\w-]*\.node"/.test(opened);
  };
  const verb = (each, ...args) => loadsSqlite(each, [each.program, '--root', each.path, ...args]);
  t.equal(await verb(source, 'import', 'tool'), true, 'import');
  t.equal(await verb(root, 'install', ...(await source.mirror()).flags, 'tool'), false, 'install');
  t.equal(await verb(root, 'list', '--all'), false, 'list');
  t.equal(await verb(root, 'run', 'tool'), false, 'run');
  const shim = await execute(
    ['sh', '-c', 'eval "$("$@" env sh)"; command -v tool', 'sh', root.program, '--root', root.path],
    { env: root.env },
  );
  t.equal(await loadsSqlite(root, [shim.stdout.trim()]), false, 'a shim');
});

t.test('several processes make the indexes at once, and again after damage', async (t) => {
  const root = withArchive();
  const askTogether = async () => {
    const results = await Promise.all([1, 2, 3].map(() => root.try(['provides', 'c7'])));
    for (const result of results) hasFields(t, result, ANSWER);
    return results.filter(({ stderr }) => /Reading Debian's lists of files/.test(stderr)).length;
  };
  t.equal(await askTogether(), 1, 'one of them fetches Contents');
  const { folder, contents, packages } = cacheFiles(root);
  for (const path of [contents, packages]) truncateSync(path, 5000);
  t.equal(await askTogether(), 1);
  t.strictSame(
    readdirSync(folder).filter((name) => /tmp$|partial|journal/.test(name)),
    [],
  );
});

t.test('a user who may only read the cache gets answers, also from a damaged one', async (t) => {
  const root = withArchive();
  await root.ok('provides', 'c7');
  const { folder, contents, packages } = cacheFiles(root);
  t.strictSame(
    [contents, packages].map((path) => statSync(path).mode & 0o777),
    [0o644, 0o644],
  );
  root.prefix = ['bwrap', '--dev-bind', '/', '/', '--ro-bind', folder, folder];
  hasFields(t, await root.try(['provides', 'c7']), { ...ANSWER, stderr: /^(?!.*warning)/s });
  truncateSync(packages, 5000);
  hasFields(t, await root.try(['provides', 'c7']), { ...ANSWER, stderr: /^(?!.*warning)/s });
  truncateSync(contents, 5000);
  hasFields(t, await root.try(['provides', 'p7']), {
    stdout: 'p7  1.0  Debian  [by name]\n',
    stderr: /only the names of Debian's packages are compared: read-only file system/,
  });
});

t.test("the first release's SQLite index of the store is deleted", async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'app' });
  for (const name of ['index.sqlite', 'index.sqlite-journal']) writeFileSync(join(makeFolder(root.state), name), 'old');
  t.match(await root.ok('list', '--all'), /^app/);
  t.strictSame(
    readdirSync(root.state).filter((name) => name.startsWith('index')),
    ['index.json'],
  );
});
