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
  zstdVersion(): number;
}

export const addon: () => SquashfsAddon = lazyAddon('squashfs');
