import { join } from 'node:path';
import { makeFolder, removeTree, uniqueSuffix } from '../base/files';
import { writerLocks } from './locking';
import type { Root } from './root';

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
