/** Gathers the native parts for one architecture, with the libraries and tools that they need and the licences of all. */

import { execFileSync } from 'node:child_process';
import { cpSync, lstatSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { parseElf } from '../../base/elf/read';
import { makeFolder, removeTree } from '../../base/fs/files';
import { readSource } from '../../base/fs/pieces';
import { type PathEntry, resolvePath } from '../../base/fs/resolve-path';
import { ownFile } from '../../base/home';
import { compiledAddon, NODE_API_ADDON } from '../../base/sqlite-addons';
import { sortedUnique } from '../../base/text/text';
import { FILTERS } from '../../debian/scripts/filters';
import { editElf } from '../../hermetic/elf-editor';
import { NATIVE_PARTS } from '../../machine/base/runtime';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { compiledSqlite, prebuiltSqlite } from '../sqlite';
import { makeSysroot, type Sysroot } from './sysroot';

/** Node's names for Debian's architectures. */
const NODE_ARCHES = new Map([
  ['amd64', 'x64'],
  ['arm64', 'arm64'],
]);
/** The Nodes that cannot load version 13 of better-sqlite3, with their headers in pinned.txt. Node 22 can from 22.14. */
const OLDER_NODES = [
  { abi: '115', headers: 'node20' },
  { abi: '127', headers: 'node22' },
];
const TOOLS = ['bwrap', 'gpgv', ...FILTERS];
const C_SOURCES = [
  'binding.gyp',
  'scripts',
  'base/native',
  'squashfs/native',
  'debian/native',
  'sandbox/front',
  'sandbox/native',
  'initrd/init',
];

export function nodeArchOf(arch: string): string {
  const name = NODE_ARCHES.get(arch);
  if (!name) throw new Error(`cannot build for ${arch}; ARCH is amd64 or arm64`);
  return name;
}

export function pinned(name: string): string {
  return ownFile(execFileSync('sh', [ownFile('scripts/fetch-pinned.sh'), name], { encoding: 'utf8' }).trim());
}

/** node-gyp then compiles against the headers of this pinned Node, and not those of the one that runs it. */
function headerVariables(name: string): NodeJS.ProcessEnv {
  const folder = pinned(name);
  return { npm_config_nodedir: folder, npm_package_config_node_gyp_nodedir: folder };
}

/** The paths of SQLite's addons, by their names. The archive has its own Node, and the npm package meets any. */
function sqliteAddons(arch: string, hasOwnNode: boolean): Map<string, string> {
  const addons = new Map([[NODE_API_ADDON, prebuiltSqlite(nodeArchOf(arch))]]);
  const triplet = tripletOf(arch);
  const compilers = { CC: `${triplet}-gcc`, CXX: `${triplet}-g++`, LINK: `${triplet}-g++`, AR: `${triplet}-ar` };
  for (const { abi, headers } of hasOwnNode ? [] : OLDER_NODES) {
    const variables = (): NodeJS.ProcessEnv => ({ ...compilers, ...headerVariables(headers) });
    addons.set(compiledAddon(abi), compiledSqlite({ arch: nodeArchOf(arch), abi, variables }));
  }
  return addons;
}

/** Returns the folder with the results. */
function crossCompile(arch: string, { folder }: Sysroot): string {
  const cwd = ownFile('build/cross', arch);
  const triplet = tripletOf(arch);
  for (const path of [...C_SOURCES, 'build/pinned/zstd', 'build/pinned/blake3'])
    cpSync(ownFile(path), join(cwd, path), { recursive: true, preserveTimestamps: true });
  // The packages' links to their libraries are absolute, so they would lead to the host's.
  const links = makeFolder(join(cwd, 'links'));
  for (const name of ['libsquashfs.so', 'liblzma.so', 'libbz2.so', 'libz.a'])
    cpSync(folder + findFile(folder, libraryPaths(arch, name)), join(links, name));
  const compiler = `${triplet}-gcc`;
  const search = libraryPaths(arch, '').map((path) => folder + path);
  const env = {
    ...process.env,
    ...{ CC: compiler, CXX: compiler, LINK: compiler, AR: `${triplet}-ar` },
    CFLAGS: `-isystem '${folder}/usr/include'`,
    LDFLAGS: `-L'${links}' '-Wl,-rpath-link,${search.join(':')}'`,
    ...headerVariables(`node-${arch}`),
  };
  const command = `node-gyp --loglevel=warn --directory='${cwd}' configure build --jobs=max --arch=${nodeArchOf(arch)}`;
  const step = [ownFile('scripts/step.sh'), `Compiling the native parts for ${arch}`];
  execFileSync('sh', [...step, 'sh', '-c', command], { cwd, env, stdio: 'inherit' });
  return join(cwd, 'build/Release');
}

function libraryPaths(arch: string, name: string): string[] {
  return ['/usr/lib', '/lib'].map((top) => `${top}/${tripletOf(arch)}/${name}`);
}

/** The first of these paths that the sysroot has, with its links followed. */
function findFile(sysroot: string, paths: string[]): string {
  const lookUp = (path: string): PathEntry | undefined => {
    const stats = lstatSync(sysroot + path, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) return { kind: 'symlink', target: readlinkSync(sysroot + path) };
    return stats && { kind: stats.isDirectory() ? 'directory' : 'file' };
  };
  const path = paths.map((each) => resolvePath(each, true, lookUp).path).find((each) => each !== undefined);
  if (path === undefined) throw new Error(`${sysroot} lacks ${paths[0]}`);
  return path;
}

function writeLicences(target: string, { folder, origins }: Sysroot, packages: string[]): void {
  const copyrights = packages.map((name) => {
    const file = join(folder, findFile(folder, [`/usr/share/doc/${name}`]), 'copyright');
    return `${'='.repeat(80)}\nDebian's ${name} ${origins[name]}\n\n${readFileSync(file, 'utf8')}\n`;
  });
  const preface =
    'The files in lib/ and tools/ come unchanged from these packages. Debian publishes their sources.\n\n';
  writeFileSync(join(makeFolder(target), 'debian.txt'), preface + copyrights.join(''));
  cpSync(join(folder, 'usr/share/common-licenses'), join(target, 'common-licenses'), {
    recursive: true,
    dereference: true,
  });
  cpSync(join(pinned('zstd'), 'deps/zstd/LICENSE'), join(target, 'zstd.txt'));
}

/** With `node`, the path of a Node, that is brought too. */
export async function gatherNative(arch: string, target: string, node?: string): Promise<void> {
  const sysroot = await makeSysroot(arch);
  const built = arch === HOST_ARCH ? ownFile('build/Release') : crossCompile(arch, sysroot);
  removeTree(target);
  const needed = new Set(['liblzo2.so.2']);
  const used = new Set<string>();
  const add = (name: string, bytes: Buffer): void => {
    makeFolder(join(target, name, '..'));
    writeFileSync(join(target, name), bytes, { mode: 0o755 });
    for (const library of parseElf(bytes)?.needed ?? []) needed.add(library);
  };
  const fromDebian = (paths: string[]): Buffer => {
    const path = findFile(sysroot.folder, paths);
    const owner = sysroot.owners[path];
    if (!owner) throw new Error(`no package in the sysroot for ${arch} has ${path}`);
    used.add(owner);
    return readFileSync(sysroot.folder + path);
  };
  for (const name of NATIVE_PARTS) add(name, readFileSync(join(built, name)));
  for (const [name, path] of sqliteAddons(arch, node !== undefined)) add(`${name}.node`, readFileSync(path));
  // For a Node of the host's. A DT_RPATH also serves libsquashfs, to find its own libraries.
  const beside = { searchPath: ['$ORIGIN/lib'], inheritsPath: true, interpreter: undefined };
  add('squashfs.node', readSource(editElf(join(built, 'squashfs.node'), beside)));
  for (const name of TOOLS) add(`tools/${name}`, fromDebian([`/usr/bin/${name}`, `/bin/${name}`]));
  if (node) add('node', readFileSync(node));
  const loader = posix.basename(parseElf(readFileSync(join(target, 'tools/sed')))?.interpreter ?? '');
  add('lib/loader', fromDebian(libraryPaths(arch, loader)));
  for (const name of needed) if (name !== loader) add(`lib/${name}`, fromDebian(libraryPaths(arch, name)));
  writeLicences(join(target, 'licences'), sysroot, sortedUnique(used));
}
