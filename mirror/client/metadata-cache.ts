/** A cache file for what was unpacked from a signed file. It starts with the digests of both, so damage shows. */

import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import type { Ref } from '../format/schema';

const HEAD = 128;
/** The cache is absent, gc is emptying it, or something else lies in its place. */
const BAD_PATH = ['ENOENT', 'ENOTDIR', 'EISDIR', 'EEXIST'];

export async function cachedOrFetched(path: string, ref: Ref, fetch: () => Promise<Buffer>): Promise<Buffer> {
  const headOf = (bytes: Buffer): Buffer => Buffer.from(ref.sha256 + sha256(bytes));
  const cached = ignoring([...BAD_PATH, 'EACCES', 'EIO'], () => readFileSync(path));
  if (cached?.subarray(0, HEAD).equals(headOf(cached.subarray(HEAD)))) return cached.subarray(HEAD);
  const bytes = await fetch();
  // Any user may search, whether or not the root can be written.
  ignoring([...BAD_PATH, ...CANNOT_WRITE], () => {
    makeFolder(dirname(path));
    writeAtomically(path, Buffer.concat([headOf(bytes), bytes]));
  });
  return bytes;
}
