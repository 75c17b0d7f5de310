/** The resolver, and the trees that use it, against the kernel on seeded random trees. */
import {
  closeSync,
  constants,
  mkdirSync,
  openSync,
  readlinkSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import t from 'tap';
import { resolvePath } from '../../base/fs/resolve-path';
import { examine } from '../../base/fs/trust';
import { directory, FileTree, symlink } from '../../pack/rootfs/file-tree';
import { scratch, tool } from '../support/cli';
import { SEED, seeded } from '../support/random';

const NAMES = ['a', 'b', 'c'];
/** Opens a path itself, whatever it names. Node has no constant for it. */
const O_PATH = 0o10000000;

/** Makes files below `top`, and returns their entries by absolute path, with those of the folders above it. */
function plant(top, fill) {
  const entries = new Map();
  for (let path = top; path; path = path.slice(0, path.lastIndexOf('/'))) entries.set(path, { kind: 'directory' });
  fill((path, entry) => {
    entries.set(path, entry);
    if (entry.kind === 'directory') mkdirSync(path, 0o755);
    else if (entry.kind === 'file') writeFileSync(path, '', { mode: 0o644 });
    else symlinkSync(entry.target, path);
  });
  return entries;
}

function randomPath(random) {
  const names = Array.from({ length: 1 + random.below(3) }, () => random.pick([...NAMES, ...NAMES, '..', '.']));
  return names.join(random.pick(['/', '/', '//'])) + random.pick(['', '', '', '/']);
}

function randomTree(random) {
  // It lies deep enough that `..` does not lead to other programs' files.
  const top = `${realpathSync(scratch())}${'/deep'.repeat(12)}`;
  mkdirSync(top, { recursive: true, mode: 0o755 });
  const entries = plant(top, (add) => {
    const fill = (folder, depth) => {
      for (const path of NAMES.map((name) => `${folder}/${name}`)) {
        const kind = random.pick(['directory', 'directory', 'symlink', 'symlink', 'file']);
        const target = random.pick(['', '', `${top}/`]) + randomPath(random);
        add(path, { kind, target });
        if (kind === 'directory' && depth < 2) fill(path, depth + 1);
      }
    };
    fill(top, 0);
  });
  return { top, entries };
}

function askKernel(path, follow) {
  try {
    const fd = openSync(path, O_PATH | (follow ? 0 : constants.O_NOFOLLOW));
    const real = readlinkSync(`/proc/self/fd/${fd}`);
    closeSync(fd);
    return { path: real };
  } catch (error) {
    return { error: error.code };
  }
}

function toFileTree(entries) {
  const toItem = ({ kind, target }) => (kind === 'symlink' ? symlink(target) : { ...directory(), kind });
  return new FileTree([...entries].map(([path, entry]) => [path, toItem(entry)]));
}

t.test(`random paths lead where the kernel says, with seed ${SEED}`, async (t) => {
  const random = seeded();
  const outcomes = { found: 0, ENOENT: 0, ENOTDIR: 0, ELOOP: 0 };
  const faults = [];
  for (let count = 0; count < 40; count++) {
    const { top, entries } = randomTree(random);
    const fileTree = toFileTree(entries);
    for (const path of Array.from({ length: 50 }, () => `${top}/${randomPath(random)}`)) {
      for (const follow of [true, false]) {
        const kernel = askKernel(path, follow);
        const ours = resolvePath(path, follow, (each) => entries.get(each));
        outcomes[kernel.error ?? 'found']++;
        if (ours.path !== kernel.path || ours.error !== kernel.error) faults.push({ path, follow, kernel, ours });
        if (follow && kernel.path && fileTree.resolve(path, true) !== kernel.path)
          faults.push({ path, in: 'FileTree' });
      }
      // `examine` takes `..` out of the path that it is given, as its callers do before they open it.
      const isPlain = !/\.|\/$/.test(path.slice(top.length));
      if (isPlain && examine(path).exists !== !askKernel(path, true).error) faults.push({ path, in: 'examine' });
    }
  }
  t.strictSame(faults, []);
  for (const [outcome, count] of Object.entries(outcomes)) t.ok(count >= 50, `${count} gave ${outcome}`);
});

t.test('40 links are followed, and 41 are a loop', async (t) => {
  const top = realpathSync(scratch());
  const entries = plant(top, (add) => {
    add(`${top}/0`, { kind: 'file' });
    for (let link = 1; link <= 41; link++) add(`${top}/${link}`, { kind: 'symlink', target: String(link - 1) });
  });
  const answers = (path) => [resolvePath(path, true, (each) => entries.get(each)), askKernel(path, true)];
  t.strictSame(answers(`${top}/40`), [{ path: `${top}/0` }, { path: `${top}/0` }]);
  t.strictSame(answers(`${top}/41`), [{ error: 'ELOOP' }, { error: 'ELOOP' }]);
  t.throws(() => toFileTree(entries).resolve(`${top}/41`, true), {
    code: 'invalid',
    message: /41 is in a loop of symlinks/,
  });
});

t.test('a path that does not exist yet leads where realpath -m says', async (t) => {
  const top = realpathSync(scratch());
  const entries = plant(top, (add) => {
    add(`${top}/dangling`, { kind: 'symlink', target: 'new/deeper' });
    add(`${top}/again`, { kind: 'symlink', target: `${top}/dangling/..` });
  });
  const paths = ['dangling/x', 'again/x', 'none/../dangling', 'none/x/.'].map((path) => `${top}/${path}`);
  t.strictSame(
    paths.map((path) => toFileTree(entries).resolve(path, true)),
    tool(['realpath', '-m', ...paths])
      .trim()
      .split('\n'),
  );
});

t.test('nothing leads above the top, and `..` leaves a folder by its real name', async (t) => {
  const entries = {
    '/bin': { kind: 'directory', realPath: '/usr/bin' },
    '/usr/lib': { kind: 'directory' },
    '/up': { kind: 'symlink', target: '../../..' },
  };
  const resolve = (path) => resolvePath(path, true, (each) => entries[each]).path;
  t.strictSame(['/..', '/up', '/up/../bin', '/bin/../lib'].map(resolve), ['/', '/', '/usr/bin', '/usr/lib']);
});
