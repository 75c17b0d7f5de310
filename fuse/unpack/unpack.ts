/** Provides a view where no FUSE mount can be made. */
import { join } from 'node:path';
import { debugTimer } from '../../base/debug';
import { cannot, errnoOf } from '../../base/errors';
import { type Report, silent } from '../../base/events';
import { ROOT_NEEDS, requireAbilities } from '../../base/fs/file-systems';
import { makeFolder, syncFileSystem } from '../../base/fs/files';
import { toBytes } from '../../base/text/text';
import { oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { pruneViews, removeUnpacked, removeView, UNPACK_JOB, writeRecord } from '../../store/unpacked';
import { type Directory, descend } from '../directory';
import type { Tree } from '../tree';
import { viewPath } from '../view-path';
import { Copies, isWhole } from './copies';
import { ViewWriter } from './view-writer';

export interface Unpacking {
  /** The root whose packages these are. */
  root: Root;
  /** The root that keeps the files. The caller has pinned `word` there. */
  keeper: Root;
  /** Made with the view's words. */
  tree: Tree;
  word: string;
  report?: Report;
  /** The caller removes it after one use. */
  isTemporary?: boolean;
}

/** Its path ends as in a mount, so a process's mounts show which view it is in. */
export function unpackedFolder({ root, keeper, word }: Omit<Unpacking, 'tree'>): string {
  return join(keeper.unpacked, viewPath(root, [word]));
}

export function requireUnpackable(folder: string, purpose = 'running without FUSE'): void {
  requireAbilities(folder, [...ROOT_NEEDS, 'programs', 'hard links', 'case'], purpose);
}

type Writing = Omit<Unpacking, 'word'>;

/** `remove` deletes the folder, before the work and after a failure. */
async function write(writing: Writing, folder: string, remove: () => void, isSysroot: boolean): Promise<void> {
  const { root, keeper, tree, report = silent, isTemporary } = writing;
  const copies = new Copies(keeper);
  try {
    remove();
    requireUnpackable(makeFolder(folder), isSysroot ? "the editors' folder" : undefined);
    pruneViews(keeper);
    const writer = new ViewWriter(tree.pool, copies, report, isSysroot ? toBytes(folder) : undefined);
    await writer.write(descend(tree.top, viewPath(root, [])) as Directory, folder);
    // No record may reach the disk before its files.
    if (copies.hasUnpacked || !isTemporary) syncFileSystem(folder);
    copies.commit();
    if (!isTemporary) writeRecord(folder, copies.names);
  } catch (error) {
    copies.discard();
    remove();
    // The path of one file, among thousands that the user has never heard of, says nothing.
    if (['ENOSPC', 'EDQUOT'].includes(errnoOf(error) ?? '')) Object.assign(error as Error, { path: undefined });
    throw cannot(`unpack the packages into ${keeper.unpacked}`, error);
  } finally {
    report({ type: 'done' });
  }
}

/** Writes a view whose symlinks all stay inside `folder`, so that it needs no mount. The caller holds the lock for unpacking. */
export function unpackSysroot(writing: Writing, folder: string): Promise<void> {
  return write(writing, folder, () => removeUnpacked(folder), true);
}

export async function unpackView(unpacking: Unpacking): Promise<void> {
  const folder = unpackedFolder(unpacking);
  const finish = debugTimer('sandbox', () => `unpack ${folder}`);
  await oneAtATime(unpacking.keeper, UNPACK_JOB, async () =>
    isWhole(folder) ? undefined : write(unpacking, folder, () => removeView(folder), false),
  );
  finish('done');
}
