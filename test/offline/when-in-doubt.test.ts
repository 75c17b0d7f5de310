/** Locks that cannot be read, and roots that were copied with their symlinks followed, lose nothing. */
import { existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { addPackage } from '../support/packages';

/** The root has `app`, a project has `tool`, and nothing uses `unused`. */
async function withProject() {
  const root = new TestRoot();
  const folder = scratch();
  for (const name of ['app', 'tool', 'unused']) await addPackage(root, { name });
  await root.ok('install', 'app');
  const project = join(folder, 'ropkg.toml');
  const lock = join(folder, 'ropkg.lock');
  writeFileSync(project, 'packages = ["tool"]\n');
  await root.ok('update', '--file', project);
  return { root, folder, project, lock };
}

const namesIn = (root) => root.stored().flatMap((file) => /^([a-z]+).*\.squashfs$/.exec(file)?.[1] ?? []);

t.test('a lock with conflict markers keeps both sides, and the way out works', async (t) => {
  const { root, folder, project, lock } = await withProject();
  const git = (...args) => ['git', '-C', folder, '-c', 'user.name=t', '-c', 'user.email=t@example.org', ...args];
  const commitWith = async (...names) => {
    writeFileSync(project, `packages = ${JSON.stringify(names)}\n`);
    await root.ok('update', '--file', project);
    tool(git('add', 'ropkg.lock'));
    tool(git('commit', '-m', names.join()));
  };
  for (const name of ['ours', 'theirs']) await addPackage(root, { name });
  tool(git('init', '-b', 'main'));
  await commitWith('tool');
  tool(git('checkout', '-b', 'other'));
  await commitWith('tool', 'theirs');
  tool(git('checkout', 'main'));
  await commitWith('tool', 'ours');
  t.match((await execute(git('merge', 'other'))).stdout, /CONFLICT/);
  writeFileSync(project, 'packages = ["tool", "ours", "theirs"]\n');
  const line = readFileSync(lock, 'utf8').split('\n').indexOf('<<<<<<< HEAD') + 1;
  const failure = await root.try(['update', '--file', project]);
  fails(t, failure, new RegExp(`ropkg.lock:${line}: a merge left conflict markers`));
  t.match((await root.try(['gc'])).stderr, /the packages of both sides are kept/);
  t.same(namesIn(root), ['app', 'ours', 'theirs', 'tool']);
  tool(git(.../`git (.*?)`/.exec(failure.stderr)[1].split(' ')));
  await root.ok('update', '--file', project);
  t.equal(JSON.parse(readFileSync(lock, 'utf8')).requests.length, 3);
});

t.test('while a lock cannot be read at all, gc deletes no package', async (t) => {
  const { root, lock } = await withProject();
  writeFileSync(lock, Buffer.alloc(100));
  t.match((await root.try(['gc'])).stderr, /no package is deleted until it is mended or deleted: .*ropkg.lock/);
  t.same(namesIn(root), ['app', 'tool', 'unused']);
  rmSync(lock);
  await root.ok('gc');
  t.same(namesIn(root), ['app']);
});

/** Each fails for links that lead nowhere. */
const COPIES = {
  cp: 'cp -rL "$1/." "$2"',
  rsync: 'rsync -aL "$1/" "$2"',
  tar: 'tar -C "$1" -ch . | tar -C "$2" -x',
};
for (const [name, script] of Object.entries(COPIES)) {
  t.test(`verify --repair mends a root that ${name} copied with its symlinks followed`, async (t) => {
    const { root: original, project } = await withProject();
    // What these lead to exists only while a store is mounted.
    for (const folder of ['lib', 'include']) {
      const path = join(original.state, 'profiles/default', folder);
      rmSync(path);
      mkdirSync(path);
      writeFileSync(join(path, 'file'), folder);
    }
    const root = new TestRoot(scratch());
    t.notMatch((await execute(['sh', '-c', script, 'sh', original.path, root.path])).stderr, /not found/);
    fails(t, await root.try(['gc']), /is a copy where a symlink should be.*verify --repair/s);
    const found = await root.try(['verify', '--repair', '--dry-run']);
    fails(t, found, /the store has 7 faults/);
    t.match(found.stdout, /damaged .*current: it is a copy/);
    await root.ok('verify', '--repair');
    t.same((await root.json('verify')).followedLinks, []);
    for (const path of ['bin', 'lib', 'include', 'bin/app', 'var/lib/ropkg/current'])
      t.equal(readlinkSync(join(root.path, path)), readlinkSync(join(original.path, path)), path);
    t.equal(readFileSync(join(root.path, 'bin/.root'), 'utf8'), root.path);
    await root.ok('gc');
    t.same(namesIn(root), ['app', 'tool']);
    writeFileSync(project, 'packages = []\n');
    await root.ok('update', '--file', project);
    await root.ok('gc');
    t.same(namesIn(root), ['app'], "the project's own lock counts again once it has been used");
  });
}

t.test("a repair leaves the user's own files in bin and lib", async (t) => {
  const { root: original } = await withProject();
  const root = new TestRoot(scratch());
  await execute(['sh', '-c', COPIES.cp, 'sh', original.path, root.path]);
  mkdirSync(join(root.path, 'lib'), { recursive: true });
  for (const path of ['bin/mine', 'lib/mine']) writeFileSync(join(root.path, path), 'mine');
  await root.ok('verify', '--repair');
  t.same(readdirSync(join(root.path, 'bin')), ['mine']);
  t.ok(existsSync(join(root.path, 'lib/mine')));
  t.match(await root.ok('env', 'sh'), /profiles\/default\/bin/);
});
