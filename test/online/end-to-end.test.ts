import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { BASE, casesNamed, runCase } from '../support/cases';
import { execute, scratch, TestRoot } from '../support/cli';
import { compile, debianRoot, makeDeb, rootWith } from '../support/debs';
import { namespaceWithRo, userRoot, withoutHost } from '../support/namespaces';
import '../support/trixie';

t.test('a user without root installs real packages from an export, and they work', async (t) => {
  const cases = casesNamed('jq', 'ack', 'qemu', 'git');
  const names = [...BASE, ...cases.flatMap((each) => each.packages)];
  const source = await debianRoot(...names);
  const server = await source.serve(t, ['export', '--listen', '127.0.0.1:0']);
  const user = await userRoot(t);
  t.match(
    await user.ok('install', '--repo', server.at, '--key', await source.key(), ...names),
    /^Installed \d+ packages \(\d+\.\d MB\) in \d+\.\d\ds, generation 1\n \+ ack /,
  );
  for (const each of cases) await runCase(t, user, each, user.home);
});

t.test('with the store at /ro, programs run with no sandbox and no file of the host', async (t) => {
  const root = await rootWith('jq', 'ack', 'python3');
  root.prefix = await namespaceWithRo(t);
  await root.serve(t, ['mount', '/ro']);

  const jq = await execute([...root.prefix, 'env', 'LD_DEBUG=libs', '/ro/bin/jq', '-n', '6*7']);
  t.equal(jq.stdout, '42\n');
  const loaded = [...jq.stderr.matchAll(/calling init: (\S+)/g)].map((match) => match[1]);
  t.same(loaded.map((path) => /^\/ro\/.*\/(ld-linux|lib[a-z]+)/.exec(path)?.[1]).sort(), [
    'ld-linux',
    'libc',
    'libjq',
    'libm',
    'libonig',
  ]);

  const bare = [...root.prefix, ...withoutHost()];
  hasFields(t, await execute([...bare, '/ro/bin/ack', '--filter', 'needle'], { input: 'hay\nneedle\n' }), {
    status: 0,
    stdout: /^needle\n$/,
  });
  const python = await execute([...bare, '/ro/bin/python3', '-c', 'import ssl, sqlite3, sys; print(sys.prefix)']);
  t.equal(python.stdout, '/ro/.system/usr\n', python.stderr);
});

t.test('two versions of a library are installed together, and each dependent keeps its own', async (t) => {
  const root = await rootWith('libc6');
  for (const version of ['1', '2']) {
    const library = compile(
      `int answer(void) { return ${version}; }`,
      '-shared',
      '-fPIC',
      '-Wl,-soname,libanswer.so.1',
    );
    const lib = makeDeb({
      name: 'libanswer',
      Version: version,
      Depends: 'libc6',
      files: { 'usr/lib/libanswer.so.1': library },
    });
    const file = join(scratch(), 'libanswer.so');
    writeFileSync(file, library);
    const program = compile('#include <stdio.h>\nint answer(void); int main() { printf("%d\\n", answer()); }', file);
    await root.ok(
      'import',
      lib,
      makeDeb({
        name: `user${version}`,
        Depends: `libanswer (= ${version})`,
        files: { [`usr/bin/user${version}`]: program },
      }),
    );
  }
  t.same(
    (await root.listed()).filter((each) => each.startsWith('libanswer')),
    ['libanswer 1', 'libanswer 2'],
  );
  const mounted = new TestRoot(root.path);
  mounted.prefix = await namespaceWithRo(t);
  await mounted.serve(t, ['mount', '/ro']);
  for (const version of ['1', '2']) {
    t.equal((await execute([...mounted.prefix, `/ro/bin/user${version}`])).stdout, `${version}\n`);
    t.equal(await root.ok('run', '-p', 'user1', '-p', 'user2', `user${version}`), `${version}\n`);
  }
});

t.test('the demo runs', async (t) => {
  const { status, stdout, stderr } = await execute(['sh', ownFile('scripts/demo.sh')]);
  t.equal(status, 0, stderr);
  t.match(stdout, /Installed \d+ packages .* in \d.*\nis only downloading\n.*\{"installing".*\n\.\.\/jq-/s);
});
