import { explain } from '../../base/errors';
import { pruneDownloads } from '../../builder/debian/downloads';
import { viewMark } from '../../fuse/view-path';
import { releaseViews } from '../../sandbox/daemon/control';
import { announcedMountPoints, notifyDaemons } from '../../store/daemons';
import { type Collected, collectGarbage, type GcOptions } from '../../store/gc';
import { namesInUse } from '../../store/in-use';
import { readLock } from '../config/lockfile';
import { projectLocks } from '../config/projects';
import type { Context } from '../context';
import { collectProfiles } from '../profile/gc';
import { runAfterSwitch } from './switch';

function projectPackages({ root, report }: Context): string[] {
  return projectLocks(root).flatMap((path) => {
    try {
      return readLock(path)?.requests.map((request) => request.fullName) ?? [];
    } catch (error) {
      const cause = explain(error);
      if (!cause || cause.code === 'too-new') throw error;
      report({ type: 'warning', message: `a project's packages are not kept: ${cause.message}` });
      return [];
    }
  });
}

/** Keeps what generations, projects, running programs and commands at work use. */
export async function collect(
  context: Context,
  options: Pick<GcOptions, 'keep' | 'olderThan' | 'caches'>,
): Promise<Collected> {
  const { root, report, dryRun } = context;
  const inUse = (): string[] => [
    ...projectPackages(context),
    ...namesInUse(announcedMountPoints(root), viewMark(root)),
  ];
  await releaseViews(root);
  const collected = collectGarbage(root, { ...options, dryRun, inUse });
  collected.bytes += collectProfiles(root, collected.packages, dryRun ?? false);
  if (!dryRun) {
    pruneDownloads(root);
    await notifyDaemons(root, report);
  }
  await runAfterSwitch(context);
  return collected;
}
