/** The tables of an ELF file: its segments, its sections and its dynamic section. Damage throws a RangeError. */
import type { ReadAt } from '../fs/pieces';

const MAGIC = 0x7f454c46;
export const SegmentType = { load: 1, dynamic: 2, interpreter: 3, note: 4, headers: 6 } as const;
export const Tag = { end: 0, needed: 1, strings: 5, stringsSize: 10, soname: 14, rpath: 15, runpath: 29 } as const;
/** Far above any real table; a damaged header may claim anything. */
const MAX_TABLE = 256 * 1024 * 1024;
const MAX_DYNAMIC_ROWS = 65_536;
/** A sound file's tables hardly overlap. A damaged one may name the same bytes thousands of times. */
const MAX_PASSES = 8;

/** A field's place in the 32-bit and the 64-bit layout, and its length. With none, it has the machine's width. */
interface Field {
  narrow: number;
  wide: number;
  length?: 2 | 4;
}

export const HEADER = {
  machine: { narrow: 18, wide: 18, length: 2 },
  segmentsAt: { narrow: 28, wide: 32 },
  sectionsAt: { narrow: 32, wide: 40 },
  segmentSize: { narrow: 42, wide: 54, length: 2 },
  segmentCount: { narrow: 44, wide: 56, length: 2 },
  sectionSize: { narrow: 46, wide: 58, length: 2 },
  sectionCount: { narrow: 48, wide: 60, length: 2 },
  sectionNames: { narrow: 50, wide: 62, length: 2 },
} as const;

export const SEGMENT = {
  type: { narrow: 0, wide: 0, length: 4 },
  flags: { narrow: 24, wide: 4, length: 4 },
  offset: { narrow: 4, wide: 8 },
  address: { narrow: 8, wide: 16 },
  physical: { narrow: 12, wide: 24 },
  size: { narrow: 16, wide: 32 },
  memorySize: { narrow: 20, wide: 40 },
  align: { narrow: 28, wide: 48 },
} as const;

export const SECTION = {
  name: { narrow: 0, wide: 0, length: 4 },
  type: { narrow: 4, wide: 4, length: 4 },
  flags: { narrow: 8, wide: 8 },
  address: { narrow: 12, wide: 16 },
  offset: { narrow: 16, wide: 24 },
  size: { narrow: 20, wide: 32 },
} as const;

export const DYNAMIC = { tag: { narrow: 0, wide: 0 }, value: { narrow: 4, wide: 8 } } as const;

/** A row of a table, and the bytes that it was read from. */
export type Row<Fields> = Record<keyof Fields, number> & { bytes: Buffer };
export type Segment = Row<typeof SEGMENT>;
export type Section = Row<typeof SECTION>;
export type DynamicRow = Row<typeof DYNAMIC>;

export class ElfLayout {
  readonly wide: boolean;
  readonly little: boolean;
  readonly size: number;
  readonly header: Row<typeof HEADER>;
  readonly segments: Segment[];
  /** Up to the row that ends it. */
  readonly dynamic: DynamicRow[];
  /** Rows after that one. */
  readonly spareRows: number;
  readonly #read: ReadAt;
  #used = 0;

  private constructor(read: ReadAt, size: number, header: Buffer) {
    this.#read = read;
    this.size = size;
    this.wide = header[4] === 2;
    this.little = header[5] === 1;
    this.header = this.#decode(HEADER, header, header.length, 1)[0] as Row<typeof HEADER>;
    const { segmentsAt, segmentSize, segmentCount } = this.header;
    this.segments = this.#rows(SEGMENT, segmentsAt, segmentSize, segmentCount);
    const { offset = 0, size: length = 0 } = this.segment(SegmentType.dynamic) ?? {};
    const count = Math.min(Math.floor(length / this.dynamicRowSize), MAX_DYNAMIC_ROWS);
    const rows = this.#rows(DYNAMIC, offset, this.dynamicRowSize, count);
    const end = rows.findIndex(({ tag }) => tag === Tag.end);
    this.dynamic = end < 0 ? rows : rows.slice(0, end);
    this.spareRows = rows.length - this.dynamic.length - 1;
  }

  /** Undefined if the file is not ELF. */
  static read(read: ReadAt, size: number): ElfLayout | undefined {
    const header = read(0, 64);
    return header.length === 64 && header.readUInt32BE(0) === MAGIC ? new ElfLayout(read, size, header) : undefined;
  }

  get dynamicRowSize(): number {
    return this.wide ? 16 : 8;
  }

  segment(type: number): Segment | undefined {
    return this.segments.find((each) => each.type === type && each.size > 0);
  }

  /** Empty if the file has lost them. */
  sections(): Section[] {
    const { sectionsAt, sectionSize, sectionCount } = this.header;
    if (sectionsAt + sectionSize * sectionCount > this.size) return [];
    return this.#rows(SECTION, sectionsAt, sectionSize, sectionCount);
  }

  values(tag: number): number[] {
    return this.dynamic.filter((each) => each.tag === tag).map((each) => each.value);
  }

  /** The loader's string table. */
  strings(): { offset: number; address: number; size: number } | undefined {
    const [address = -1] = this.values(Tag.strings);
    const holder = this.segments.find(
      (each) => each.type === SegmentType.load && address >= each.address && address < each.address + each.size,
    );
    const [size = 0] = this.values(Tag.stringsSize);
    return holder && { offset: address - holder.address + holder.offset, address, size };
  }

  bytes(offset: number, length: number): Buffer {
    if (length > MAX_TABLE || offset + length > this.size) throw new RangeError('outside the file');
    this.#use(length);
    return this.#read(offset, length);
  }

  /** An entry of a string table. Empty if it has no end. */
  text(strings: Buffer, at: number): string {
    const end = strings.indexOf(0, at);
    this.#use(Math.max((end < 0 ? strings.length : end) - at, 0));
    return strings.toString('latin1', at, end);
  }

  int(buffer: Buffer, at: number, length: 2 | 4): number {
    return this.little ? buffer.readUIntLE(at, length) : buffer.readUIntBE(at, length);
  }

  /** A copy of a row's bytes, with other values in some fields. */
  encode<Name extends string>(
    fields: Record<Name, Field>,
    bytes: Buffer,
    values: Partial<Record<NoInfer<Name>, number>>,
  ): Buffer {
    const row = Buffer.from(bytes);
    for (const [name, value] of Object.entries(values) as [Name, number][]) {
      const { narrow, wide, length = this.wide ? 8 : 4 } = fields[name];
      const at = this.wide ? wide : narrow;
      if (length === 8) row[this.little ? 'writeBigUInt64LE' : 'writeBigUInt64BE'](BigInt(value), at);
      else row[this.little ? 'writeUIntLE' : 'writeUIntBE'](value, at, length);
    }
    return row;
  }

  #use(length: number): void {
    this.#used += length;
    if (this.#used > MAX_PASSES * this.size) throw new RangeError('its tables overlap');
  }

  #rows<Fields extends Record<string, Field>>(fields: Fields, at: number, size: number, count: number): Row<Fields>[] {
    return this.#decode(fields, this.bytes(at, size * count), size, count);
  }

  /** An import decodes some 100,000 rows, so each field's place is worked out once for a table. */
  #decode<Fields extends Record<string, Field>>(
    fields: Fields,
    table: Buffer,
    size: number,
    count: number,
  ): Row<Fields>[] {
    const view = new DataView(table.buffer, table.byteOffset, table.length);
    const { little } = this;
    const rows: Record<string, number | Buffer>[] = [];
    for (let row = 0; row < count; row++) rows.push({ bytes: table.subarray(row * size, (row + 1) * size) });
    for (const [name, { narrow, wide, length = this.wide ? 8 : 4 }] of Object.entries(fields)) {
      let at = this.wide ? wide : narrow;
      if (count > 0 && at + length > size) throw new RangeError('its rows are too short');
      for (const row of rows) {
        if (length === 2) row[name] = view.getUint16(at, little);
        else if (length === 4) row[name] = view.getUint32(at, little);
        else
          row[name] =
            view.getUint32(little ? at : at + 4, little) + view.getUint32(little ? at + 4 : at, little) * 2 ** 32;
        at += size;
      }
    }
    return rows as Row<Fields>[];
  }
}
