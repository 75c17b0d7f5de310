import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { TOPICS, VERBS, verbsOfTopic, wordsOfVerb } from '../../cmd/definitions';
import { HANDLERS } from '../../cmd/handlers';
import { parseCommandLine } from '../../cmd/program';
import { hasFields } from '../support/assert';
import { execute, fails, ROPKG, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';

t.test('every example in the help parses as its verb', async (t) => {
  for (const verb of VERBS)
    for (const example of verb.examples)
      t.equal(parseCommandLine(example.replace(/ [|>] .*/, '').split(' ')).verb, verb, example);
  hasFields(t, await execute([ROPKG, 'install', '--help']), {
    status: 0,
    stdout: /Examples:\n {2}ropkg install jq ack/,
  });
});

t.test('every verb has code, and stands under one heading of the help', async (t) => {
  const namesOf = (verbs) => verbs.map((verb) => wordsOfVerb(verb).join(' ')).sort();
  t.strictSame(Object.keys(HANDLERS).sort(), namesOf(VERBS));
  t.strictSame(namesOf(Object.keys(TOPICS).flatMap(verbsOfTopic)), namesOf(VERBS));
  const { stdout } = await execute([ROPKG, '--help']);
  t.strictSame(stdout.match(/^[A-Z].*(?=:$)/gm), ['Options', ...Object.keys(TOPICS), 'To start']);
  t.match(stdout, /^Look things up:\n {2}list +List the packages/m);
});

t.test('wrong usage has status 2', async (t) => {
  fails(t, await execute([ROPKG, 'instal']), /Did you mean install\?/, 2);
  fails(t, await execute([ROPKG, 'list', '--jsno']), /Did you mean --json\?/, 2);
  fails(t, await execute([ROPKG, 'install']), /missing required argument/, 2);
  fails(t, await execute([ROPKG, '--root', '', 'list']), /--root is empty/, 2);
  fails(t, await execute([ROPKG]), /Usage: ropkg/, 2);
});

t.test('list, info and files', async (t) => {
  const root = new TestRoot();
  const lib = await addPackage(root, {
    name: 'lib',
    summary: 'red \x1b[31m\u202e',
    files: { 'out/a\x1b]0;title\x07': '' },
  });
  const app = await addPackage(root, { name: 'app', revision: 2, needs: [lib] });
  await addPackage(root, { name: 'unused' });
  await root.ok('install', 'app');
  t.equal(await root.ok('list'), 'app  1.0 r2  4.1 kB  the app package\nlib  1.0     4.1 kB  red \\x1b[31m\\u202e\n');
  t.same(
    (await root.json('list', '--all')).map(({ name, asked, current }) => [name, asked, current]),
    [
      ['app', true, true],
      ['lib', false, true],
      ['unused', false, false],
    ],
  );
  t.equal((await execute([ROPKG, 'list', '--asked'], { env: { ROPKG_ROOT: root.path } })).stdout.split('\n').length, 2);
  t.match(await root.ok('info', 'app'), /status +installed\n.*depends +lib\ncommands +app\n/s);
  t.same(await root.json('info', app.fullName), { ...app, status: 'asked', source: 'store', closureSize: 8192 });
  t.equal(await root.ok('files', 'lib'), `/ro/${lib.fullName}/out/a\\x1b]0;title\\x07\n`);
  fails(t, await root.try(['info', 'unsued', '--no-debian']), /did you mean unused\?/);

  writeFileSync(join(root.state, 'index.json'), noise(9000));
  t.equal((await root.json('list', '--all')).length, 3, 'a damaged index is only a cache');
  writeFileSync(root.manifest(app.fullName), JSON.stringify({ ...app, format: 2 }));
  fails(
    t,
    await root.try(['info', 'app']),
    /the manifest of app-\S+ has format 2, and this ropkg knows formats up to 1/,
  );
});

t.test('progress and colour appear on a terminal only', async (t) => {
  const source = new TestRoot();
  await addPackage(source, { name: 'big', files: { 'out/data': noise(2_000_000) } });
  const { flags } = await source.mirror();
  const onTerminal = async (env) =>
    (
      await execute(
        ['script', '-qec', [ROPKG, '--root', scratch(), 'install', ...flags, 'big'].join(' '), '/dev/null'],
        { env: { TERM: 'xterm', NO_COLOR: '', ...env } },
      )
    ).stdout;
  const coloured = await onTerminal({});
  t.match(coloured, /Downloading \[/);
  t.match(coloured, '\x1b[32m+');
  t.notMatch(await onTerminal({ NO_COLOR: '1' }), '\x1b[32m');
  t.equal((await new TestRoot().try(['install', ...flags, 'big'])).stderr, '');
});
