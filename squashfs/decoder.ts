/** Decompresses a part of a file into a file of its own, as far as the reader has come. */
import { closeSync, openSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { RopkgError } from '../base/errors';
import { readAt } from '../base/fs/files';
import { checked, native } from '../base/native';
import { addon } from './addon';

/** By the ending of a file's name, in the order of native/decoder.c. */
export const CODECS = ['', '.gz', '.xz', '.lzma', '.bz2', '.zst'] as const;
export type Codec = (typeof CODECS)[number];

const FIRST_FAULT = -10000;
const FAULTS = ['it does not decompress', 'unexpected end of file', 'it needs too much memory to decompress'];
/** How far the decoder runs ahead of the reader. */
const STEP = 8 * 2 ** 20;
/** xz's blocks are larger than this, so a smaller file has only one, and no work for a second thread. */
const BYTES_PER_THREAD = 4 * 2 ** 20;

export class Decoder {
  readonly #file: string | undefined;
  /** Of the output so far. */
  size = 0;
  #ended = false;
  readonly #fd: number;
  readonly #handle: object;

  /** `input.fd` must stay open until `close`. With no `file`, the output lies in memory. */
  constructor(codec: Codec, input: { fd: number; start: number; size: number }, file?: string) {
    this.#file = file;
    this.#fd = file ? openSync(file, 'w+') : checked(native().createMemory(), 'memfd_create');
    const threads = Math.min(availableParallelism(), 1 + Math.floor(input.size / BYTES_PER_THREAD));
    this.#handle = addon().createDecoder(CODECS.indexOf(codec), input.fd, input.start, input.size, this.#fd, threads);
  }

  /** Whether the output has that many bytes. */
  async reach(size: number): Promise<boolean> {
    if (this.size < size && !this.#ended) {
      const result = await addon().decodeUpTo(this.#handle, size + STEP);
      const fault = FAULTS[FIRST_FAULT - result];
      if (fault) throw new RopkgError('damaged', `its archive is damaged: ${fault}`);
      this.size = checked(result, 'write', this.#file);
      this.#ended = this.size < size + STEP;
    }
    return this.size >= size;
  }

  /** After `reach`. */
  read(offset: number, length: number): Buffer {
    return readAt(this.#fd, offset, length);
  }

  close(): void {
    addon().closeDecoder(this.#handle);
    closeSync(this.#fd);
  }
}
