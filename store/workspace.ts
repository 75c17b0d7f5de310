import { join } from 'node:path';
import { listIfPresent, makeFolder, removeTree, uniqueSuffix } from '../base/fs/files';
import { isHeld, writerLocks } from './locking';
import type { Root } from './root';

/** Those of commands that were killed. */
export function abandonedWorkspaces(root: Root): string[] {
  const locks = writerLocks(root);
  const names = listIfPresent(root.work).filter((name) => !isHeld(locks, `work ${name}`));
  locks.close();
  return names.map((name) => join(root.work, name));
}

/** Gives `use` an empty folder that gc leaves alone, and deletes it afterwards. */
export async function withWorkspace<Result>(root: Root, use: (folder: string) => Promise<Result>): Promise<Result> {
  const name = uniqueSuffix();
  const locks = writerLocks(root);
  locks.lock(`work ${name}`, 'exclusive');
  const folder = join(root.work, name);
  try {
    return await use(makeFolder(folder));
  } finally {
    removeTree(folder);
    locks.close();
  }
}
