/** Reads a file of apt sources that the user has named. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { cannot } from '../../base/errors';
import { makeFolder, writeAtomically } from '../../base/fs/files';
import { requireTrusted } from '../../base/fs/trust';
import { sha256 } from '../../base/hash';
import { readTyped } from '../../base/text/text';
import { isDeb822 } from './source-list';

const ONE_LINE_KEYS = /^([^#\n]*[[ \t]signed-by=)([^\s\]]+)/gm;
const DEB822_KEYS = /^(Signed-By:[ \t]*)(?!-----BEGIN)(\S.*)$/gim;
const FINGERPRINT = /^[0-9a-f]{16,64}!?$/i;

/** apt reads only absolute paths, with no space in them. Under its digest, a changed key also changes the sources. */
function copyKey(path: string, cache: string): string {
  try {
    requireTrusted(path);
    const bytes = readFileSync(path);
    const copy = join(makeFolder(join(cache, 'keys')), sha256(bytes) + (extname(path) === '.asc' ? '.asc' : '.gpg'));
    if (!existsSync(copy)) writeAtomically(copy, bytes);
    return copy;
  } catch (error) {
    throw cannot(`read the key ${path}`, error);
  }
}

/** Its text, without stray spaces. A key's relative path means a file beside it, so that a project can commit both. */
export function readSourcesFile(file: string, cache: string): string {
  const text = readTyped(file)
    .replace(/[ \t]+$/gm, '')
    .replace(/^[ \t]+(?=deb(-src)?\s|#)/gm, '');
  const locate = (word: string): string =>
    isAbsolute(word) || FINGERPRINT.test(word) ? word : copyKey(resolve(dirname(file), word), cache);
  return text.replace(
    isDeb822(text) ? DEB822_KEYS : ONE_LINE_KEYS,
    (_, start: string, keys: string) => start + keys.replace(/[^\s,"]+/g, locate),
  );
}
