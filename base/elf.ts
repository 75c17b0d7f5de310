/** Reads what the dynamic loader would read of an ELF file. */
import { fstatSync } from 'node:fs';
import { readAt, withFile } from './files';

const MAGIC = 0x7f454c46;
const Segment = { load: 1, dynamic: 2, interpreter: 3, note: 4 } as const;
const Tag = { needed: 1, strings: 5, stringsSize: 10, soname: 14, rpath: 15, runpath: 29 } as const;
const NO_BITS = 8;
const BUILD_ID_NOTE = 3;
/** Far above any real table; a damaged header may claim anything. */
const MAX_TABLE = 256 * 1024 * 1024;
const MAX_DYNAMIC_ROWS = 65_536;
/** A sound file's tables hardly overlap. A damaged one may name the same bytes thousands of times. */
const MAX_PASSES = 8;

/** Machine, bits and byte order. */
const MACHINES: Record<string, string> = {
  amd64: '62 64 LE',
  arm64: '183 64 LE',
  armel: '40 32 LE',
  armhf: '40 32 LE',
  i386: '3 32 LE',
  loong64: '258 64 LE',
  mips64el: '8 64 LE',
  mipsel: '8 32 LE',
  ppc64el: '21 64 LE',
  riscv64: '243 64 LE',
  s390x: '22 64 BE',
};

export interface Elf {
  /** Debian's architectures that can run it. Empty if it is for another system than Linux. */
  arches: string[];
  interpreter: string | undefined;
  needed: string[];
  soname: string | undefined;
  searchPath: string[];
  /** The search path is a DT_RPATH, which also serves the file's libraries. */
  inheritsPath: boolean;
  /** In hex. */
  buildId: string | undefined;
  /** It has DWARF debug information. */
  hasSymbols: boolean;
  /** Why no tool should rewrite it, if so. */
  fragile: string | undefined;
  /** Whether its symbols, imported or its own, include this name. */
  mentions(symbol: string): boolean;
}

interface Extent {
  type: number;
  offset: number;
  address: number;
  size: number;
}

type ReadAt = (offset: number, length: number) => Buffer;

class Reader {
  readonly wide: boolean;
  readonly little: boolean;
  readonly size: number;
  readonly #read: ReadAt;
  #used = 0;

  constructor(read: ReadAt, size: number, header: Buffer) {
    this.#read = read;
    this.size = size;
    this.wide = header[4] === 2;
    this.little = header[5] === 1;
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

  #use(length: number): void {
    this.#used += length;
    if (this.#used > MAX_PASSES * this.size) throw new RangeError('its tables overlap');
  }

  int(buffer: Buffer, at: number, length: 2 | 4): number {
    return this.little ? buffer.readUIntLE(at, length) : buffer.readUIntBE(at, length);
  }

  /** A field of the machine's width, at its place in the 32-bit or the 64-bit layout. */
  word(buffer: Buffer, narrow: number, wide: number): number {
    if (!this.wide) return this.int(buffer, narrow, 4);
    return Number(this.little ? buffer.readBigUInt64LE(wide) : buffer.readBigUInt64BE(wide));
  }

  rows(offset: number, rowSize: number, count: number): Buffer[] {
    const table = this.bytes(offset, rowSize * count);
    return Array.from({ length: count }, (_, row) => table.subarray(row * rowSize, (row + 1) * rowSize));
  }
}

function whyFragile(file: Reader, header: Buffer, segments: Extent[]): string | undefined {
  const base = file.wide ? 58 : 46;
  const [offset, rowSize, count] = [
    file.word(header, 32, 40),
    file.int(header, base, 2),
    file.int(header, base + 2, 2),
  ];
  if (count === 0 || offset + rowSize * count > file.size) return 'it has no section headers';
  const sections = file.rows(offset, rowSize, count).filter((row) => file.int(row, 4, 4) !== NO_BITS);
  const ends = [
    ...sections.map((row) => file.word(row, 16, 24) + file.word(row, 20, 32)),
    ...segments.map((each) => each.offset + each.size),
  ];
  const end = ends.reduce((a, b) => Math.max(a, b), offset + rowSize * count);
  // Such a program finds its payload from the end of the file, which is where patchelf adds.
  const tail = file.bytes(Math.min(end, file.size), Math.min(Math.max(file.size - end, 0), 4096));
  return tail.some(Boolean) ? 'it carries data after its end' : undefined;
}

function findBuildId(file: Reader, segments: Extent[]): string | undefined {
  for (const notes of segments
    .filter(({ type }) => type === Segment.note)
    .map(({ offset, size }) => file.bytes(offset, size))) {
    for (let at = notes.indexOf('GNU\0', 12); at >= 12; at = notes.indexOf('GNU\0', at + 4)) {
      if (file.int(notes, at - 4, 4) === BUILD_ID_NOTE)
        return notes.toString('hex', at + 4, at + 4 + file.int(notes, at - 8, 4));
    }
  }
  return undefined;
}

function sectionNames(file: Reader, header: Buffer): Buffer {
  const base = file.wide ? 58 : 46;
  const [rowSize, index] = [file.int(header, base, 2), file.int(header, base + 4, 2)];
  const row = file.bytes(file.word(header, 32, 40) + rowSize * index, rowSize);
  return file.bytes(file.word(row, 16, 24), file.word(row, 20, 32));
}

function parse(read: ReadAt, size: number): Elf | undefined {
  const header = read(0, 64);
  if (header.length < 64 || header.readUInt32BE(0) !== MAGIC) return undefined;
  const file = new Reader(read, size, header);
  const base = file.wide ? 54 : 42;
  const segments = file.rows(file.word(header, 28, 32), file.int(header, base, 2), file.int(header, base + 2, 2)).map(
    (row): Extent => ({
      type: file.int(row, 0, 4),
      offset: file.word(row, 4, 8),
      address: file.word(row, 8, 16),
      size: file.word(row, 16, 32),
    }),
  );
  const segment = (type: number): Extent | undefined => segments.find((each) => each.type === type && each.size > 0);
  const dynamic = segment(Segment.dynamic);
  const rowSize = file.wide ? 16 : 8;
  const rows = dynamic
    ? file.rows(dynamic.offset, rowSize, Math.min(Math.floor(dynamic.size / rowSize), MAX_DYNAMIC_ROWS))
    : [];
  const tags = rows.map((row) => ({ tag: file.word(row, 0, 0), value: file.word(row, 4, 8) }));
  const values = (tag: number): number[] =>
    tags
      .slice(
        0,
        tags.findIndex((each) => each.tag === 0),
      )
      .filter((each) => each.tag === tag)
      .map((each) => each.value);

  const [address = -1] = values(Tag.strings);
  const holder = segments.find(
    (each) => each.type === Segment.load && address >= each.address && address < each.address + each.size,
  );
  const strings = holder
    ? file.bytes(address - holder.address + holder.offset, values(Tag.stringsSize)[0] ?? 0)
    : Buffer.alloc(0);
  const texts = (tag: number): string[] => values(tag).map((at) => file.text(strings, at));
  const interpreter = segment(Segment.interpreter);
  const machine = `${file.int(header, 18, 2)} ${file.wide ? 64 : 32} ${file.little ? 'LE' : 'BE'}`;
  const forLinux = header[7] === 0 || header[7] === 3;
  const [runpath, rpath] = [texts(Tag.runpath)[0], texts(Tag.rpath)[0]];
  const fragile = whyFragile(file, header, segments);
  return {
    arches: Object.keys(MACHINES).filter((arch) => forLinux && MACHINES[arch] === machine),
    interpreter: interpreter && file.bytes(interpreter.offset, interpreter.size).toString('latin1').split('\0')[0],
    needed: texts(Tag.needed),
    soname: texts(Tag.soname)[0],
    searchPath: (runpath ?? rpath ?? '').split(':').filter(Boolean),
    inheritsPath: runpath === undefined && rpath !== undefined,
    buildId: findBuildId(file, segments),
    hasSymbols: !fragile && sectionNames(file, header).includes('debug_info\0'),
    fragile,
    // The linker lets one name end another, so only the end can be matched.
    mentions: (symbol: string): boolean => strings.includes(`${symbol}\0`),
  };
}

/** For a file that `read` gives in parts. */
export function parseElfFrom(read: ReadAt, size: number): Elf | undefined {
  try {
    return parse(read, size);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** Undefined if the file is not ELF, or is too damaged for a loader. */
export function readElf(path: string): Elf | undefined {
  return withFile(path, 'r', (fd) => parseElfFrom((offset, length) => readAt(fd, offset, length), fstatSync(fd).size));
}

export function parseElf(bytes: Buffer): Elf | undefined {
  return parseElfFrom((offset, length) => bytes.subarray(offset, offset + length), bytes.length);
}

/** Static programs, the loader itself, objects, and files for other machines all fail this. */
export function isDynamicFor(elf: Elf | undefined, arch: string): elf is Elf {
  return elf?.arches.includes(arch) === true && elf.needed.length > 0;
}
