/** The checksums by which an index vouches for a .deb file. */
import { RopkgError } from '../../base/errors';
import { sha256OfFile, sha512OfFile } from '../../base/hash';
import type { Deb } from '../deb/control';

export type Checksums = Pick<Deb, 'sha256' | 'sha512'>;

/** From a package's stanza. MD5 and SHA-1 are too weak, as they are for apt. */
export function checksumsIn(fields: Map<string, string>): Checksums {
  const [sha256 = '', sha512 = ''] = [fields.get('sha256'), fields.get('sha512')];
  if (/^[0-9a-f]{64}$/.test(sha256)) return { sha256 };
  if (/^[0-9a-f]{128}$/.test(sha512)) return { sha256: sha512.slice(0, 64), sha512 };
  throw new RopkgError('invalid', `the index gives no SHA-256 or SHA-512 for ${fields.get('package')}`);
}

export async function hasChecksum(path: string, { sha256, sha512 }: Checksums): Promise<boolean> {
  return sha512 ? (await sha512OfFile(path)) === sha512 : (await sha256OfFile(path)) === sha256;
}
