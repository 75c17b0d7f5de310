/** Commands of a user to whom /dev/fuse is closed. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { listIfPresent } from '../../base/fs/files';
import { copiesFolder, readRecord } from '../../store/unpacked';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { builderRoot, writeLibrary, writeProgram } from '../support/recipes';

let source: TestRoot;
let mirror;
t.before(async () => {
  source = await rootWith('ripgrep', 'python3', 'figlet', 'dash', 'jq');
  mirror = await source.mirror();
});

async function closedRoot(t, ...names) {
  const root = await userRoot(t, '600');
  await root.ok('repo', 'add', 'main', mirror.folder, '--key', mirror.key);
  if (names.length > 0) await root.ok('install', ...names);
  return root;
}

const copies = (root) => listIfPresent(copiesFolder(root)).sort();
const hasCopy = (root, name) => copies(root).some((copy) => copy.startsWith(`${name}-`));
const views = (root) =>
  listIfPresent(join(root.unpacked, '.view')).flatMap((id) => readdirSync(join(root.unpacked, '.view', id)));
const bash = (root, script) =>
  execute([...root.prefix, 'bash', '-ec', script, root.program], { env: { ...root.env, ROPKG_ROOT: root.path } });
const PYTHON = ['python3', '-c', 'import json, sqlite3, ssl; print(json.dumps([6 * 7]))'];
const ANSWER = { status: 0, stdout: '[42]\n', stderr: '' };

t.test('run, shell, shims and the hook work', async (t) => {
  const root = await closedRoot(t, 'ripgrep', 'python3', 'figlet', 'dash');
  for (const flags of [[], ['--host'], ['--pure']]) {
    hasFields(t, await root.try(['run', ...flags, ...PYTHON]), ANSWER);
    t.equal(await root.ok('run', ...flags, 'figlet', 'hi'), await source.ok('run', 'figlet', 'hi'));
  }
  hasFields(t, await root.try(['shell'], { input: 'rg --version' }), { status: 0, stdout: /^ripgrep \d+/ });
  const shim = await bash(root, 'eval "$("$0" env bash)"; echo needle | rg -c needle');
  hasFields(t, shim, { status: 0, stdout: '1\n', stderr: '' });
  const project = `mkdir work; cd work; echo 'packages = ["ripgrep"]' >ropkg.toml; echo a | "$0" run rg -c a; "$0" allow >/dev/null 2>&1
    eval "$("$0" hook bash)"; eval "$PROMPT_COMMAND"; command -v rg; echo b | rg b`;
  hasFields(t, await bash(root, project), { status: 0, stdout: /^1\n\S+\/profiles\/\S+\/rg\nb\n$/ });
  hasFields(t, await root.try(['doctor']), {
    status: 0,
    stdout: /ok +\/dev\/fuse +\/dev\/fuse is closed to this user, so commands run from unpacked copies/,
  });

  const write = 'for f in /usr/bin/rg /usr/new /ro/new; do (echo >>$f); done';
  const { stderr } = await root.try(['run', 'dash', '-c', write]);
  t.equal(stderr.match(/Read-only file system/g)?.length, 3, stderr);
});

t.test('a view has the same files as over FUSE', async (t) => {
  const root = await closedRoot(t, 'python3', 'figlet');
  const script = `import hashlib, os
for top, folders, files in os.walk('/usr'):
  for path in (os.path.join(top, name) for name in folders + files):
    if os.path.islink(path): print(path, os.readlink(path))
    elif os.path.isdir(path): print(path)
    else: print(path, os.stat(path).st_mode & 0o755, os.stat(path).st_mtime, hashlib.md5(open(path, 'rb').read()).hexdigest())`;
  const listing = async (each) =>
    (await each.ok('run', '--pure', '-p', 'python3', '-p', 'figlet', 'python3', '-c', script)).split('\n').sort();
  const unpacked = await listing(root);
  t.ok(unpacked.length > 1000);
  t.strictSame(unpacked, await listing(source));
  t.notOk(existsSync(source.unpacked));
});

t.test('first runs at once unpack each image once, and later views share the files', async (t) => {
  const root = await closedRoot(t, 'python3');
  const runs = [[], [], ['--host'], ['--pure']].map((flags) => root.try(['run', ...flags, ...PYTHON]));
  for (const result of await Promise.all(runs)) hasFields(t, result, { status: 0, stdout: '[42]\n' });
  const inode = () => root.ok('run', 'python3', '-c', 'import os; print(os.stat(os.__file__).st_ino)');
  const before = copies(root);
  const first = await inode();
  t.equal(before.filter((copy) => !copy.startsWith('derived')).length, (await root.listed()).length);
  await root.ok('install', 'figlet');
  t.equal(await inode(), first);
  t.ok(hasCopy(root, 'figlet'));
});

t.test('a kill while it unpacks leaves nothing that a later command trusts', async (t) => {
  const root = await closedRoot(t, 'python3');
  const isUnfinished = (copy) => !readRecord(join(copiesFolder(root), copy));
  const killWhen = async (condition) => {
    const running = root.start(['run', ...PYTHON]);
    await eventually(condition, 'the unpacking', 60_000);
    tool(['sh', '-c', 'kill -KILL $(pgrep -P "$0") "$0"', String(running.child.pid)]);
    t.equal((await running.finished).signal, 'SIGKILL');
  };
  await root.ok('gc', '--caches');
  await killWhen(() => copies(root).length > 3);
  t.ok(copies(root).some(isUnfinished));
  await root.ok('gc');
  t.strictSame([copies(root).filter(isUnfinished), views(root)], [[], []], 'gc deletes the remains');
  await killWhen(() => copies(root).length > 10);
  hasFields(t, await root.try(['run', ...PYTHON]), ANSWER);
  t.strictSame(copies(root).filter(isUnfinished), []);
});

for (const daemon of ['1', '0'])
  t.test(`gc spares a running program's files, with ROPKG_DAEMON=${daemon}`, async (t) => {
    const root = await closedRoot(t);
    root.env.ROPKG_DAEMON = daemon;
    const script = 'echo ready; read line; figlet -f banner hi';
    const running = root.start(['run', '-p', 'dash', '-p', 'figlet', 'dash', '-c', script], { interactive: true });
    t.teardown(() => running.stop('SIGKILL'));
    await running.firstLine();
    await root.ok('daemon', 'stop');
    hasFields(t, await root.json('gc', '--caches'), { packages: [] });
    running.child.stdin.end('\n');
    hasFields(t, await running.finished, { status: 0, stdout: /^ready\n.*#/s });
    await eventually(async () => (await root.ok('gc')) && copies(root).length === 0, 'gc to free the copies');
    t.strictSame([views(root), root.stored()], [[], []]);
  });

t.test('gc keeps the copies of installed packages, unless it is to delete caches', async (t) => {
  const root = await closedRoot(t, 'jq');
  await root.ok('run', 'jq', '-n', '1');
  const before = copies(root);
  await root.ok('gc');
  const { bytes } = await root.json('gc', '--caches', '--dry-run');
  t.ok(bytes > 1e6);
  t.strictSame(copies(root), before);
  await root.ok('gc', '--caches');
  t.strictSame([copies(root), views(root)], [[], []]);
  t.equal(await root.ok('run', 'jq', '-n', '1'), '1\n');
});

t.test('commands that start while gc deletes all succeed', async (t) => {
  const root = await closedRoot(t, 'jq');
  const repeat = async (...args) => {
    const outputs = [];
    for (let count = 0; count < 8; count++) outputs.push(await root.ok(...args));
    return outputs.join('');
  };
  const jq = ['jq', '-n', '1'];
  const [plain, host] = await Promise.all([
    repeat('run', ...jq),
    repeat('run', '--host', ...jq),
    repeat('gc', '--caches'),
  ]);
  t.strictSame([plain, host], ['1\n'.repeat(8), '1\n'.repeat(8)]);
});

t.test('--lazy fetches whole packages', async (t) => {
  const root = await closedRoot(t);
  t.equal(await root.ok('run', '--lazy', 'jq', '-n', '1'), '1\n');
  t.match(root.stored().join(' '), /\bjq-\S+\.squashfs/);
});

t.test("a root that the user cannot write is unpacked in the user's own", async (t) => {
  const user = await closedRoot(t);
  const shared = Object.assign(new TestRoot(source.path), {
    prefix: user.prefix,
    program: user.program,
    env: user.env,
  });
  t.equal(await shared.ok('run', '-p', 'jq', 'jq', '-n', '1'), '1\n');
  t.ok(hasCopy(new TestRoot(join(user.home, '.local/share/ropkg')), 'jq'));
});

t.test('once /dev/fuse is opened, new views use it', async (t) => {
  const root = await closedRoot(t, 'jq');
  await root.ok('run', 'jq', '-n', '1');
  tool([...root.asRoot, 'chmod', '666', join(root.program, '../../../fuse')]);
  hasFields(t, await root.try(['run', '-p', 'figlet', 'figlet', 'hi']), { status: 0, stderr: '' });
  t.notOk(hasCopy(root, 'figlet'));
  hasFields(t, await root.try(['run', '-p', 'figlet', 'figlet', 'hi'], { env: { ROPKG_FUSE: '0' } }), { status: 0 });
  t.ok(hasCopy(root, 'figlet'));
  fails(t, await root.try(['run', 'jq'], { env: { ROPKG_FUSE: 'no' } }), /ROPKG_FUSE must be 0 or 1, not "no"/, 2);
});

t.test('a damaged image is named, and not unpacked', async (t) => {
  const root = await closedRoot(t, 'jq');
  await root.ok('run', 'jq', '-n', '1');
  await root.ok('gc', '--caches');
  const image = root.image((await root.json('info', 'jq')).fullName);
  // As when a disk decays: the file's time, and so its seal, stay as they were.
  const decay = 'cp -p "$0" "$1"; printf decay | dd of="$0" bs=1 seek=200 conv=notrunc; touch -r "$1" "$0"';
  tool(['sh', '-ec', decay, image, join(scratch(), 'before')]);
  fails(t, await root.try(['run', 'jq', '-n', '1']), /jq-\S+ is damaged: .*\n {2}hint: run `ropkg verify --repair`/);
  t.notOk(hasCopy(root, 'jq'));
  await root.ok('verify', '--repair');
  t.equal(await root.ok('run', 'jq', '-n', '1'), '1\n');
});

const digests = async (root, pattern) =>
  (await root.json('list', '--all')).flatMap(({ fullName, sha256 }) =>
    pattern.test(fullName) ? fullName + sha256 : [],
  );

t.test("an import's generators make the same images as over FUSE", async (t) => {
  const root = await closedRoot(t, 'python3');
  shareDebianCache(root);
  await root.ok('import', 'python3-six');
  const made = await digests(root, /^python3-six-/);
  t.equal(made.length, 1);
  t.strictSame(made, await digests(await rootWith('python3-six'), /^python3-six-/));
  t.ok(copies(root).length > 0, 'a generator has run');
  t.strictSame(views(root), [], 'its view is gone');
});

t.test('builds make the same images as over FUSE', async (t) => {
  const builder = await builderRoot();
  const root = await userRoot(t, '600');
  const recipes = scratch();
  shareDebianCache(root);
  const tools = (await builder.json('list', '--asked')).map(({ name }) => name);
  await root.ok('install', ...(await builder.mirror()).flags, ...tools);
  writeLibrary(recipes, 42);
  const ask = writeProgram(recipes);
  for (const each of [root, builder]) await each.ok('build', ask);
  t.equal(await root.ok('run', '-p', 'ask', 'ask'), '42\n');
  t.strictSame(await digests(root, /^(ask|libanswer)/), await digests(builder, /^(ask|libanswer)/));
});

t.test('a device that opens but cannot be mounted is done without, also after the daemon is killed', async (t) => {
  const root = await userRoot(t, '666', 'mount --bind /dev/null /dev/fuse');
  await root.ok('install', ...mirror.flags, 'jq', 'dash');
  const running = root.start(['run', 'dash', '-c', 'echo ready; read line; jq -n 1'], { interactive: true });
  t.teardown(() => running.stop('SIGKILL'));
  await running.firstLine();
  t.ok(hasCopy(root, 'jq'));
  process.kill((await root.json('daemon', 'status')).daemons[0].pid, 'SIGKILL');
  hasFields(t, await root.try(['run', 'jq', '-n', '2']), { status: 0, stdout: '2\n' });
  await root.ok('gc', '--caches');
  running.child.stdin.end('\n');
  hasFields(t, await running.finished, { status: 0, stdout: 'ready\n1\n' });
});
