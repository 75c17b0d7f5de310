/** What each release wrote and offered still works. `make pin-release` makes the fixtures. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { scratch, TestRoot } from '../support/cli';
import { PLACEHOLDER, pathsOf, releases, unpack } from '../support/release/fixtures';
import { samplePackages, writeArchive } from '../support/release/inputs';
import { takeTour } from '../support/release/tour';
import { imageBytes, serveFolder } from '../support/server';

t.jobs = 4;

/** `value` without the keys that `earlier` lacks. Lists keep their length, so an extra element is a difference. */
function trimmed(value, earlier) {
  if (Array.isArray(value)) return value.map((each, index) => trimmed(each, earlier?.[index]));
  if (!value || !earlier || typeof value !== 'object' || typeof earlier !== 'object') return value;
  return Object.fromEntries(Object.keys(earlier).map((key) => [key, trimmed(value[key], earlier[key])]));
}

async function answersAsBefore(t, root, answers, folder) {
  for (const [line, answer] of Object.entries(answers)) {
    const expected = JSON.parse(JSON.stringify(answer).replaceAll(PLACEHOLDER, folder));
    t.strictSame(trimmed(await root.json(...line.split(' ')), expected), expected, line);
  }
}

const identities = (packages) => packages.map(({ fullName, sha256 }) => `${fullName} ${sha256}`).sort();
const lockedIn = (file) => identities(JSON.parse(readFileSync(file, 'utf8')).packages);

t.test('every verb, flag, JSON key, error code, route, library export and stored field is still there', async (t) => {
  const { surface } = await takeTour(ownFile(), scratch());
  for (const release of releases()) t.strictSame(surface.lacks(release.surface), [], release.commit);
});

for (const { commit, answers } of releases()) {
  t.test(`${commit}: its root`, async (t) => {
    const folder = unpack(commit);
    const root = new TestRoot(join(folder, 'root'));
    await answersAsBefore(t, root, answers.root, folder);
    t.match(await root.json('verify'), { ok: true, checked: answers.root['list --all'].length });
    t.equal(await root.ok('run', 'greeter'), 'hello 1.0\n');

    const { generation, previous } = await root.json('apply', '--locked');
    t.equal(generation, previous, 'its system.toml, with the [system] table, still comes to the same generation');
    await root.ok('rollback');
    t.equal(await root.ok('run', 'hello'), 'hello 2.0\n');
    await root.ok('rollback', String(generation));
    t.strictSame(identities(await root.json('list')), identities(answers.root.list));
    t.match(readFileSync(join(root.path, 'etc/ropkg/system.toml'), 'utf8'), '# a comment that must stay');

    await root.ok('remove', 'hello', 'extra');
    await root.ok('gc', '--keep', '0');
    t.strictSame(
      identities(await root.json('list', '--all')),
      lockedIn(join(folder, 'project/ropkg.lock')),
      'gc keeps what its project locks',
    );
    await root.ok('install', 'hello');
    t.strictSame(await root.listed(), ['hello 2.0', 'libgreet 1.0'], "from its system.toml's repository");
  });

  t.test(`${commit}: its repository`, async (t) => {
    const folder = unpack(commit);
    const root = new TestRoot();
    const flags = ['--repo', join(folder, 'repository'), '--key', answers.firstKey];
    const names = async (...args) => (await root.json(...args, ...flags)).map(({ name }) => name);
    t.strictSame(await names('search', 'documentation'), ['note-doc']);
    t.strictSame(await names('provides', '/usr/lib/libgreet.so.1'), ['libgreet']);
    t.equal(await root.ok('run', '--lazy', ...flags, 'extra'), 'extra\n');
    await root.ok('install', ...flags, 'hello', 'note', 'extra');
    t.strictSame(identities(await root.json('list')), identities(answers.publisher.list));

    const publisher = new TestRoot(join(folder, 'publisher'));
    await answersAsBefore(t, publisher, answers.publisher, folder);
    await publisher.ok('mirror', join(folder, 'repository'));
    await root.ok('install', ...flags, 'hello=1.0');
    t.equal(await root.ok('run', 'hello'), 'hello 1.0\n', 'its publisher goes on under the same keys');
  });

  t.test(`${commit}: its system.toml, project file and their locks`, async (t) => {
    const folder = unpack(commit);
    const root = new TestRoot();
    const file = join(folder, 'system/system.toml');
    const cwd = join(folder, 'project');
    const lock = lockedIn(join(cwd, 'ropkg.lock'));
    t.match(await root.try(['run', 'hello'], { cwd }), { status: 0, stdout: /^hello 1\.0\n$/ });
    t.strictSame(lockedIn(join(cwd, 'ropkg.lock')), lock);

    await root.ok('apply', '--locked', file);
    t.strictSame(identities(await root.json('list')), lockedIn(join(folder, 'system/system.lock')));
    const packed = join(folder, 'packed');
    await root.ok('pack', file, '--locked', '--format', 'dir', '-o', packed);
    const read = (name) => readFileSync(join(packed, 'etc', name), 'utf8');
    t.strictSame([read('hostname'), read('motd')], ['pinned\n', 'welcome']);
    t.match(read('passwd'), /^guest:x:1500:/m);
  });

  t.test(`${commit}: its recipe`, async (t) => {
    const folder = unpack(commit);
    const root = new TestRoot();
    root.env = writeArchive(scratch(), samplePackages());
    await root.ok('build', join(folder, 'recipes/note'));
    t.match(await root.json('info', 'note'), { version: '1.0', revision: 2, summary: 'Holds a note' });
    for (const [name, paths] of Object.entries(answers.built)) {
      const built = pathsOf(await root.json('files', name));
      t.strictSame(
        paths.filter((path) => !built.includes(path)),
        [],
        `${name} lacks no file`,
      );
    }
  });
}

for (const { commit, answers } of releases().filter(({ answers }) => answers.compact)) {
  t.test(`${commit}: its project with a recipe, in an empty root`, async (t) => {
    const folder = unpack(commit);
    const cwd = join(folder, 'workshop');
    const lock = readFileSync(join(cwd, 'ropkg.lock'), 'utf8');
    const root = new TestRoot();
    root.env = { APT_CONFIG: join(folder, 'apt/apt.conf'), ROPKG_DEBIAN_CACHE: scratch() };
    hasFields(t, await root.try(['run', '--locked', 'hello'], { cwd }), { status: 0, stdout: 'hello 1.0\n' });
    t.match(await root.json('info', 'note'), { version: '1.0', revision: 2 });
    t.equal(readFileSync(join(cwd, 'ropkg.lock'), 'utf8'), lock);
  });

  t.test(`${commit}: its compact forms`, async (t) => {
    const served = await serveFolder(t, join(unpack(commit), 'compact'));
    const root = new TestRoot();
    await root.ok('install', '--repo', served.url, '--key', answers.compact.key, 'wordy');
    t.strictSame(identities(await root.json('list')), identities(answers.compact.list));
    t.equal(imageBytes(served), 0, 'the plain image was not needed');
  });

  // The digest itself changes whenever the base or the bill of materials is corrected.
  t.test(`${commit}: its container's lock gives the same image in any root`, async (t) => {
    const pack = async () => {
      const folder = unpack(commit);
      const flags = ['--locked', '--format', 'oci', '-o', join(folder, 'image.tar')];
      return (await new TestRoot().json('pack', join(folder, 'image/image.toml'), ...flags)).digest;
    };
    const digest = await pack();
    t.match(digest, /^sha256:\w{64}$/);
    t.equal(await pack(), digest);
  });
}
