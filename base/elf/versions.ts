/** Reads which versions of its libraries' symbols an ELF file needs, such as GLIBC_2.34 of libc.so.6. */
import { isOutOfRange } from '../errors';
import { type Source, withReader } from '../fs/pieces';
import { ElfLayout, SegmentType } from './layout';

/** DT_VERNEED. Both kinds of row in its table have 16 bytes, on every machine. */
const NEEDED_VERSIONS = 0x6ffffffe;
const ROW_SIZE = 16;
/** The loader goes on without such a version. */
const WEAK = 2;

export interface NeededVersion {
  library: string;
  version: string;
}

/** A row's last field is the distance to the next, or zero. */
function* linkedRows(file: ElfLayout, first: number): Generator<{ row: Buffer; at: number }> {
  for (let at = first, step = 1; step > 0; at += step) {
    const row = file.bytes(at, ROW_SIZE);
    yield { row, at };
    step = file.int(row, 12, 4);
  }
}

function* neededBy(file: ElfLayout): Generator<NeededVersion> {
  const [address = -1] = file.values(NEEDED_VERSIONS);
  const holder = file.segments.find(
    (each) => each.type === SegmentType.load && address >= each.address && address < each.address + each.size,
  );
  const table = file.strings();
  if (!holder || !table) return;
  const strings = file.bytes(table.offset, table.size);
  for (const { row, at } of linkedRows(file, address - holder.address + holder.offset)) {
    const library = file.text(strings, file.int(row, 4, 4));
    for (const { row: detail } of linkedRows(file, at + file.int(row, 8, 4)))
      if (!(file.int(detail, 4, 2) & WEAK)) yield { library, version: file.text(strings, file.int(detail, 8, 4)) };
  }
}

/** Empty for a file that is damaged, or not ELF. */
export function readNeededVersions(source: Source): NeededVersion[] {
  try {
    return withReader(source, (read, size) => {
      const file = ElfLayout.read(read, size);
      return file ? [...neededBy(file)] : [];
    });
  } catch (error) {
    if (isOutOfRange(error)) return [];
    throw error;
  }
}
