/** Tells what a word stands for, on the command line and in a file's lists alike. */
import { lstatSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignoring } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { tryParseQuery } from '../../store/names';

/** A `name` is anything that `parseQuery` is to read, and may still be refused there. */
export type WordKind = 'name' | 'deb-file';

function exists(path: string): boolean {
  return ignoring(UNREACHABLE, () => lstatSync(path, { throwIfNoEntry: false })) !== undefined;
}

/** `just/sid` could be a path or NAME/SUITE. It is a path only if `folder` has such a file. */
function isPath(word: string, folder: string): boolean {
  if (/\.[du]?deb$/.test(word)) return true;
  if (!word.includes('/')) return false;
  return tryParseQuery(word) === undefined || exists(resolve(folder, word));
}

/** Paths are relative to `folder`. */
export function kindOfWord(word: string, folder = '.'): WordKind {
  return isPath(word, folder) ? 'deb-file' : 'name';
}
