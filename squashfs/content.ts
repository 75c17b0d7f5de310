import { type Block, type ImageReader, type Inode, NONE, storedSize } from './reader';

/** The largest block that SquashFS allows. */
let zeroes: Buffer | undefined;

/**
 * The bytes of a file from `offset`, as slices of its blocks. `load` decompresses one block; what it returns must stay
 * valid until the caller has used the slices.
 */
export function sliceFile(
  image: ImageReader,
  file: Inode,
  blocks: Block[],
  offset: number,
  length: number,
  load: (block: Block) => Buffer,
): Buffer[] {
  const slices: Buffer[] = [];
  const end = Math.min(file.size, offset + length);
  const wholeBlocks = (file.words?.length ?? 0) / 4;
  for (let at = offset; at < end; ) {
    const index = Math.floor(at / image.blockSize);
    const block = blocks[index];
    if (!block) throw image.damage('a file has too few blocks');
    const inFragment = index === wholeBlocks && file.fragment !== NONE;
    const count = Math.min(end, (index + 1) * image.blockSize) - at;
    const start = at - index * image.blockSize + (inFragment ? file.offset : 0);
    const isHole = storedSize(block.word) === 0 && !inFragment;
    if (isHole) zeroes ??= Buffer.alloc(1024 * 1024);
    const data = isHole ? (zeroes as Buffer) : load(block);
    if (start + count > data.length) throw image.damage('a block is shorter than its file needs');
    slices.push(data.subarray(start, start + count));
    at += count;
  }
  return slices;
}

/** A part of a file, or all of it, with no cache. */
export function readContent(image: ImageReader, file: Inode, offset = 0, length: number = file.size): Buffer {
  const load = (block: Block): Buffer => {
    const out = Buffer.allocUnsafe(image.blockSize);
    return out.subarray(0, image.readBlock(block, out));
  };
  return Buffer.concat(sliceFile(image, file, image.blocks(file), offset, length, load));
}

/** The inode at a path of byte strings. Symlinks are not followed. */
export function findInode(image: ImageReader, path: string): Inode | undefined {
  let inode = image.root();
  for (const name of path.split('/').filter(Boolean)) {
    const entry = inode.kind === 'directory' ? image.list(inode).find((each) => each.name === name) : undefined;
    if (!entry) return undefined;
    inode = image.inode(entry.reference, entry.kind);
  }
  return inode;
}
