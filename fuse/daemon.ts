import { realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { cannot, explain } from '../base/errors';
import type { Report } from '../base/events';
import { makeFolder } from '../base/fs/files';
import { lazy } from '../base/lazy';
import type { Supervisor } from '../base/process/supervisor';
import { findTool } from '../base/process/tools';
import { addon } from '../squashfs/addon';
import { announceDaemon } from '../store/daemons';
import { viewsInUse } from '../store/in-use';
import type { Root } from '../store/root';
import { attachDevice, checkFuseDevice, clearStaleMount, detachMount } from './device';
import type { Session } from './drivers/driver';
import { resumeDevice, serveDevice } from './drivers/kernel';
import { dropUnusedViews, refresher, watchForChanges } from './following';
import type { Supplier } from './images';
import { type SystemExtras, Tree } from './tree';
import { viewMark } from './view-path';

const loadFuseNative = lazy<typeof import('./drivers/fuse-native')>(() => require('./drivers/fuse-native'));

export const DRIVERS = ['kernel', 'fuse-native'] as const;
export type DriverName = (typeof DRIVERS)[number];

export interface MountOptions {
  driver?: DriverName | undefined;
  system?: SystemExtras | undefined;
  supplier?: Supplier | undefined;
  allowUnsigned?: boolean | undefined;
  supervisor: Supervisor;
  /** Is asked to free the folder if a daemon serves it. */
  reclaim?: ((directory: string) => Promise<void>) | undefined;
  report: Report;
}

export interface Mount {
  directory: string;
  /** Another daemon can carry on with it. */
  canResume: boolean;
  /** Resolves when the mount is gone, whoever removed it, and no program has a file of it. */
  ended: Promise<void>;
  /** Catches up with the store, which it also does by itself, and with the supplier. */
  refresh(): Promise<void>;
  /** Takes it off its folder. Files that are open are still served. */
  detach(): Promise<void>;
}

/** Found before mounting, since these paths, and PATH, may lead into the mount later. */
interface Place {
  directory: string;
  helper: string | undefined;
}

/** One thread serves the mount, so it must never wait on it. Whatever it would load later, from /ro perhaps, is loaded now. */
function loadEverything(): void {
  addon();
  new Date().toString();
}

async function prepareMountPoint(wanted: string, { reclaim }: MountOptions): Promise<Place> {
  const helper = findTool('fusermount3');
  // The folder itself cannot be looked at while a dead mount covers it.
  await clearStaleMount(join(realpathSync(makeFolder(dirname(wanted))), basename(wanted)), helper, reclaim);
  const directory = realpathSync(makeFolder(wanted));
  await clearStaleMount(directory, helper, reclaim);
  return { directory, helper };
}

async function startSession(tree: Tree, wanted: string, options: MountOptions): Promise<Place & { session: Session }> {
  const { driver = 'kernel', supervisor } = options;
  const kept = supervisor.find('place');
  const resumed = kept && resumeDevice(tree, supervisor);
  if (resumed) return { ...JSON.parse(kept.text), session: resumed };
  checkFuseDevice();
  const place = await prepareMountPoint(wanted, options);
  if (driver === 'fuse-native') {
    const { serveWithFuseNative } = loadFuseNative();
    return { ...place, session: await serveWithFuseNative(tree, place.directory) };
  }
  const device = await attachDevice(place.directory);
  for (const folder of new Set([wanted, place.directory])) supervisor.avoidFolder(folder);
  supervisor.keep('place', [], JSON.stringify(place));
  return { ...place, session: serveDevice(tree, device, supervisor) };
}

/** Mounts a root's /ro tree, or carries on with the mount of a daemon that died, and keeps it in step with the store. */
export async function mountRoot(root: Root, at: string | undefined, options: MountOptions): Promise<Mount> {
  const { supervisor, report, driver = 'kernel' } = options;
  const wanted = resolve(at ?? root.mountPoint);
  const canResume = driver === 'kernel';
  try {
    loadEverything();
    const tree = new Tree(root, options);
    const { directory, helper, session } = await startSession(tree, wanted, options);
    const refresh = refresher(tree, session);
    const cleanups = [(): void => tree.pool.close()];
    try {
      makeFolder(root.images);
      cleanups.push(await announceDaemon(root, directory, refresh, canResume ? supervisor : undefined));
    } catch (error) {
      if (!explain(error)) throw error;
      const message = `this user cannot write ${root.state}, so the mount follows changes with a short delay`;
      if (!supervisor.isResuming) report({ type: 'warning', message });
    }
    cleanups.push(watchForChanges(root, refresh));
    dropUnusedViews(tree, session, () => viewsInUse(viewMark(root)));
    if (tree.isBehind) void refresh();
    const detach = async (): Promise<void> => {
      await detachMount(directory, helper);
      if (!canResume) await session.close();
    };
    const ended = session.ended.then(() => {
      for (const cleanup of cleanups) cleanup();
    });
    return { directory, canResume, ended, refresh, detach };
  } catch (error) {
    throw cannot(`mount ${wanted}`, error);
  }
}
