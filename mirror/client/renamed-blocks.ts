/**
 * Guesses blocks of a new build from those of an old one. When a dependency changes, most blocks that differ do so only in
 * paths such as /ro/libc6-amd64-VERSION/lib, and the new closure tells what those have become.
 */
import { ignoring } from '../../base/errors';
import { BLOCK_LEVEL, compressZstd } from '../../squashfs/codecs';
import { ImageReader } from '../../squashfs/reader';
import { readingsOf } from '../../store/names';

const FULL_NAME_IN_TEXT = /(?<=\/ro\/)[\w+.~-]{1,220}/g;
/** A search path can name some hundreds of packages. */
const MAX_STRING = 32 * 1024;

function slotsOf(fullName: string): string[] {
  return readingsOf(fullName).map(({ name, arch }) => `${name} ${arch}`);
}

/**
 * Undefined if nothing changes. A block has to keep its length, so a name of another length fits only into a string that
 * ends with zeros to spare, as in an edited ELF file.
 */
function renameIn(block: Buffer, bySlot: Map<string, string>): Buffer | undefined {
  const rename = (name: string): string => slotsOf(name).flatMap((slot) => bySlot.get(slot) ?? [])[0] ?? name;
  const result = Buffer.from(block);
  for (let at = block.indexOf('/ro/'); at >= 0; ) {
    const zero = block.subarray(at, at + MAX_STRING).indexOf(0);
    const end = zero < 0 ? block.length : at + zero;
    const text = block.toString('latin1', at, end).replace(FULL_NAME_IN_TEXT, rename);
    result.write(text.padEnd(end - at, '\0'), at, 'latin1');
    at = block.indexOf('/ro/', end);
  }
  return result.equals(block) ? undefined : result;
}

/** The blocks of `donor` that start at these positions, renamed and stored as an image would have them. */
export async function* renamedBlocks(donor: string, positions: Set<number>, closure: string[]): AsyncGenerator<Buffer> {
  const bySlot = new Map(closure.flatMap((fullName) => slotsOf(fullName).map((slot) => [slot, fullName] as const)));
  const image = ignoring(['damaged'], () => ImageReader.open(donor));
  if (!image) return;
  try {
    const out = Buffer.allocUnsafe(image.blockSize);
    for (const block of ignoring(['damaged'], () => image.dataBlocks()) ?? []) {
      const length = positions.has(block.position) && (await image.readBlockLater(block, out));
      const renamed = length && renameIn(out.subarray(0, length), bySlot);
      if (!renamed) continue;
      const packed = await compressZstd(renamed, BLOCK_LEVEL);
      yield packed.length < renamed.length ? packed : renamed;
    }
  } finally {
    image.close();
  }
}
