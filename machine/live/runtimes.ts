/** The daemon serves every package, so it cannot run from one. Each generation's ropkg is unpacked beside the store. */

import { existsSync, lstatSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, removeFile, removeTree, setLink, syncFileSystem } from '../../base/fs/files';
import { RUNTIMES, SYSTEM_FRONT } from '../../base/home';
import { fromBytes } from '../../base/text/text';
import { Directory, descend } from '../../fuse/directory';
import { Leaf } from '../../fuse/nodes';
import { SystemFiles, walkNodes } from '../../fuse/system-files';
import { writeLeaf } from '../../fuse/unpack/copies';
import { whenReady } from '../../fuse/waiting';
import type { Selection } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { readableGenerations } from '../../store/verify';
import { BASE_PACKAGE } from '../../system/config/machine';

/** Where a runtime lies in its image, and the front in a runtime. */
export const IN_IMAGE = 'runtime';
export const FRONT = 'build/Release/ropkg';
/** The first release's package has this revision and no runtime: its disks have one in /ropkg. */
export const WITHOUT_RUNTIME = 1;

/** The full name of the package that holds this selection's ropkg. */
export function runtimeOf({ packages }: Selection): string | undefined {
  return packages.find(({ name, revision }) => name === BASE_PACKAGE && revision > WITHOUT_RUNTIME)?.fullName;
}

/** The path of a runtime's front on the booted system. */
export const frontOf = (fullName: string): string => join(RUNTIMES, fullName, FRONT);

export async function unpackRuntime(root: Root, fullName: string, durable: boolean, report: Report): Promise<void> {
  const target = join(root.path, RUNTIMES, fullName);
  if (existsSync(target)) return;
  const unpack = async (): Promise<void> => {
    if (existsSync(target)) return;
    const partial = `${target}.new`;
    removeTree(partial);
    makeFolder(partial);
    const files = new SystemFiles(root, { packages: [fullName], alternatives: {}, derived: [] }, { report });
    try {
      const ro = await files.top('ro');
      const runtime = await whenReady(() => descend(ro, `${fullName}/${IN_IMAGE}`));
      if (!(runtime instanceof Directory)) throw new RopkgError('damaged', `${fullName} holds no runtime`);
      for await (const [name, node] of walkNodes(runtime)) {
        if (node instanceof Leaf) await writeLeaf(node, join(partial, fromBytes(name)));
        else makeFolder(join(partial, fromBytes(name)));
      }
    } finally {
      files.close();
    }
    if (durable) syncFileSystem(partial);
    renameSync(partial, target);
  };
  await (durable ? oneAtATime(root, 'runtimes', unpack) : unpack());
}

/** Makes this runtime the one that /init starts. With none, /init falls back to the first release's. */
export function linkRuntime(root: Root, fullName: string | undefined): void {
  const link = join(root.path, SYSTEM_FRONT);
  if (!fullName) return lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() ? removeFile(link) : undefined;
  makeFolder(dirname(link));
  setLink(link, frontOf(fullName));
}

/** `inUse` are folders. A deleted program that still runs would keep the root file system from being clean at shutdown. */
export function pruneRuntimes(root: Root, current: Selection, inUse: string[]): void {
  const others = listIfPresent(RUNTIMES).filter(
    (name) =>
      name !== runtimeOf(current) &&
      !inUse.includes(join(RUNTIMES, name)) &&
      !existsSync(root.manifest(name.replace(/\.new$/, ''))),
  );
  const needed = new Set(others.length > 0 ? readableGenerations(root).map(runtimeOf) : []);
  for (const name of others.filter((each) => !needed.has(each))) {
    // A folder under its final name counts as complete, so it is renamed before anything in it is deleted.
    const partial = join(RUNTIMES, name.replace(/(\.new)?$/, '.new'));
    if (!name.endsWith('.new')) removeTree(partial);
    renameSync(join(RUNTIMES, name), partial);
    removeTree(partial);
  }
}
