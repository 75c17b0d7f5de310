/** Lets the sets of sources in one cache share a list that they have in common, as `stable` and its code name do. */
import { linkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../../base/errors';
import { listIfPresent, removeFile, UNREACHABLE } from '../../../base/fs/files';
import { sha256OfFile } from '../../../base/hash';
import type { ListedFile } from '../release';

/** Another process may replace a list at any time, and not every file system has hard links. */
const CANNOT_LINK = [...UNREACHABLE, ...CANNOT_WRITE, 'ENOTSUP', 'EXDEV', 'EMLINK'];

function listsIn(cache: string): string[] {
  const folders = listIfPresent(cache)
    .filter((name) => name.startsWith('apt-'))
    .map((name) => join(cache, name, 'lists'));
  return folders.flatMap((folder) => {
    const names = ignoring(UNREACHABLE, () => listIfPresent(folder)) ?? [];
    return names.filter((name) => name.endsWith('_Packages')).map((name) => join(folder, name));
  });
}

function linkIfOfSize(list: string, size: number, path: string): boolean {
  if (statSync(list).size !== size) return false;
  linkSync(list, path);
  return true;
}

/** Makes `path` a hard link to a list in the cache that has the signed size and digest. False if there is none. */
export async function linkTwinList(cache: string, signed: ListedFile | undefined, path: string): Promise<boolean> {
  const { size, sha256 } = signed ?? {};
  if (size === undefined || sha256 === undefined) return false;
  for (const list of listsIn(cache)) {
    if (!ignoring(CANNOT_LINK, () => linkIfOfSize(list, size, path))) continue;
    if ((await sha256OfFile(path)) === sha256) return true;
    removeFile(path);
  }
  return false;
}
