/** Where an import records what a .deb file shipped, in terms of its image. debian/deb/shipped.ts has the rest of the file. */
import { join } from 'node:path';
import { ifPresent, listIfPresent, readAt, withFile } from '../base/fs/files';
import type { Manifest } from './manifest';
import { MAX_FULL_NAME } from './names';
import type { Root } from './root';

const folderOf = (root: Root): string => join(root.cache, 'shipped');

export function shippedFile(root: Root, debDigest: string): string {
  return join(folderOf(root), debDigest);
}

/** The full name in a record's first line. */
export function imageNamedIn(start: Buffer): string {
  return start.toString('latin1', 0, Math.max(start.indexOf('\n'), 0));
}

function namesImage(path: string, isWanted: (fullName: string) => boolean): boolean {
  const start = ifPresent(() => withFile(path, 'r', (fd) => readAt(fd, 0, MAX_FULL_NAME + 1)));
  return start !== undefined && isWanted(imageNamedIn(start));
}

/** The record that rests on this package's image, if there is one. */
export function shippedFileOf(root: Root, { fullName, deb }: Manifest): string | undefined {
  const digest = deb?.sha256 ?? deb?.sha512;
  const path = digest && shippedFile(root, digest);
  return path && namesImage(path, (named) => named === fullName) ? path : undefined;
}

/** The records that are of no use without these images. */
export function shippedFilesOf(root: Root, isGone: (fullName: string) => boolean): string[] {
  const paths = listIfPresent(folderOf(root)).map((name) => join(folderOf(root), name));
  return paths.filter((path) => namesImage(path, isGone));
}
