/** Gathers the native parts for one architecture, with the libraries and tools that they need and the licences of all. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, lstatSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { parseElf } from '../../base/elf/read';
import { makeFolder, removeTree } from '../../base/fs/files';
import { readSource } from '../../base/fs/pieces';
import { ownFile } from '../../base/home';
import { sortedUnique } from '../../base/text/text';
import { FILTERS } from '../../debian/scripts/filters';
import { editElf } from '../../hermetic/elf-editor';
import { NATIVE_PARTS } from '../../machine/base/runtime';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { makeSysroot, type Sysroot } from './sysroot';

/** Node's names for Debian's architectures. */
export const NODE_ARCHES: Record<string, string> = { amd64: 'x64', arm64: 'arm64' };
const TOOLS = ['bwrap', 'gpgv', ...FILTERS];
const C_SOURCES = [
  'binding.gyp',
  'scripts',
  'base/native',
  'squashfs/native',
  'sandbox/front',
  'sandbox/native',
  'initrd/init',
];

export function pinned(name: string): string {
  return ownFile(execFileSync('sh', [ownFile('scripts/fetch-pinned.sh'), name], { encoding: 'utf8' }).trim());
}

/** Returns the folder with the results. */
function crossCompile(arch: string, { folder }: Sysroot): string {
  const cwd = ownFile('build/cross', arch);
  const triplet = tripletOf(arch);
  for (const path of [...C_SOURCES, 'build/pinned/zstd'])
    cpSync(ownFile(path), join(cwd, path), { recursive: true, preserveTimestamps: true });
  // The packages' links to their libraries are absolute, so they would lead to the host's.
  const links = makeFolder(join(cwd, 'links'));
  for (const name of ['libsquashfs.so', 'liblzma.so', 'libbz2.so', 'libz.a'])
    cpSync(folder + (findFile(folder, libraryPaths(arch, name)) as string), join(links, name));
  const compiler = `${triplet}-gcc`;
  const search = libraryPaths(arch, '').map((path) => folder + path);
  const env = {
    ...process.env,
    ...{ CC: compiler, CXX: compiler, LINK: compiler, AR: `${triplet}-ar` },
    CFLAGS: `-isystem '${folder}/usr/include'`,
    LDFLAGS: `-L'${links}' '-Wl,-rpath-link,${search.join(':')}'`,
    npm_config_nodedir: pinned(`node-${arch}`),
    npm_package_config_node_gyp_nodedir: pinned(`node-${arch}`),
  };
  const command = `node-gyp --loglevel=warn --directory='${cwd}' configure build --jobs=max --arch=${NODE_ARCHES[arch]}`;
  const step = [ownFile('scripts/step.sh'), `Compiling the native parts for ${arch}`];
  execFileSync('sh', [...step, 'sh', '-c', command], { cwd, env, stdio: 'inherit' });
  return join(cwd, 'build/Release');
}

function libraryPaths(arch: string, name: string): string[] {
  return ['/usr/lib', '/lib'].map((top) => `${top}/${tripletOf(arch)}/${name}`);
}

/** The first of these paths that the sysroot has, with its links followed. */
function findFile(sysroot: string, paths: string[]): string | undefined {
  const path = paths.find((each) => lstatSync(sysroot + each, { throwIfNoEntry: false }));
  if (path === undefined || !lstatSync(sysroot + path).isSymbolicLink()) return path;
  return findFile(sysroot, [posix.resolve(posix.dirname(path), readlinkSync(sysroot + path))]);
}

function writeLicences(target: string, { folder, origins }: Sysroot, packages: string[]): void {
  const copyrights = packages.map((name) => {
    const file = join(folder, findFile(folder, [`/usr/share/doc/${name}`]) as string, 'copyright');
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
    if (!path || !existsSync(sysroot.folder + path)) throw new Error(`the sysroot for ${arch} lacks ${paths[0]}`);
    used.add(sysroot.owners[path] as string);
    return readFileSync(sysroot.folder + path);
  };
  for (const name of NATIVE_PARTS) add(name, readFileSync(join(built, name)));
  // For a Node of the host's. A DT_RPATH also serves libsquashfs, to find its own libraries.
  const beside = { searchPath: ['$ORIGIN/lib'], inheritsPath: true, interpreter: undefined };
  add('squashfs.node', readSource(editElf(join(built, 'squashfs.node'), beside)));
  for (const name of TOOLS) add(`tools/${name}`, fromDebian([`/usr/bin/${name}`, `/bin/${name}`]));
  if (node) add('node', readFileSync(node));
  const loader = posix.basename(parseElf(readFileSync(join(target, 'tools/sed')))?.interpreter as string);
  add('lib/loader', fromDebian(libraryPaths(arch, loader)));
  for (const name of needed) if (name !== loader) add(`lib/${name}`, fromDebian(libraryPaths(arch, name)));
  writeLicences(join(target, 'licences'), sysroot, sortedUnique(used));
}
