import { promisify } from 'node:util';
import { errnoOf, RopkgError } from '../base/errors';
import { addon } from './addon';

const Codec = { zstd: 0, '.zst': 1, '.xz': 2 } as const;
const NEEDS_ROOM = -2;
/** The largest kernel modules have about 100 MB. */
const MAX_UNPACKED = 2 ** 30;

export const PACKED_ENDINGS = ['.zst', '.xz', '.gz'] as const;

export async function compressZstd(input: Buffer, level: number): Promise<Buffer> {
  const out = Buffer.allocUnsafeSlow(input.length + (input.length >> 7) + 1024);
  const length = await addon().transcode(Codec.zstd, level, [input, out]);
  if (length < 0) throw new RopkgError('missing-tool', 'libzstd cannot be used');
  return out.subarray(0, length);
}

/** The content of a file, unpacked if its name says that it is packed. */
export async function unpackByName(name: string, input: Buffer): Promise<Buffer> {
  const ending = PACKED_ENDINGS.find((each) => name.endsWith(each));
  const damaged = (cause?: unknown): RopkgError =>
    new RopkgError('damaged', `${name} does not unpack, or holds over 1 GiB`, { cause });
  if (!ending) return input;
  if (ending === '.gz')
    return promisify(process.getBuiltinModule('node:zlib').gunzip)(input, { maxOutputLength: MAX_UNPACKED }).catch(
      (error: unknown) => {
        throw /^(Z_|ERR_BUFFER_TOO_LARGE$)/.test(errnoOf(error) ?? '') ? damaged(error) : error;
      },
    );
  for (let room = input.length * 8 + 4096; ; room *= 4) {
    const out = Buffer.allocUnsafeSlow(Math.min(room, MAX_UNPACKED));
    const length = await addon().transcode(Codec[ending], 0, [input, out]);
    if (length >= 0) return out.subarray(0, length);
    if (length !== NEEDS_ROOM || room >= MAX_UNPACKED) throw damaged();
  }
}
