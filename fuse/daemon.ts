import { realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { cannot, explain } from '../base/errors';
import type { Report } from '../base/events';
import { makeFolder } from '../base/files';
import { addon } from '../squashfs/addon';
import { announceDaemon } from '../store/daemons';
import type { Root } from '../store/root';
import { attachDevice, checkFuseDevice, clearStaleMount, detacher } from './device';
import type { Session } from './drivers/driver';
import { serveDevice } from './drivers/kernel';
import { refresher, watchForChanges } from './following';
import type { Supplier } from './images';
import { type SystemExtras, Tree } from './tree';

export const DRIVERS = ['kernel', 'fuse-native'] as const;
export type DriverName = (typeof DRIVERS)[number];

export interface MountOptions {
  driver?: DriverName | undefined;
  system?: SystemExtras | undefined;
  supplier?: Supplier | undefined;
  allowUnsigned?: boolean | undefined;
  report: Report;
}

export interface Mount {
  directory: string;
  /** Resolves when the mount is gone, whoever removed it. */
  ended: Promise<void>;
  /** Catches up with the store, which it also does by itself, and with the supplier. */
  refresh(): Promise<void>;
  unmount(): Promise<void>;
}

/** One thread serves the mount, so it must never wait on it. Whatever it would load later, from /ro perhaps, is loaded now. */
function loadEverything(): void {
  addon();
  new Date().toString();
}

async function startSession(tree: Tree, directory: string, driver: DriverName): Promise<Session> {
  const detach = detacher(directory);
  if (driver === 'kernel') return serveDevice(tree, await attachDevice(directory), detach);
  const { serveWithFuseNative }: typeof import('./drivers/fuse-native') = require('./drivers/fuse-native');
  return serveWithFuseNative(tree, directory, detach);
}

async function prepareMountPoint(wanted: string): Promise<string> {
  // The folder itself cannot be looked at while a dead mount covers it.
  await clearStaleMount(join(realpathSync(makeFolder(dirname(wanted))), basename(wanted)));
  const directory = realpathSync(makeFolder(wanted));
  await clearStaleMount(directory);
  return directory;
}

/** Mounts a root's /ro tree, and keeps it in step with the store. */
export async function mountRoot(
  root: Root,
  at: string | undefined,
  { driver = 'kernel', ...options }: MountOptions,
): Promise<Mount> {
  const wanted = resolve(at ?? root.mountPoint);
  const cleanups: (() => void)[] = [];
  const cleanUp = (): void => {
    for (const cleanup of cleanups.splice(0)) cleanup();
  };
  try {
    checkFuseDevice();
    loadEverything();
    const directory = await prepareMountPoint(wanted);
    const tree = new Tree(root, options);
    let session: Session | undefined;
    const refresh = refresher(tree, () => session);
    try {
      makeFolder(root.images);
      cleanups.push(await announceDaemon(root, directory, refresh));
    } catch (error) {
      if (!explain(error)) throw error;
      options.report({
        type: 'warning',
        message: `this user cannot write ${root.state}, so the mount follows changes with a short delay`,
      });
    }
    cleanups.push(watchForChanges(root, refresh), () => tree.pool.close());
    session = await startSession(tree, directory, driver);
    return { directory, ended: session.ended.then(cleanUp), refresh, unmount: session.unmount };
  } catch (error) {
    cleanUp();
    throw cannot(`mount ${wanted}`, error);
  }
}
