/** Copies this ropkg, its Node and their libraries to /ropkg. The daemon serves all else, so it cannot come from /ro. */
import { constants, copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { RopkgError } from '../base/errors';
import { makeFolder } from '../base/files';
import { nativeFile, ownFile } from '../base/home';
import { findLinked } from '../initrd/programs';
import { type FileSource, HOST } from '../initrd/source';

/** The front. initrd/init/system.c starts the daemon through it too. */
export const RUNTIME_COMMAND = '/ropkg/build/Release/ropkg';

/** What every build has. */
export const NATIVE_PARTS: readonly string[] = ['system.node', 'squashfs.node', 'ropkg', 'launch', 'init'];
/** What the portable archive has besides; the npm package has all but Node. */
const BROUGHT = ['lib', 'tools', 'node'];

/** The host's libraries go with the host's Node. Those that only the addons need may have come with ropkg. */
const hostThenOwn: FileSource = {
  ...HOST,
  read: async (path) =>
    (await HOST.read(path)) ?? (path.startsWith('/lib/') ? HOST.read(nativeFile(`lib/${basename(path)}`)) : undefined),
};

async function addHostNode(native: string): Promise<void> {
  copyFileSync(process.execPath, join(native, 'node'), constants.COPYFILE_FICLONE);
  const programs = ['node', 'squashfs.node'].map((path) => ({ path, bytes: readFileSync(join(native, path)) }));
  // A library that the daemon looked for in /usr would be one that it has to serve itself.
  const { loader, libraries } = await findLinked(hostThenOwn, programs, ['liblzo2.so.2']);
  if (!loader || [...libraries.keys()].some((name) => name.startsWith('libnode.'))) {
    throw new RopkgError(
      'missing-tool',
      "this Node is split over many of its distribution's files, so it cannot be copied",
      { hint: "run pack with one of Node's own builds, or from ropkg's portable archive." },
    );
  }
  for (const [name, { bytes }] of [['loader', loader] as const, ...libraries])
    writeFileSync(join(makeFolder(join(native, 'lib')), name), bytes, { mode: 0o755 });
}

export async function copyRuntime(top: string): Promise<void> {
  const native = makeFolder(join(top, RUNTIME_COMMAND, '..'));
  const options = { recursive: true, dereference: true, mode: constants.COPYFILE_FICLONE };
  cpSync(ownFile('dist'), join(top, 'ropkg/dist'), options);
  for (const name of [...NATIVE_PARTS, ...BROUGHT.filter((each) => existsSync(nativeFile(each)))])
    cpSync(nativeFile(name), join(native, name), options);
  if (!existsSync(join(native, 'node'))) await addHostNode(native);
}
