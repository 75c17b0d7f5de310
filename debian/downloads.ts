/** Keeps the .deb files in a root's cache from taking more space than its store. */
import { statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../base/errors';
import { listIfPresent, makeFolder, removeFile, removeTree, sizeOfTree } from '../base/fs/files';
import { LockFile } from '../base/fs/locks';
import type { Root } from '../store/root';
import { debianCache } from './settings';

const IN_USE = 'downloads';

export function downloadsFolder(cache: string): string {
  return join(cache, 'debs');
}

/** Whoever cannot write the cache downloads nothing into it, and deletes nothing from it. */
function openLock(cache: string): LockFile | undefined {
  return ignoring(CANNOT_WRITE, () => new LockFile(join(makeFolder(cache), 'debs.lock'), 0o666));
}

/** No download is deleted while `use` runs. */
export async function withDownloads<Result>(root: Root, use: () => Promise<Result>): Promise<Result> {
  const lock = openLock(debianCache(root));
  try {
    await lock?.acquire(IN_USE, 'shared');
    return await use();
  } finally {
    lock?.close();
  }
}

/** What imports that were killed had half downloaded. */
function removePartials(cache: string): void {
  for (const folder of listIfPresent(cache).filter((name) => name.startsWith('apt-')))
    for (const name of listIfPresent(join(cache, folder)))
      if (/^partial-\d+-/.test(name)) removeTree(join(cache, folder, name));
}

/**
 * Deletes the oldest downloads until the rest are no larger than `limit`, or else than the store. Those with the digests
 * in `used` go last. While another import is at work this is left to that one. A cache that ROPKG_DEBIAN_CACHE names
 * serves other roots too, so this store is no measure for it.
 */
export function pruneDownloads(root: Root, used: ReadonlySet<string> = new Set(), limit?: number): void {
  if (process.env.ROPKG_DEBIAN_CACHE) return;
  const cache = debianCache(root);
  const folder = downloadsFolder(cache);
  const lock = listIfPresent(folder).length > 0 ? openLock(cache) : undefined;
  try {
    if (!lock?.tryLock(IN_USE, 'exclusive')) return;
    removePartials(cache);
    const files = listIfPresent(folder).map((name) => {
      const { size = 0, ctimeMs = 0 } = statSync(join(folder, name), { throwIfNoEntry: false }) ?? {};
      return { name, size, ctimeMs, isUsed: used.has(basename(name, '.deb')) };
    });
    files.sort((a, b) => Number(b.isUsed) - Number(a.isUsed) || b.ctimeMs - a.ctimeMs);
    let room = limit ?? sizeOfTree(root.images);
    for (const { name, size } of files) {
      room -= size;
      if (room < 0) removeFile(join(folder, name));
    }
  } finally {
    lock?.close();
  }
}
