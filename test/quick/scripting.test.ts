/** What scripts rely on: errors as JSON, and a dry run for each verb that changes something. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { VERBS, wordsOfVerb } from '../../cmd/definitions';
import { aptSources, writeIndexes } from '../support/apt-sources';
import { scratch, TestRoot, tool } from '../support/cli';
import { addPackage } from '../support/packages';

const nameOf = (verb) => wordsOfVerb(verb).join(' ');
const takes = (verb, flag) => verb.options.some(({ flags }) => flags === flag);

const READING = `generations, diff, list, info, files, search, provides, why, repo list, cache list, daemon status, log,
  tasks, services, doctor, env, hook, completion, manual, sbom`.split(/,\s+/);
const RUNNING = ['run', 'shell', 'host', 'mount', 'export', 'worker', 'vm'];

t.test('every verb takes --dry-run and --json, unless it only reads, or runs a program or a service', async (t) => {
  const others = VERBS.filter((verb) => !takes(verb, '--dry-run') || !takes(verb, '--json'));
  t.same(others.map(nameOf).sort(), [...READING, ...RUNNING].sort());
});

t.test('dry runs of the verbs that write files change nothing', async (t) => {
  const root = new TestRoot();
  const cwd = scratch();
  await addPackage(root, { name: 'app' });
  for (const folder of ['hello-1.0', 'modules/1.0']) mkdirSync(join(cwd, folder), { recursive: true });
  for (const path of ['hello-1.0/Makefile', 'modules/1.0/modules.dep', 'modules/1.0/modules.alias'])
    writeFileSync(join(cwd, path), '');
  writeFileSync(join(cwd, 'tools.toml'), 'packages = ["app"]\n');
  tool(['tar', '-C', cwd, '-cf', join(cwd, 'hello-1.0.tar'), 'hello-1.0']);
  await root.try(['scaffold', 'hello-1.0', '--name', 'made'], { cwd });
  const snapshot = () =>
    tool(['find', cwd, root.path, '-type', 'f', '-size', '+0', '!', '-name', 'index.json', '-printf', '%p %s %i\n']);
  const check = async (line, said) => {
    const before = snapshot();
    const { status, stdout, stderr } = await root.try([...line.split(' '), '--dry-run'], { cwd });
    t.equal(status, 0, `${line} ${stderr}`);
    t.match(stdout, said);
    t.equal(snapshot(), before);
  };
  await check('key', /^Would make a key/);
  await check('scaffold hello-1.0.tar', /^Would write hello\/.*toml:\nname = "hello"/);
  await check('patch made', /^Would open a shell.*01-local.patch/);
  await check('pack tools.toml --format oci -o tools.tar', /^Would pack 1 package into tools.tar/);
  await check('initrd --kernel 1.0 --modules modules -o initrd.img', /^Would write initrd.img \(.*0 modules/);
  const key = await root.key();
  await check('key --rotate', `Would replace the key ${key}`);
});

t.test('with --json, every error is JSON', async (t) => {
  const root = new TestRoot();
  root.env = aptSources(writeIndexes(scratch(), [{ Package: 'other' }]));
  const rows = [
    { line: 'install --json', message: /^missing required argument/ },
    { line: 'list --json --asekd', message: /^unknown option '--asekd'$/, hint: 'Did you mean --asked?' },
    { line: 'mount --json --driver x', message: /'x' is invalid/ },
    { line: 'instal --json', message: /^unknown command/ },
    { line: 'repo --json', message: /^unknown option/ },
    { line: 'gc --json --keep x', message: /^--keep must be/ },
    { line: 'run --json --host --pure true', message: /contradict/ },
    { line: 'run --json -p absent true', message: /absent/, code: 'not-found' },
    { line: 'run --json absent', message: /absent/, code: 'not-found' },
  ];
  for (const { line, code = 'usage', ...fields } of rows) {
    const { status, stdout, stderr } = await root.try(line.split(' '));
    t.match(JSON.parse(stderr.trimEnd().split('\n').at(-1)).error, { code, ...fields }, line);
    t.equal(stdout, '');
    if (code === 'usage') t.equal(status, 2);
    else t.not(status, 0);
  }
});

t.test('with --json, a bug is JSON too', async (t) => {
  const fault = join(scratch(), 'fault.cjs');
  writeFileSync(fault, "Number.isFinite = () => { throw new TypeError('planted'); };");
  const root = new TestRoot();
  root.prefix = [process.execPath, '--require', fault];
  root.program = ownFile('dist/start.js');
  const { status, stderr } = await root.try(['gc', '--json', '--keep', 'x']);
  t.match(JSON.parse(stderr).error, { code: 'bug', message: /a bug in ropkg/, output: [/TypeError: planted/] });
  t.equal(status, 1);
});
