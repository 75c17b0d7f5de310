import { existsSync, statSync } from 'node:fs';
import { explain, ignoring, RopkgError } from '../../base/errors';
import { removeFile, sizeOfTree } from '../../base/fs/files';
import { conflictLine } from '../../base/text/merge-conflicts';
import { readTyped } from '../../base/text/text';
import { pruneDownloads } from '../../debian/downloads';
import { viewMark } from '../../fuse/view-path';
import { releaseViews } from '../../sandbox/daemon/control';
import { announcedMountPoints, notifyDaemons } from '../../store/daemons';
import { type Collected, collectGarbage, type GcOptions } from '../../store/gc';
import { namesInUse } from '../../store/in-use';
import { writerLocks } from '../../store/locking';
import { OwnFileStore, RECEIVING } from '../../store/own-files';
import { listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import { collectUnpacked, unpackedInUse } from '../../store/unpacked';
import { readableGenerations } from '../../store/verify';
import { projectLocks } from '../config/projects';
import { readStanding } from '../config/standing';
import type { Context } from '../context';
import { pruneBuilds } from '../lock/builds';
import { readLock } from '../lock/lockfile';
import { pruneRenamed, readRenamed } from '../lock/renamed';
import { collectProfiles } from '../profile/gc';
import { copiedLocks, copiedProjects } from './followed-links';
import { runAfterSwitch } from './switch';

/** Both sides of a merge are still there to read. Of a lock with any other fault, nothing is certain. */
function namesInConflict(path: string): string[] | undefined {
  const text = ignoring(['system', 'invalid', 'too-large'], () => readTyped(path, { regularOnly: true }));
  if (text === undefined || conflictLine(text) === undefined) return undefined;
  return [...text.matchAll(/"fullName"\s*:\s*"([^"]+)"/g)].map(([, fullName]) => fullName as string);
}

function projectPackages({ root, report }: Context): string[] {
  const [copied] = copiedProjects(root);
  if (copied)
    throw new RopkgError('damaged', `${copied.path} is a copy where a symlink should be`, {
      hint: 'run `ropkg verify --repair`.',
    });
  return [...projectLocks(root), ...copiedLocks(root)].flatMap((path) => {
    try {
      // A lock that only cannot be reached is not gone.
      if (!ignoring(['ENOENT', 'ENOTDIR'], () => statSync(path))) return [];
      const requests = readLock(path)?.requests ?? [];
      return requests.flatMap((request) => [request.fullName, readRenamed(root, request) ?? []].flat());
    } catch (error) {
      const cause = explain(error);
      if (!cause || cause.code === 'too-new') throw error;
      const named = namesInConflict(path);
      const outcome = named
        ? 'the packages of both sides are kept'
        : 'no package is deleted until it is mended or deleted';
      report({ type: 'warning', message: `a project's lock cannot be read, so ${outcome}: ${cause.message}` });
      return named ?? [...listStore(root), ...listStore(root, '.squashfs')];
    }
  });
}

/** Deletes the contents of [[files]] that only the generations that are `going` had. Returns their size. */
function collectOwnFiles(root: Root, going: number[], dryRun = false): number {
  const store = new OwnFileStore(root);
  if (!existsSync(store.folder)) return 0;
  const locks = writerLocks(root);
  try {
    if (!locks.tryLock(`job ${RECEIVING}`, 'exclusive')) return 0;
    const staying = readableGenerations(root).filter(({ number }) => !going.includes(number));
    const unused = ignoring(['damaged'], () => store.findUnused(staying.map(({ files }) => files))) ?? [];
    const bytes = unused.reduce((sum, path) => sum + sizeOfTree(path), 0);
    if (!dryRun) unused.forEach(removeFile);
    return bytes;
  } finally {
    locks.close();
  }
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
    ...unpackedInUse(root),
  ];
  await releaseViews(root);
  // A booted system falls back to these, or goes on to them.
  const { good, unconfirmed, staged } = readStanding(root);
  const spared = [good, unconfirmed?.previous, staged?.generation];
  const collected = collectGarbage(root, { ...options, spared, dryRun, inUse, report });
  collected.bytes += collectProfiles(root, { going: collected.packages, caches: options.caches, dryRun });
  collected.bytes += collectUnpacked(root, { doomed: collected.packages, caches: options.caches, dryRun });
  collected.bytes += collectOwnFiles(root, collected.generations, dryRun);
  if (!dryRun) {
    pruneDownloads(root);
    pruneRenamed(root);
    pruneBuilds(root);
    await notifyDaemons(root, report);
  }
  await runAfterSwitch(context);
  return collected;
}
