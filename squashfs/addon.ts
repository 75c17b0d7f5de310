import { lazyAddon } from '../base/addon';

/** The binding to libsquashfs; squashfs/native/ describes each call. */
export interface SquashfsAddon {
  openImage(
    fd: number,
    size: number,
  ): [handle: object, rootReference: number, blockSize: number, fragmentCount: number, tablesStart: number];
  closeImage(image: object): void;
  readInode(image: object, reference: number, fields: Float64Array): string | Buffer | undefined;
  readDirectory(image: object, start: number, offset: number, size: number): (string | number)[];
  readXattrs(image: object, index: number): string[];
  readFragment(image: object, index: number): [position: number, word: number];
  readBlock(image: object, position: number, word: number, out: Buffer): number;
  readBlockLater(image: object, position: number, word: number, out: Buffer): Promise<number>;
  transcode(codec: number, level: number, buffers: [input: Buffer, out: Buffer]): Promise<number>;
  decompressZstd(input: Buffer, limit: number): Buffer | undefined;
  openXzStream(memoryLimit: number): object;
  readXzStream(stream: object, buffers: [input: Buffer, out: Buffer, left: Uint32Array]): Promise<number>;
  closeXzStream(stream: object): void;
  createDecoder(codec: number, input: number, start: number, size: number, output: number, threads: number): object;
  decodeUpTo(decoder: object, size: number): Promise<number>;
  closeDecoder(decoder: object): void;
  writeImage(
    fd: number,
    settings: [blockSize: number, level: number, time: number, threads: number],
    tables: [nodes: Float64Array, pieces: Float64Array, bytes: Buffer],
  ): Promise<number>;
  zstdVersion(): number;
}

export const addon: () => SquashfsAddon = lazyAddon('squashfs');
