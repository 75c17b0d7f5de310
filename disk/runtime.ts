/** Copies this ropkg, its Node and their libraries to /ropkg. The daemon serves all else, so it cannot come from /ro. */
import { constants, copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { nativeFile } from '../base/addon';
import { RopkgError } from '../base/errors';
import { makeFolder } from '../base/files';
import { nodeCommand, ownFile } from '../base/home';
import { findLinked } from '../initrd/programs';
import { HOST } from '../initrd/source';

/** The front. initrd/init/system.c starts the daemon through it too. */
export const RUNTIME_COMMAND = '/ropkg/build/Release/ropkg';
const NODE_COMMAND = ['/ropkg/lib/loader', '--library-path', '/ropkg/lib', '/ropkg/node'];

const NATIVE = ['system.node', 'squashfs.node', 'ropkg', 'launch', 'init'];
/** What the bundle loads from node_modules, less the queue and the second driver. */
const MODULES = ['better-sqlite3', 'tar-stream', 'toml-eslint-parser', 'undici'];
const NOT_NEEDED = /\/(docs?|tests?|types|deps|src|obj|obj\.target|node_modules|\.deps)$|\.(md|ts|map|a)$/;

function findModule(name: string, from: string): string | undefined {
  const candidate = join(from, 'node_modules', name);
  return existsSync(candidate) ? candidate : from === '/' ? undefined : findModule(name, dirname(from));
}

function copyModules(target: string): void {
  const wanted = new Map(MODULES.map((name) => [name, ownFile()]));
  for (const [name, user] of wanted) {
    const folder = findModule(name, user);
    if (!folder) continue;
    cpSync(folder, join(target, name), {
      recursive: true,
      dereference: true,
      filter: (path) => path === folder || !NOT_NEEDED.test(path),
    });
    const { dependencies = {} } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    for (const each of Object.keys(dependencies))
      if (each !== 'prebuild-install' && !wanted.has(each)) wanted.set(each, folder);
  }
}

export async function copyRuntime(top: string): Promise<void> {
  const home = makeFolder(join(top, 'ropkg'));
  copyFileSync(nodeCommand().at(-1) as string, join(home, 'node'), constants.COPYFILE_FICLONE);
  cpSync(ownFile('dist'), join(home, 'dist'), { recursive: true });
  for (const name of NATIVE) copyFileSync(nativeFile(name), join(makeFolder(join(home, 'build/Release')), name));
  writeFileSync(join(home, 'build/Release/node-command'), `${NODE_COMMAND.join('\n')}\n`);
  copyModules(join(home, 'node_modules'));
  const programs = [
    'node',
    'build/Release/squashfs.node',
    'node_modules/better-sqlite3/build/Release/better_sqlite3.node',
  ].map((path) => ({ path, bytes: readFileSync(join(home, path)) }));
  // A library that the daemon looked for in /usr would be one that it has to serve itself.
  const { loader, libraries } = await findLinked(HOST, programs, ['liblzo2.so.2']);
  if (!loader || [...libraries.keys()].some((name) => name.startsWith('libnode.'))) {
    throw new RopkgError(
      'missing-tool',
      "this Node is split over many of its distribution's files, so it cannot be copied",
      { hint: "run pack with one of Node's own builds." },
    );
  }
  for (const [name, { bytes }] of [['loader', loader] as const, ...libraries])
    writeFileSync(join(makeFolder(join(home, 'lib')), name), bytes, { mode: 0o755 });
}
