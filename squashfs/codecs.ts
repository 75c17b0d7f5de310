import { promisify } from 'node:util';
import { errnoOf, RopkgError } from '../base/errors';
import { addon } from './addon';

const Codec = { zstd: 0, '.zst': 1, '.xz': 2, xz: 3, gzip: 4 } as const;
const NEEDS_ROOM = -2;
/** The largest kernel modules have about 100 MB. */
const MAX_UNPACKED = 2 ** 30;

const DECODED_AT_ONCE = 128 * 1024;

/** Of an image's blocks. Compact forms rest on it too, so a change needs a new format of those. */
export const BLOCK_LEVEL = 7;

export const PACKED_ENDINGS = ['.zst', '.xz', '.gz'] as const;

async function compress(codec: 'zstd' | 'xz' | 'gzip', input: Buffer, level: number): Promise<Buffer> {
  const out = Buffer.allocUnsafeSlow(input.length + (input.length >> 7) + 1024);
  const length = await addon().transcode(Codec[codec], level, [input, out]);
  if (length < 0) throw new RopkgError('too-large', `${codec} has too little memory`);
  return out.subarray(0, length);
}

export function compressZstd(input: Buffer, level: number): Promise<Buffer> {
  return compress('zstd', input, level);
}

/** Undoes `compressZstd` on this thread, for a caller that cannot wait. */
export function decompressZstdNow(input: Buffer): Buffer {
  const output = addon().decompressZstd(input, MAX_UNPACKED);
  if (!output) throw new RopkgError('damaged', 'it is not valid zstd data, or holds over 1 GiB');
  return output;
}

export function compressGzip(input: Buffer, level: number): Promise<Buffer> {
  return compress('gzip', input, level);
}

/** On a thread of its own, with about twelve times the input's size in memory. */
export function compressXz(input: Buffer, level: number): Promise<Buffer> {
  return compress('xz', input, level);
}

/** Decodes xz streams that arrive in parts. One that needs more memory than the limit is refused. */
export async function* decompressXz(parts: AsyncIterable<Buffer>, memoryLimit: number): AsyncGenerator<Buffer> {
  const stream = addon().openXzStream(memoryLimit);
  const left = new Uint32Array(2);
  try {
    for await (let input of parts) {
      for (let isDrained = false; !isDrained; ) {
        const out = Buffer.allocUnsafe(DECODED_AT_ONCE);
        if ((await addon().readXzStream(stream, [input, out, left])) < 0)
          throw new RopkgError('damaged', 'it is not valid xz data, or needs too much memory');
        const [unread = 0, room = 0] = left;
        input = input.subarray(input.length - unread);
        isDrained = room > 0 && unread === 0;
        yield out.subarray(0, out.length - room);
      }
    }
  } finally {
    addon().closeXzStream(stream);
  }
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
