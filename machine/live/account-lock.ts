/** Keeps ropkg and tools such as `passwd` from writing the account tables at once, and one from undoing the other. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { LockFile } from '../../base/fs/locks';

/** In /etc. lckpwdf(3) locks the whole of this file, so it conflicts with a lock on any byte. */
export const ACCOUNT_LOCK = '.pwd.lock';

export async function withAccountLock<Result>(etc: string, edit: () => Result): Promise<Result> {
  // Nothing runs yet on a system that is being packed, and its image should not get the file.
  if (!existsSync(join(etc, 'passwd'))) return edit();
  const lock = new LockFile(join(etc, ACCOUNT_LOCK), 0o600);
  try {
    await lock.acquire('accounts', 'exclusive');
    return edit();
  } finally {
    lock.close();
  }
}
