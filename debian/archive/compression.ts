/** Decompresses indexes. The ending of a file's name gives its compression. */
import { closeSync, createReadStream, fstatSync, openSync } from 'node:fs';
import { pipeline } from 'node:stream';
import { explain, messageOf, RopkgError } from '../../base/errors';
import { removeFile, temporaryBeside } from '../../base/fs/files';
import { CODECS, type Codec, Decoder } from '../../squashfs/decoder';

const MAX_INDEX = 4 * 2 ** 30;
const CHUNK_SIZE = 2 ** 20;

/** Leaves the text in `output`, and gives its size. */
export async function decompress(path: string, codec: Codec, output: string, limit = MAX_INDEX): Promise<number> {
  const fd = openSync(path, 'r');
  let decoder: Decoder | undefined;
  try {
    decoder = new Decoder(codec, { fd, start: 0, size: fstatSync(fd).size }, output);
    if (await decoder.reach(limit + 1)) throw new RopkgError('too-large', `it unpacks to more than ${limit} bytes`);
    return decoder.size;
  } finally {
    decoder?.close();
    closeSync(fd);
  }
}

/** Contents comes as gzip, and unpacks to most of a gigabyte, which should not have to lie on a disk. */
async function* gunzip(path: string): AsyncGenerator<Buffer> {
  const inflater = process.getBuiltinModule('node:zlib').createGunzip({ chunkSize: CHUNK_SIZE });
  try {
    yield* pipeline(createReadStream(path, { highWaterMark: CHUNK_SIZE }), inflater, () => {});
  } catch (error) {
    throw explain(error) ?? new RopkgError('damaged', `${path} is damaged: ${messageOf(error)}`, { cause: error });
  }
}

/** The text of an index, in chunks. */
export async function* readCompressed(path: string): AsyncGenerator<Buffer> {
  const codec = CODECS.findLast((ending) => path.endsWith(ending)) ?? '';
  if (codec === '.gz') return yield* gunzip(path);
  const text = temporaryBeside(path);
  try {
    await decompress(path, codec, text);
    yield* createReadStream(text, { highWaterMark: CHUNK_SIZE });
  } finally {
    removeFile(text);
  }
}
