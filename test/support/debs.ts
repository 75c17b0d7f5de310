import { chmodSync, readdirSync, rmSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import { HOST_ARCH } from '../../store/names';
import { scratch, TestRoot, tool } from './cli';

/**
 * Builds a .deb. `files` maps paths to content, `{ link }` or `{ content, mode }`; what starts with `#!` or is a Buffer
 * is executable. `scripts` are control files, and the other fields go into `control`.
 */
export function makeDeb({ name, files = {}, scripts = {}, compression = 'gzip', folder = scratch(), ...fields }) {
  const tree = scratch();
  const control = {
    Package: name,
    Version: '1.0',
    Architecture: HOST_ARCH,
    Maintainer: 'ropkg tests',
    Description: `the ${name} package`,
    ...fields,
  };
  const members = Object.entries({
    control: Object.entries(control)
      .map((pair) => `${pair.join(': ')}\n`)
      .join(''),
    ...scripts,
  });
  for (const [path, value] of [...Object.entries(files), ...members.map(([each, text]) => [`DEBIAN/${each}`, text])]) {
    const file = join(tree, path);
    makeFolder(dirname(file));
    if (typeof value.link === 'string') symlinkSync(value.link, file);
    else {
      const content = value.content ?? value;
      writeFileSync(file, content);
      chmodSync(file, value.mode ?? (Buffer.isBuffer(content) || content.startsWith('#!') ? 0o755 : 0o644));
    }
  }
  const deb = join(folder, `${name}_${control.Version.replace(':', '-')}_${control.Architecture}.deb`);
  tool(['dpkg-deb', '--root-owner-group', `-Z${compression}`, '--build', tree, deb], {
    env: { ...process.env, SOURCE_DATE_EPOCH: '1000000000' },
  });
  return deb;
}

/** Compiles C, and returns the file's bytes. */
export function compile(source, ...flags) {
  const output = join(scratch(), 'a.out');
  tool(['cc', '-x', 'c', '-', '-x', 'none', '-o', output, ...flags], { input: source });
  return tool(['cat', output], { encoding: 'buffer' });
}

/** A flat apt repository of these packages. With an Essential one in it, the host's sources are not used. */
export function makeArchive(specs, { folder = scratch(), essential = true, options = 'trusted=yes' } = {}) {
  for (const spec of [...specs, ...(essential ? [{ name: 'base', Essential: 'yes', Architecture: 'all' }] : [])])
    makeDeb({ ...spec, folder });
  writeFileSync(join(folder, 'Packages'), tool(['dpkg-scanpackages', '--multiversion', '.'], { cwd: folder }));
  const digest = tool(['sha256sum', 'Packages'], { cwd: folder }).slice(0, 64);
  const size = tool(['stat', '-c%s', 'Packages'], { cwd: folder }).trim();
  writeFileSync(join(folder, 'Release'), `Date: ${new Date().toUTCString()}\nSHA256:\n ${digest} ${size} Packages\n`);
  const sources = join(folder, 'test.list');
  writeFileSync(sources, `deb [${options}] file:${folder} ./\n`);
  return { folder, sources };
}

/** A root that needs no network, with a cache of its own. */
export function offlineRoot() {
  const root = new TestRoot();
  root.env = { ROPKG_DEBIAN_CACHE: '' };
  return root;
}

/** All the code that can change what an import writes. Generators run in a sandbox, so that is part of it. */
const CONVERTER = 'base systemd squashfs store fuse sandbox triggers hermetic debian package-lock.json'.split(' ');
const DAY = 86_400_000;

function converterDigest() {
  const sums = tool(['find', ...CONVERTER, '-type', 'f', '-exec', 'sha256sum', '{}', '+'], { cwd: ownFile() });
  return sha256(sums.split('\n').sort().join('\n')).slice(0, 8);
}

/** Marks one cached root as used, and deletes those that no test has used for a day. */
function markUsed(path) {
  utimesSync(makeFolder(path), new Date(), new Date());
  for (const other of readdirSync(dirname(path)).map((name) => join(dirname(path), name)))
    if (Date.now() - statSync(other, { throwIfNoEntry: false })?.mtimeMs > DAY)
      rmSync(other, { recursive: true, force: true });
}

/** Real packages. The root outlives the test run, so that they are converted once for each state of the code. */
export async function debianRoot(...names) {
  const root = new TestRoot(ownFile('.cache/test-roots', converterDigest()));
  markUsed(root.path);
  await root.ok('import', ...names);
  return root;
}

/** A root of the test's own, with real packages copied in. */
export async function rootWith(...names) {
  const source = await debianRoot(...names);
  const root = new TestRoot();
  for (const name of names) {
    const { closure } = await source.json('info', name);
    tool([
      'cp',
      '-n',
      ...closure.flatMap((each) => [source.image(each), source.manifest(each)]),
      makeFolder(root.images),
    ]);
  }
  await root.ok('install', ...names);
  return root;
}
