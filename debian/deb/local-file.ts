/** Reads what a .deb file on this machine says of itself. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { sha256OfFile } from '../../base/hash';
import { fromBytes } from '../../base/text/text';
import { type Deb, parseFields, toDeb } from './control';
import { readControlFiles } from './unpack';

export async function readLocalDeb(file: string): Promise<Deb> {
  try {
    const location = resolve(file);
    const stats = statSync(location);
    if (!stats.isFile()) throw new RopkgError('invalid', 'it is not a file');
    const control = (await readControlFiles(location)).get('control') ?? '';
    return toDeb(parseFields(fromBytes(control)), { sha256: await sha256OfFile(location), size: stats.size, location });
  } catch (error) {
    throw cannot(`import ${file}`, error);
  }
}
