/** The parts of an ELF file that can hold strings. They are about a third of a program. */
import { isOutOfRange } from '../errors';
import { type Piece, type ReadAt, readSource, type Source, sizeOf, slice, withReader } from '../fs/pieces';
import { ElfLayout, type Section } from './layout';

const IS_CODE = 4;
/** Symbols, relocations and hash tables. */
const TABLE_TYPES = new Set([2, 4, 5, 9, 11, 19, 0x6ffffff6, 0x6fffffff]);
const NO_BITS = 8;
const UNWINDING_OR_DEBUG = /^\.(eh_frame|gcc_except_table|z?debug_)/;
const END = Buffer.alloc(1);

/** A JavaScript string may have 512 MB. */
const MAX_TEXT = 2 ** 27;

function sectionsWithoutText(read: ReadAt, size: number): Section[] {
  try {
    const file = ElfLayout.read(read, size);
    const sections = file?.sections() ?? [];
    const table = file && sections[file.header.sectionNames];
    if (!table) return [];
    const names = file.bytes(table.offset, table.size);
    return sections.filter(({ type, flags, name }) => {
      if (type === NO_BITS) return false;
      return (flags & IS_CODE) !== 0 || TABLE_TYPES.has(type) || UNWINDING_OR_DEBUG.test(file.text(names, name));
    });
  } catch (error) {
    // A loader needs no sections, so a program may run with damaged ones.
    if (isOutOfRange(error)) return [];
    throw error;
  }
}

/** As a byte string, with a zero byte in the place of each part that is left out. Only a giant gives more than one. */
export function* readElfTexts(source: Source): Generator<string> {
  const pieces: Piece[] = [];
  let at = 0;
  for (const section of withReader(source, sectionsWithoutText).sort((a, b) => a.offset - b.offset)) {
    if (section.offset > at) pieces.push(...slice(source, at, section.offset), END);
    at = Math.max(at, section.offset + section.size);
  }
  pieces.push(...slice(source, at));
  for (let start = 0; start < sizeOf(pieces); start += MAX_TEXT)
    yield readSource(slice(pieces, start, start + MAX_TEXT)).toString('latin1');
}
