/** Looks at what a system has in the place of one of its [[files]]. */
import { chmodSync, constants, copyFileSync, lstatSync, readlinkSync } from 'node:fs';
import { ignoring } from '../../base/errors';
import { READ_NOW, replaceAtomically, withFile } from '../../base/fs/files';
import { sha256OfFdNow } from '../../base/hash';
import type { OwnEntry, OwnFileStore } from '../../store/own-files';

/** Not a file, folder or symlink. */
const SPECIAL = 'special';

export type Present = Pick<OwnEntry, 'content' | 'size' | 'mode' | 'owner'> & {
  kind: OwnEntry['kind'] | typeof SPECIAL;
};

const AS_IT_IS = READ_NOW | constants.O_NOFOLLOW;

/** Undefined if nothing is there. */
export function examinePlace(place: string): Present | undefined {
  const stats = ignoring(['ENOENT', 'ENOTDIR'], () => lstatSync(place));
  if (!stats) return undefined;
  const common = { mode: stats.mode & 0o7777, owner: `${stats.uid}:${stats.gid}`, content: '', size: 0 };
  if (stats.isSymbolicLink()) return { ...common, kind: 'symlink', content: readlinkSync(place, 'latin1') };
  if (!stats.isFile()) return { ...common, kind: stats.isDirectory() ? 'directory' : SPECIAL };
  return { ...common, kind: 'file', content: withFile(place, AS_IT_IS, sha256OfFdNow), size: stats.size };
}

export function hasContentOf(present: Present | undefined, entry: OwnEntry | undefined): boolean {
  return present !== undefined && present.kind === entry?.kind && present.content === entry.content;
}

export function isStored(store: OwnFileStore, digest: string): boolean {
  return examinePlace(store.pathOf(digest))?.content === digest;
}

/** A disk has its files only in their places. So each goes into the store when it first has to give way. */
export function keepInStore(store: OwnFileStore, place: string, { kind, content }: Present): void {
  if (kind !== 'file' || isStored(store, content)) return;
  store.makeFolder();
  replaceAtomically(store.pathOf(content), (temporary) => {
    withFile(place, AS_IT_IS, (fd) => copyFileSync(`/proc/self/fd/${fd}`, temporary));
    chmodSync(temporary, 0o600);
  });
}
