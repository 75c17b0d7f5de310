/** A signed archive laid out as Debian's is, and hosts that have no apt. */
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { makeFolder, removeTree } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { toolPath } from '../../base/process/tools';
import { HOST_ARCH } from '../../store/names';
import { scratch, TestRoot, tool } from './cli';
import { makeDeb } from './debs';

export const BASE = { name: 'base', Essential: 'yes', Architecture: 'all' };

/** `keyring(name)` is the path of that key's public half. */
export function makeKeys(t, ...names) {
  const home = scratch();
  const gpg = (...args) =>
    tool(['gpg', '--batch', '--yes', '--homedir', home, '--passphrase', '', '--pinentry-mode', 'loopback', ...args]);
  t.teardown(() => tool(['gpgconf', '--homedir', home, '--kill', 'all']));
  const keyring = (name) => join(home, `${name}.gpg`);
  for (const name of names) {
    gpg('--quick-generate-key', name, 'rsa2048');
    gpg('--output', keyring(name), '--export', name);
  }
  return { gpg, keyring };
}

/** Writes one suite below `top`. `components` has the packages of each, and `fields` go into the Release file. */
export function writeSuite(top, suite, components, { keys, signers = ['archive'], fields = {} }) {
  const folder = join(top, 'dists', suite);
  removeTree(folder);
  let sums = '';
  for (const [component, specs] of Object.entries(components)) {
    const pool = join('pool', suite, component);
    removeTree(join(top, pool));
    makeFolder(join(top, pool));
    for (const spec of specs) makeDeb({ ...spec, folder: join(top, pool) });
    const paths = specs.flatMap(({ name, files = {} }) => Object.keys(files).map((path) => `${path} utils/${name}\n`));
    const indexes = {
      [`${component}/binary-${HOST_ARCH}/Packages`]: tool(['dpkg-scanpackages', '--multiversion', pool], { cwd: top }),
      [`${component}/Contents-${HOST_ARCH}`]: paths.join(''),
    };
    for (const [name, text] of Object.entries(indexes)) {
      const bytes = Buffer.from(text);
      const [ending, packed] = name.endsWith('Packages')
        ? ['.xz', tool(['xz', '-0'], { input: bytes, encoding: 'buffer' })]
        : ['.gz', gzipSync(bytes)];
      makeFolder(dirname(join(folder, name)));
      writeFileSync(join(folder, name + ending), packed);
      sums += ` ${sha256(bytes)} ${bytes.length} ${name}\n ${sha256(packed)} ${packed.length} ${name}${ending}\n`;
    }
  }
  const head = { Codename: suite, Date: new Date().toUTCString(), Architectures: HOST_ARCH, ...fields };
  const lines = Object.entries({ ...head, Components: Object.keys(components).join(' ') });
  writeFileSync(join(folder, 'Release'), `${lines.map((pair) => `${pair.join(': ')}\n`).join('')}SHA256:\n${sums}`);
  const users = signers.flatMap((name) => ['--local-user', name]);
  keys.gpg(...users, '--output', join(folder, 'InRelease'), '--clearsign', join(folder, 'Release'));
  return folder;
}

/** A release with its two suites of updates, in `debian` and `debian-security` below `top`. */
export function writeRelease(top, name, keys, { updates = [], security = [], ...components }) {
  const like = (main) => ({ ...Object.fromEntries(Object.keys(components).map((each) => [each, []])), main });
  writeSuite(join(top, 'debian'), name, components, { keys });
  writeSuite(join(top, 'debian'), `${name}-updates`, like(updates), { keys });
  writeSuite(join(top, 'debian-security'), `${name}-security`, like(security), { keys });
}

export function changeFile(path, change) {
  writeFileSync(path, change(readFileSync(path, 'latin1')), 'latin1');
}

let pathWithoutApt: string | undefined;

/** A root whose PATH has the host's programs, less those of apt and dpkg. */
export function rootWithoutApt(env = {}) {
  if (!pathWithoutApt) {
    pathWithoutApt = scratch();
    const folder = dirname(toolPath('gpgv'));
    for (const name of readdirSync(folder).filter((each) => !/^(apt|dpkg)/.test(each)))
      symlinkSync(join(folder, name), join(pathWithoutApt, name));
  }
  const root = new TestRoot();
  root.env = { PATH: pathWithoutApt, ROPKG_DEBIAN_CACHE: '', ...env };
  return root;
}
