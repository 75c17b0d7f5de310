/** Runs a piece of script in a real shell and as a maintainer script, on the same files. */

import { spawnSync } from 'node:child_process';
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { followScripts } from '../../../debian/scripts/follow';
import { PackageTree } from '../../../hermetic/tree';
import { wordStep } from '../../../store/undone-steps';
import { seeded } from '../random';

const FILES = {
  'a.conf': 'one 1\ntwo:2:b\n# three\n\none 1\n',
  'b.conf': '',
  '.hidden': 'no newline',
  'lib.sh': 'loaded=yes\nreturn 3\nloaded=no\n',
  'sub/c.conf': 'key=value\nKey = 10\n',
  'sub/d e': 'x\\y  z \n',
};
const LINKS = { link: 'a.conf', folder: 'sub', broken: 'none' };
/** Deep enough that a piece which goes up from it stays in the scratch folder. */
const HOME = '/srv/1/2/3/home';

process.umask(0o022);

function inScratch(step) {
  const folder = realpathSync(mkdtempSync(`${tmpdir()}/ropkg-piece-`));
  try {
    return step(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The piece's output and status, and the files that it leaves. */
export const runPiece = (shell, script) =>
  inScratch((root) => {
    const cwd = root + HOME;
    mkdirSync(`${cwd}/sub`, { recursive: true });
    for (const [name, content] of Object.entries(FILES)) writeFileSync(`${cwd}/${name}`, content);
    for (const [name, target] of Object.entries(LINKS)) symlinkSync(target, `${cwd}/${name}`);
    writeFileSync(`${cwd}/../piece`, script, 'latin1');
    const { stdout, status, error } = spawnSync(shell, ['../piece', 'configure', 'two words', ''], {
      cwd,
      env: { PATH: '/usr/bin:/bin', LC_ALL: 'C' },
      stdio: ['ignore', 'pipe', 'ignore'],
      encoding: 'latin1',
      timeout: 60_000,
    });
    if (error) throw error;
    const files = {};
    const walk = (folder) => {
      for (const name of readdirSync(root + folder)) {
        const path = `${folder}/${name}`;
        const stat = lstatSync(root + path);
        const mode = (stat.mode & 0o7777).toString(8);
        const key = posix.relative(HOME, path);
        if (stat.isSymbolicLink())
          files[key] = `-> ${posix.resolve(folder, readlinkSync(root + path).replace(root, ''))}`;
        else if (stat.isFile()) files[key] = `${mode} ${readFileSync(root + path, 'latin1').replaceAll(root, '')}`;
        else files[key] = `${mode}/`;
        if (stat.isDirectory()) walk(path);
      }
    };
    walk(HOME);
    return { output: stdout.replaceAll(root, ''), status, files };
  });

/** Follows a postinst. `read` gives a file of the package's tree. */
export function followPostinst(postinst, files, inspect) {
  return inScratch((folder) => {
    const tree = new PackageTree(folder);
    const permissions = new Map();
    for (const [path, content] of Object.entries(files)) tree.write(path, content);
    const unpacked = { tree, permissions, control: new Map([['postinst', postinst]]), skipped: [] };
    const { effects } = followScripts({ name: 'piece', arch: 'amd64', unpacked, others: new Map() });
    const read = (path) => (tree.entries.has(path) ? tree.read(tree.entries.get(path)).toString('latin1') : undefined);
    return inspect({ tree, permissions, read, notes: effects.unhandled.all.map(wordStep) });
  });
}

/** The same as `runPiece` gives, and the notes. */
export function followPiece(shell, script) {
  const top = `root${HOME}/`;
  const links = Object.entries(LINKS).map(([name, target]) => `ln -s ${target} ${name}`);
  const postinst = `#!/bin/sh\ncd ${HOME}; ${links.join('; ')}
    ${shell} ../piece configure 'two words' '' >/srv/output; echo $? >/srv/status`;
  const given = Object.fromEntries(Object.entries(FILES).map(([name, content]) => [top + name, content]));
  return followPostinst(
    postinst,
    { ...given, [posix.join(top, '../piece')]: script },
    ({ tree, permissions, read, notes }) => {
      const files = {};
      for (const [path, entry] of tree.entries) {
        if (!path.startsWith(top)) continue;
        const mode = (
          permissions.get(path)?.mode ?? (entry.kind === 'file' && !entry.executable ? 0o644 : 0o755)
        ).toString(8);
        files[path.slice(top.length)] =
          entry.kind === 'symlink'
            ? `-> ${entry.target}`
            : entry.kind === 'file'
              ? `${mode} ${read(path)}`
              : `${mode}/`;
      }
      return { output: read('root/srv/output'), status: Number(read('root/srv/status')), files, notes };
    },
  );
}

/** `difference` has what the two disagree on, unless there is a note. */
export function comparePiece(shell, script) {
  const { notes, ...followed } = followPiece(shell, script);
  if (notes.length > 0) return { notes };
  const real = runPiece(shell, script);
  const [a, b] = [real, followed].map(({ output, status, files }) => ({ $output: output, $status: status, ...files }));
  const keys = Object.keys({ ...a, ...b }).filter((key) => !isDeepStrictEqual(a[key], b[key]));
  const difference = Object.fromEntries(keys.map((key) => [key, { real: a[key], followed: b[key] }]));
  return { notes, difference: keys.length > 0 ? difference : undefined };
}

/** Compares `count` generated pieces of each grammar in each shell. */
export function comparePieces(t, grammars, seed, count) {
  for (const [name, { generate, answered }] of Object.entries(grammars))
    for (const shell of ['dash', 'bash'])
      t.test(`${name} in ${shell}, seed ${seed}`, async (t) => {
        const random = seeded(seed);
        const results = Array.from({ length: count }, () => generate(random, shell)).map((script) => ({
          script,
          ...comparePiece(shell, script),
        }));
        t.strictSame(results.filter(({ difference }) => difference).slice(0, 5), [], 'the same result, or a note');
        const share = results.filter(({ notes }) => notes.length === 0).length / count;
        t.ok(share >= answered, `${Math.round(share * 100)}% have no note`);
      });
}
