/** Tells what a word stands for, on the command line and in a file's lists alike. */
import { lstatSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignoring } from '../../base/errors';
import { READ_NOW, readAt, UNREACHABLE, withFile } from '../../base/fs/files';
import { pathOf, type Source } from '../../store/generations';
import { hasCondaPrefix, tryParseQuery } from '../../store/names';

/** A `name` is anything that `parseQuery` is to read, and may still be refused there. */
export type WordKind = 'name' | 'deb-file' | 'prebuilt';

const DEB_ENDING = /\.[du]?deb$/;
const DEB_START = '!<arch>\n';
const ARCHIVE_ENDING = /\.(tar|t[bgx]z2?|tzst|zip|gz|xz|bz2|zst)$/i;

export function isUrl(word: string): boolean {
  return /^[a-z][a-z0-9+]*:\/\//i.test(word);
}

function exists(path: string): boolean {
  return ignoring(UNREACHABLE, () => lstatSync(path, { throwIfNoEntry: false })) !== undefined;
}

/** `just/sid` could be a path or NAME/SUITE. It is a path only if `folder` has such a file. */
function isPath(word: string, folder: string): boolean {
  if (DEB_ENDING.test(word)) return true;
  if (hasCondaPrefix(word)) return false;
  if (!word.includes('/')) return /^\.\.?$/.test(word) || (ARCHIVE_ENDING.test(word) && exists(resolve(folder, word)));
  return tryParseQuery(word) === undefined || exists(resolve(folder, word));
}

/** A .deb file may have any name. What cannot be read counts as one, so that its import says what is wrong. */
function mayBeDeb(path: string): boolean {
  if (DEB_ENDING.test(path)) return true;
  const look = (): boolean => {
    const stats = statSync(path);
    if (!stats.isFile()) return !stats.isDirectory();
    return withFile(path, READ_NOW, (fd) => readAt(fd, 0, DEB_START.length)).toString() === DEB_START;
  };
  return ignoring(UNREACHABLE, look) ?? true;
}

/** Paths are relative to `folder`. */
export function kindOfWord(word: string, folder = '.'): WordKind {
  if (isUrl(word)) return 'prebuilt';
  if (!isPath(word, folder)) return 'name';
  return mayBeDeb(resolve(folder, word)) ? 'deb-file' : 'prebuilt';
}

/** Whether the word is the path or the URL that a package is made from. */
export function isPlaceOf(word: string, source: Source | undefined): boolean {
  if (isUrl(word)) return source?.kind === 'prebuilt' && source.url === word;
  return pathOf(source) === resolve(word);
}
