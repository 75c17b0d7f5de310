/**
 * Sets the loader and the search path of an ELF file by adding a segment to its end. No code or data moves, and the only
 * old bytes that change are the headers and the rows of the dynamic section that lead to the new segment.
 */

import { DYNAMIC, ElfLayout, HEADER, SECTION, SEGMENT, type Segment, SegmentType, Tag } from '../base/elf/layout';
import { isOutOfRange } from '../base/errors';
import { overwrite, type Piece, piecesOf, type Source, slice, withReader, zeros } from '../base/fs/pieces';
import { type Uneditable, wordUneditable } from '../store/notes';

const READABLE = 4;
const WRITABLE = 2;
/** The sections that hold a loader's name, strings, and the dynamic section. */
const SectionType = { interpreter: 1, strings: 3, dynamic: 6 } as const;
const MIN_PAGE = 4096;
const MAX_PAGE = 65_536;
/** Linux reads at most a page of them. */
const MAX_SEGMENTS_SIZE = 4096;
/** See `place`. Zeros take no room in an image, but they do once it is unpacked. */
const MAX_PADDING = { program: 2 ** 32, library: 2 ** 24 };
/**
 * A string that names packages is padded with zeros to a multiple of this. When a dependency gets a new name, nothing
 * but the string then changes, and an update can make the new block from the old one.
 */
const NAMES_ROOM = 512;
/** Its value is relative to its own address. */
const MIPS_RLD_MAP_REL = 0x70000035;

export interface ElfEdit {
  searchPath: string[];
  /** Write a DT_RPATH, and not a DT_RUNPATH. */
  inheritsPath: boolean;
  /** Undefined to keep the old one. */
  interpreter: string | undefined;
}

interface Place {
  offset: number;
  address: number;
  size: number;
}

/** Its message says why the file cannot be edited. */
export class UneditableError extends Error {
  readonly reason: Uneditable;

  constructor(reason: Uneditable, options?: ErrorOptions) {
    super(wordUneditable(reason), options);
    this.reason = reason;
  }
}

function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

function padded(text: string): Buffer {
  return Buffer.from(text.padEnd(roundUp(text.length + 1, NAMES_ROOM), '\0'), 'latin1');
}

/**
 * Where the new segment starts. It holds the program headers, and Linux before 5.18, like some programs, expects those at
 * the first segment's address plus their offset. So the file is padded past all that the other segments take in memory.
 */
function place(file: ElfLayout): { offset: number; address: number; align: number } {
  const loads = file.segments.filter(({ type }) => type === SegmentType.load);
  const align = Math.min(Math.max(MIN_PAGE, ...loads.map((each) => each.align)), MAX_PAGE);
  const free = roundUp(Math.max(...loads.map(({ address, memorySize }) => address + memorySize)), align);
  const base = (loads[0] as Segment).address - (loads[0] as Segment).offset;
  const end = roundUp(file.size, align);
  const mostPadding = MAX_PADDING[file.segment(SegmentType.interpreter) ? 'program' : 'library'];
  if (base % align !== 0 || free - base - end > mostPadding) return { offset: end, address: free, align };
  const offset = Math.max(end, free - base);
  return { offset, address: base + offset, align };
}

function dynamicSection(file: ElfLayout, strings: Place, pathTag: number, pathAt: number): Buffer {
  const empty = Buffer.alloc(file.dynamicRowSize);
  const pathRow = file.encode(DYNAMIC, empty, { tag: pathTag, value: pathAt });
  const isPath = ({ tag }: { tag: number }): boolean => tag === Tag.rpath || tag === Tag.runpath;
  const rows = file.dynamic.map((row) => {
    if (row.tag === Tag.strings) return file.encode(DYNAMIC, row.bytes, { value: strings.address });
    if (row.tag === Tag.stringsSize) return file.encode(DYNAMIC, row.bytes, { value: strings.size });
    return isPath(row) ? pathRow : row.bytes;
  });
  return Buffer.concat([...rows, ...(file.dynamic.some(isPath) ? [] : [pathRow]), empty]);
}

/** Debuggers, linkers and readelf go by the sections. */
function sectionTable(file: ElfLayout, moves: { type: number; from: number; to: Place }[]): Buffer {
  const rows = file.sections().map(({ type, address, size, bytes }) => {
    const move = moves.find((each) => each.type === type && each.from === address && size > 0);
    return move ? file.encode(SECTION, bytes, move.to) : bytes;
  });
  return Buffer.concat(rows);
}

function edit(source: Source, file: ElfLayout, { searchPath, inheritsPath, interpreter }: ElfEdit): Piece[] {
  const { header, segments } = file;
  const oldStrings = file.strings();
  const oldDynamic = file.segment(SegmentType.dynamic);
  if (!oldStrings || !oldDynamic || oldStrings.size === 0) throw new UneditableError({ kind: 'no-dynamic-section' });
  const headersSize = (segments.length + 1) * header.segmentSize;
  if (headersSize > MAX_SEGMENTS_SIZE) throw new UneditableError({ kind: 'too-many-segments' });

  const { align, ...start } = place(file);
  let used = 0;
  const take = (size: number): Place => {
    used += size;
    return { offset: start.offset + used - size, address: start.address + used - size, size };
  };
  const headers = take(headersSize);
  // GNU's linkers leave spare rows. Without one, the dynamic section has to move too.
  const hasRoom = file.spareRows > 0 || file.values(Tag.rpath).length + file.values(Tag.runpath).length > 0;
  if (!hasRoom && file.values(MIPS_RLD_MAP_REL).length > 0) throw new UneditableError({ kind: 'full-dynamic-section' });
  const dynamic = hasRoom ? undefined : take((file.dynamic.length + 2) * file.dynamicRowSize);
  const oldLoader = file.segment(SegmentType.interpreter);
  const loaderName = oldLoader && interpreter ? padded(interpreter) : Buffer.alloc(0);
  const loader = loaderName.length > 0 ? take(loaderName.length) : undefined;
  // The old strings stay whole, since a symbol's name may be the end of the old search path.
  const path = padded(searchPath.join(':'));
  const strings = take(oldStrings.size + path.length);
  const dynamicRows = dynamicSection(file, strings, inheritsPath ? Tag.rpath : Tag.runpath, oldStrings.size);

  const segmentAt = (bytes: Buffer, to: Place): Buffer =>
    file.encode(SEGMENT, bytes, { ...to, physical: to.address, memorySize: to.size });
  const moved: Record<number, Place | undefined> = {
    [SegmentType.headers]: headers,
    [SegmentType.dynamic]: dynamic,
    [SegmentType.interpreter]: loader,
  };
  const rows = segments.map(({ type, bytes }) => (moved[type] ? segmentAt(bytes, moved[type]) : bytes));
  // The loader writes into the dynamic section.
  const flags = READABLE | (dynamic ? WRITABLE : 0);
  const added = file.encode(SEGMENT, Buffer.alloc(header.segmentSize), { type: SegmentType.load, flags, align });
  const afterLoads = segments.findLastIndex(({ type }) => type === SegmentType.load) + 1;
  rows.splice(afterLoads, 0, segmentAt(added, { ...start, size: used }));

  const sections = sectionTable(file, [
    { type: SectionType.strings, from: oldStrings.address, to: strings },
    ...(dynamic ? [{ type: SectionType.dynamic, from: oldDynamic.address, to: dynamic }] : []),
    ...(loader && oldLoader ? [{ type: SectionType.interpreter, from: oldLoader.address, to: loader }] : []),
  ]);
  const newHeader = file.encode(HEADER, header.bytes, { segmentsAt: headers.offset, segmentCount: rows.length });
  let body = overwrite(source, 0, newHeader);
  if (sections.length > 0) body = overwrite(body, header.sectionsAt, sections);
  if (!dynamic) body = overwrite(body, oldDynamic.offset, dynamicRows);
  return [
    ...body,
    zeros(start.offset - file.size),
    Buffer.concat([...rows, ...(dynamic ? [dynamicRows] : []), loaderName]),
    ...slice(source, oldStrings.offset, oldStrings.offset + oldStrings.size),
    path,
  ];
}

/** The content of the edited file. */
export function editElf(source: Source, wanted: ElfEdit): Piece[] {
  const pieces = piecesOf(source);
  try {
    return withReader(pieces, (read, size) => {
      const file = ElfLayout.read(read, size);
      if (!file) throw new UneditableError({ kind: 'not-elf' });
      return edit(pieces, file, wanted);
    });
  } catch (error) {
    throw isOutOfRange(error) ? new UneditableError({ kind: 'damaged' }, { cause: error }) : error;
  }
}
