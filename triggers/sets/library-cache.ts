/** Writes glibc's ld.so.cache from names alone. ldconfig reads every library, which a lazy run would have to fetch. */

const MAGIC = 'glibc-ld.so.cache1.1';
const HEADER = 48;
const ENTRY = 24;

/** What marks a library as one for the architecture. */
export const LIBRARY_FLAGS: Record<string, number> = { amd64: 0x0303, arm64: 0x0a03 };

/** The loader searches by halves, in an order where numbers count by value and come after all other characters. */
const sortKey = (name: string): string => name.replace(/\d+/g, (digits) => `\uffff${digits.padStart(20, '0')}`);

/** `paths` gives each library's path by its name. */
export function libraryCache(paths: Map<string, string>, flags: number): Buffer {
  const rows = [...paths].sort(([a], [b]) => (sortKey(a) < sortKey(b) ? 1 : -1));
  const table = Buffer.alloc(HEADER + rows.length * ENTRY);
  const texts: Buffer[] = [];
  let end = table.length;
  for (const [index, [name, path]] of rows.entries()) {
    const at = HEADER + index * ENTRY;
    const text = Buffer.from(`${name}\0${path}\0`);
    table.writeInt32LE(flags, at);
    table.writeUInt32LE(end, at + 4);
    table.writeUInt32LE(end + Buffer.byteLength(name) + 1, at + 8);
    texts.push(text);
    end += text.length;
  }
  table.write(MAGIC);
  table.writeUInt32LE(rows.length, 20);
  table.writeUInt32LE(end - table.length, 24);
  return Buffer.concat([table, ...texts]);
}
