import { constants, fchmodSync, fchownSync, fdatasyncSync, lstatSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolder, replaceAtomically, setLink, withFile, writeAtomically } from '../../base/fs/files';

/** What is to be at a path of /etc. */
export type Content = { link: string } | { bytes: Buffer; mode: number };

/** `durable` is for a live system, whose /etc must be whole after a power loss. */
export function put(path: string, content: Content, durable: boolean): void {
  makeFolder(dirname(path));
  if ('link' in content) setLink(path, content.link);
  else writeAtomically(path, content.bytes, { mode: content.mode, durable, exactMode: true });
}

/** A new version of a file keeps the owner that the old one was given, and its mode unless that is a default one. */
export function update(path: string, content: Content, durable: boolean): void {
  const old = lstatSync(path, { throwIfNoEntry: false });
  if ('link' in content || !old?.isFile()) return put(path, content, durable);
  replaceAtomically(path, (temporary) => {
    writeFileSync(temporary, content.bytes, { mode: 0o600, flag: 'wx' });
    withFile(temporary, constants.O_RDONLY | constants.O_NOFOLLOW, (fd) => {
      fchownSync(fd, old.uid, old.gid);
      fchmodSync(fd, [0o644, 0o755].includes(old.mode & 0o7777) ? content.mode : old.mode);
      if (durable) fdatasyncSync(fd);
    });
  });
}

export function text(content: string, mode = 0o644): Content {
  return { bytes: Buffer.from(content), mode };
}
