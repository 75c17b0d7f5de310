/**
 * `archive ARCH` writes the portable archive, and `folder ARCH` stops before packing it. `npm ARCH` writes the native
 * parts for the npm package. Each prints the path of its result.
 */
import { execFileSync } from 'node:child_process';
import { cpSync, renameSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { makeFolder, removeTree } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { version } from '../../package.json';
import { IMAGE_TIME } from '../../squashfs/writer';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { gatherNative, nodeArchOf, pinned } from './native';

const DOCUMENTS = ['LICENSE', 'README.md', 'docs', 'units'];

function run(...[program, ...args]: [string, ...string[]]): void {
  execFileSync(program, args, { cwd: ownFile(), stdio: ['ignore', 2, 2] });
}

async function makeFolderFor(arch: string): Promise<string> {
  const top = ownFile('build/portable', arch, 'ropkg');
  const native = join(top, 'build/Release');
  const node = pinned(`node-${arch}`);
  removeTree(top);
  await gatherNative(arch, native, join(node, 'bin/node'));
  run(`${tripletOf(arch)}-strip`, join(native, 'node'));
  cpSync(join(node, 'LICENSE'), join(native, 'licences/node.txt'));
  // V8's cache of the code is good only for the version of Node that made it.
  const bundler = join(pinned(`node-${HOST_ARCH}`), 'bin/node');
  run(bundler, '--require', 'tsx/cjs', 'scripts/bundle.ts', join(top, 'dist'));
  for (const name of DOCUMENTS) cpSync(ownFile(name), join(top, name), { recursive: true });
  symlinkSync('../build/Release/ropkg', join(makeFolder(join(top, 'bin')), 'ropkg'));
  return top;
}

async function makeArchive(arch: string): Promise<string> {
  const top = await makeFolderFor(arch);
  const archive = ownFile(`build/ropkg-${version}-linux-${arch}.tar.xz`);
  run(
    'tar',
    ...['--create', '--format=ustar', '--sort=name', `--mtime=@${IMAGE_TIME}`, '--mode=go=u,go-w,a-s'],
    ...['--owner=0', '--group=0', '--numeric-owner', `--directory=${join(top, '..')}`],
    // With a fixed size of block, the bytes are the same for any number of threads above one.
    ...['--use-compress-program=xz -6 --threads=4 --block-size=16MiB', `--file=${archive}.tmp`, 'ropkg'],
  );
  renameSync(`${archive}.tmp`, archive);
  return archive;
}

async function makeForNpm(arch: string): Promise<string> {
  const target = ownFile('build', nodeArchOf(arch));
  await gatherNative(arch, target);
  return target;
}

async function main([kind = '', arch = HOST_ARCH]: string[]): Promise<void> {
  const make = { archive: makeArchive, folder: makeFolderFor, npm: makeForNpm }[kind];
  if (!make) throw new Error(`cannot make ${kind}; the kinds are archive, folder and npm`);
  // Fails early for an architecture that is not supported.
  nodeArchOf(arch);
  console.log(relative('.', await make(arch)));
}

main(process.argv.slice(2));
