/**
 * What the next daemon must know to carry on with a mount: the nodes that the kernel has been told of, and the requests
 * that have no answer yet. It lies in shared memory that the supervisor holds, so keeping it costs no system call. A
 * record counts once its count is written, which is done last, so a kill at any moment leaves it whole.
 */
import { RopkgError } from '../../base/errors';
import { checked, native } from '../../base/native';

const FORMAT = 1;
/** Places of the numbers in the first page. */
const HEADER = { format: 0, offered: 8, generation: 16, storeTime: 24 } as const;
const REQUEST = { start: 4096, end: 4096 + 64 * 1024 };
const FIRST_SIZE = 1024 * 1024;
/** A record is a cell, and further cells if its text needs them. A record's number is that of its first cell. */
const CELL = { count: 0, ino: 8, parent: 16, next: 20, length: 24, text: 28, size: 128 } as const;
const TEXT_PER_CELL = CELL.size - CELL.text;
/** The kernel's number for the top directory. No record gets it, or 0. */
export const TOP_ID = 1;
/** The count of a record that is a request. */
export const REQUEST_COUNT = -1;

export interface JournalRecord {
  ino: number;
  /** The number of another record, or 0. */
  parent: number;
  /** A byte string. */
  text: string;
}

export class Journal {
  readonly fd: number;
  /** Requests are read into this, so the one that was being answered is still there after a kill. */
  readonly request: Buffer;
  /** The numbers of the records that an earlier daemon has left. */
  readonly inherited: number[] = [];
  #memory: Buffer;
  readonly #free: number[] = [];
  /** Cells from here on are unused. */
  #end = TOP_ID + 1;

  constructor(fd: number = checked(native().createMemory(), 'memfd_create')) {
    this.fd = fd;
    this.#memory = this.#map(FIRST_SIZE);
    this.request = this.#memory.subarray(REQUEST.start, REQUEST.end);
    const format = this.get('format');
    if (format > FORMAT) throw new RopkgError('too-new', 'the mount was served by a later ropkg');
    if (format > 0) this.#survey();
    // The kernel fails a request that it cannot copy at once to a process that is being killed.
    this.request.set(Buffer.from(this.request));
    this.set('format', FORMAT);
  }

  get(name: keyof typeof HEADER): number {
    return this.#memory.readDoubleLE(HEADER[name]);
  }

  set(name: keyof typeof HEADER, value: number): void {
    this.#memory.writeDoubleLE(value, HEADER[name]);
  }

  /** 0 for a number that has no record. */
  countOf(id: number): number {
    return id > TOP_ID && id < this.#end ? (this.#counts()[this.#at(id) / 8] as number) : 0;
  }

  setCount(id: number, count: number): void {
    this.#counts()[this.#at(id) / 8] = count;
  }

  inoOf(id: number): number {
    return this.#memory.readDoubleLE(this.#at(id) + CELL.ino);
  }

  read(id: number): JournalRecord {
    const parts = this.#chain(id).map((cell) => {
      const at = this.#at(cell);
      return this.#memory.toString('latin1', at + CELL.text, at + CELL.text + this.#field(cell, 'length'));
    });
    return { ino: this.inoOf(id), parent: this.#field(id, 'parent'), text: parts.join('') };
  }

  add({ ino, parent, text }: JournalRecord, count: number): number {
    let id = 0;
    for (
      let start = Math.floor(Math.max(0, text.length - 1) / TEXT_PER_CELL) * TEXT_PER_CELL;
      start >= 0;
      start -= TEXT_PER_CELL
    ) {
      const next = id;
      id = this.#allocate();
      const at = this.#at(id);
      this.#memory.writeUInt32LE(next, at + CELL.next);
      this.#memory.writeUInt32LE(
        this.#memory.write(text.slice(start, start + TEXT_PER_CELL), at + CELL.text, 'latin1'),
        at + CELL.length,
      );
    }
    this.#memory.writeDoubleLE(ino, this.#at(id) + CELL.ino);
    this.#memory.writeUInt32LE(parent, this.#at(id) + CELL.parent);
    this.setCount(id, count);
    return id;
  }

  remove(id: number): void {
    this.setCount(id, 0);
    this.#free.push(...this.#chain(id));
  }

  #doubles: Float64Array | undefined;

  /** A typed array stores all of a count's bytes at once, which `writeDoubleLE` does not. */
  #counts(): Float64Array {
    this.#doubles ??= new Float64Array(this.#memory.buffer);
    return this.#doubles;
  }

  #at(cell: number): number {
    return REQUEST.end + cell * CELL.size;
  }

  #field(cell: number, name: 'parent' | 'next' | 'length'): number {
    return this.#memory.readUInt32LE(this.#at(cell) + CELL[name]);
  }

  #chain(id: number): number[] {
    const cells: number[] = [];
    for (let cell = id; cell !== 0; cell = this.#field(cell, 'next')) cells.push(cell);
    return cells;
  }

  #allocate(): number {
    const cell = this.#free.pop() ?? this.#end++;
    if (this.#at(cell + 1) > this.#memory.length) {
      this.#memory = this.#map(2 * this.#memory.length);
      this.#doubles = undefined;
    }
    return cell;
  }

  #map(size: number): Buffer {
    const mapped = native().mapMemory(this.fd, size);
    if (typeof mapped === 'number') checked(mapped, 'mmap');
    return Buffer.from(mapped as ArrayBuffer);
  }

  #survey(): void {
    const cells = (this.#memory.length - REQUEST.end) / CELL.size;
    const used = new Uint8Array(cells);
    this.#end = cells;
    let last = TOP_ID;
    for (let id = TOP_ID + 1; id < cells; id++) {
      if (this.countOf(id) === 0) continue;
      this.inherited.push(id);
      for (let cell = id; cell !== 0; cell = this.#field(cell, 'next')) {
        used[cell] = 1;
        last = Math.max(last, cell);
      }
    }
    this.#end = last + 1;
    for (let cell = last; cell > TOP_ID; cell--) if (!used[cell]) this.#free.push(cell);
  }
}
