/** Reads what the dynamic loader would read of an ELF file. */

import { isOutOfRange } from '../errors';
import { type ReadAt, type Source, withReader } from '../fs/pieces';
import { ElfLayout, type Section, SegmentType, Tag } from './layout';

const NO_BITS = 8;
const BUILD_ID_NOTE = 3;
const DLOPEN_NOTE = 0x407c0c0a;
const TAIL_SAMPLE = 4096;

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
  /** The libraries that its notes say it may load with `dlopen`. */
  opened: string[];
  soname: string | undefined;
  searchPath: string[];
  /** The search path is a DT_RPATH, which also serves the file's libraries. */
  inheritsPath: boolean;
  /** In hex. */
  buildId: string | undefined;
  /** It has DWARF debug information. */
  hasSymbols: boolean;
  /** It carries data after its end, so no tool should rewrite it. */
  hasPayload: boolean;
  /** Whether its symbols, imported or its own, include this name. */
  mentions(symbol: string): boolean;
}

/** Such a program finds its payload from the end of the file, which is where an edit adds. */
function endsInPayload(file: ElfLayout, sections: Section[]): boolean {
  const { sectionsAt, sectionSize } = file.header;
  const end = [...sections.filter(({ type }) => type !== NO_BITS), ...file.segments].reduce(
    (most, { offset, size }) => Math.max(most, offset + size),
    sections.length > 0 ? sectionsAt + sectionSize * sections.length : 0,
  );
  const length = Math.min(file.size - end, TAIL_SAMPLE);
  return length > 0 && [end, file.size - length].some((at) => file.bytes(at, length).some(Boolean));
}

/** The bodies of the notes of one owner and type. An owner has three letters. */
function* notesOf(file: ElfLayout, owner: string, wanted: number): Generator<Buffer> {
  for (const { offset, size } of file.segments.filter(({ type }) => type === SegmentType.note)) {
    const notes = file.bytes(offset, size);
    for (let at = notes.indexOf(`${owner}\0`, 12); at >= 12; ) {
      const length = file.int(notes, at - 4, 4) === wanted ? file.int(notes, at - 8, 4) : 0;
      if (length > 0) yield notes.subarray(at + 4, at + 4 + length);
      at = notes.indexOf(`${owner}\0`, at + 4 + length);
    }
  }
}

function findBuildId(file: ElfLayout): string | undefined {
  const [note] = notesOf(file, 'GNU', BUILD_ID_NOTE);
  return note?.toString('hex');
}

/** Such a note is JSON, in which only sonames look like this. */
function findOpened(file: ElfLayout): string[] {
  const texts = Array.from(notesOf(file, 'FDO', DLOPEN_NOTE), (note) => note.toString('latin1'));
  return texts.flatMap((text) => text.split('"').filter((word) => /^lib[\w+-]+\.so[.\d]*$/.test(word)));
}

function parse(read: ReadAt, size: number): Elf | undefined {
  const file = ElfLayout.read(read, size);
  if (!file) return undefined;
  const { header } = file;
  const table = file.strings();
  const strings = table ? file.bytes(table.offset, table.size) : Buffer.alloc(0);
  const texts = (tag: number): string[] => file.values(tag).map((at) => file.text(strings, at));
  const interpreter = file.segment(SegmentType.interpreter);
  const machine = `${header.machine} ${file.wide ? 64 : 32} ${file.little ? 'LE' : 'BE'}`;
  const forLinux = header.bytes[7] === 0 || header.bytes[7] === 3;
  const runpath = texts(Tag.runpath).at(-1);
  const rpath = texts(Tag.rpath).at(-1);
  const sections = file.sections();
  const hasPayload = endsInPayload(file, sections);
  const names = hasPayload ? undefined : sections[header.sectionNames];
  return {
    arches: Object.keys(MACHINES).filter((arch) => forLinux && MACHINES[arch] === machine),
    interpreter: interpreter && file.bytes(interpreter.offset, interpreter.size).toString('latin1').split('\0')[0],
    needed: texts(Tag.needed),
    opened: findOpened(file),
    soname: texts(Tag.soname)[0],
    searchPath: (runpath ?? rpath ?? '').split(':').filter(Boolean),
    inheritsPath: runpath === undefined && rpath !== undefined,
    buildId: findBuildId(file),
    hasSymbols: names !== undefined && file.bytes(names.offset, names.size).includes('debug_info\0'),
    hasPayload,
    // The linker lets one name end another, so only the end can be matched.
    mentions: (symbol: string): boolean => strings.includes(`${symbol}\0`),
  };
}

/** For a file that `read` gives in parts. */
export function parseElfFrom(read: ReadAt, size: number): Elf | undefined {
  try {
    return parse(read, size);
  } catch (error) {
    if (isOutOfRange(error)) return undefined;
    throw error;
  }
}

/** Undefined if the file is not ELF, or is too damaged for a loader. */
export function readElf(source: Source): Elf | undefined {
  return withReader(source, parseElfFrom);
}

export function parseElf(bytes: Buffer): Elf | undefined {
  return parseElfFrom((offset, length) => bytes.subarray(offset, offset + length), bytes.length);
}

/** Static programs, the loader itself, objects, and files for other machines all fail this. */
export function isDynamicFor(elf: Elf | undefined, arch: string): elf is Elf {
  return elf?.arches.includes(arch) === true && (elf.needed.length > 0 || elf.interpreter !== undefined);
}
