/** The files of this ropkg, its Node and their libraries. Together they need nothing else of a system. */

import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Source } from '../../base/fs/pieces';
import { nativeFile, ownFile } from '../../base/home';
import { ownSqliteAddon } from '../../base/sqlite-addons';
import { findLinked } from '../../initrd/programs';
import { type FileSource, HOST } from '../../initrd/source';

/** What every build has. */
export const NATIVE_PARTS: readonly string[] = [
  'system.node',
  'squashfs.node',
  'contents.node',
  'ropkg',
  'launch',
  'loader',
  'init',
];
/** The runtime gets the Node that is running, so it needs only that one's addon. */
const SQLITE = `${ownSqliteAddon()}.node`;
/** What the portable archive has besides; the npm package has all but Node. */
const BROUGHT = ['lib', 'tools', 'node'];

/** The host's libraries go with the host's Node. Those that only the addons need may have come with ropkg. */
const hostThenOwn: FileSource = {
  ...HOST,
  read: async (path) =>
    (await HOST.read(path)) ?? (path.startsWith('/lib/') ? HOST.read(nativeFile(`lib/${basename(path)}`)) : undefined),
};

async function librariesOfHostNode(): Promise<[string, Source][]> {
  const programs = [process.execPath, nativeFile('squashfs.node'), nativeFile(SQLITE)].map((path) => ({
    path: basename(path),
    bytes: readFileSync(path),
  }));
  // A library that the daemon looked for in /usr would be one that it has to serve itself.
  const { loader, libraries } = await findLinked(hostThenOwn, programs, ['liblzo2.so.2']);
  if (!loader || [...libraries.keys()].some((name) => name.startsWith('libnode.'))) {
    throw new RopkgError(
      'missing-tool',
      "this Node is split over many of its distribution's files, so it cannot be copied",
      { hint: "run pack with one of Node's own builds, or from ropkg's portable archive." },
    );
  }
  return [['loader', loader] as const, ...libraries].map(([name, { bytes }]) => [`lib/${name}`, [bytes]]);
}

function filesAt(path: string, name: string): [string, Source][] {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return [[name, path]];
  return readdirSync(path)
    .sort()
    .flatMap((each) => filesAt(join(path, each), `${name}/${each}`));
}

/** By their paths in the runtime. */
export async function runtimeFiles(): Promise<Map<string, Source>> {
  const native = [...NATIVE_PARTS, SQLITE, ...BROUGHT].flatMap((name) => filesAt(nativeFile(name), name));
  if (!existsSync(nativeFile('node'))) native.push(['node', process.execPath], ...(await librariesOfHostNode()));
  return new Map([
    ...filesAt(ownFile('dist'), 'dist'),
    ...native.map(([name, source]): [string, Source] => [`build/Release/${name}`, source]),
  ]);
}
