/** A read-only index on disk: named sections of bytes, some of them sorted lines. A directory at its end says where each is. */
import { closeSync, fstatSync, openSync } from 'node:fs';
import { RopkgError } from './errors';
import { ifPresent, readAt, writeFully } from './fs/files';

const TRAILER_SIZE = 8;
const NEWLINE = 10;

type Directory = Record<string, { start: number; size: number }>;

export class SectionWriter {
  readonly #fd: number;
  readonly #directory: Directory = {};
  #size = 0;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** The parts of one section must be added one after another. Returns where this one starts in the section. */
  add(name: string, bytes: Buffer): number {
    this.#directory[name] ??= { start: this.#size, size: 0 };
    writeFully(this.#fd, bytes, this.#size);
    this.#size += bytes.length;
    this.#directory[name].size += bytes.length;
    return this.#directory[name].size - bytes.length;
  }

  /** For `linesStartingWith`. */
  addLines(name: string, lines: string[]): void {
    this.add(name, Buffer.from(lines.length > 0 ? `${lines.sort().join('\n')}\n` : ''));
  }

  finish(): void {
    const directory = JSON.stringify(this.#directory);
    writeFully(this.#fd, Buffer.from(directory + String(directory.length).padStart(TRAILER_SIZE)), this.#size);
  }
}

export class SectionFile {
  readonly #fd: number;
  readonly #directory: Directory;
  readonly #whole = new Map<string, Buffer>();

  constructor(path: string) {
    this.#fd = openSync(path, 'r');
    try {
      const end = fstatSync(this.#fd).size - TRAILER_SIZE;
      const length = Number(readAt(this.#fd, Math.max(end, 0), TRAILER_SIZE).toString());
      this.#directory = JSON.parse(length <= end ? readAt(this.#fd, end - length, length).toString() : '');
    } catch (error) {
      this.close();
      throw error instanceof SyntaxError ? new RopkgError('damaged', `${path} is damaged`, { cause: error }) : error;
    }
  }

  /** Undefined if the file is missing, or a power loss has cut it short. */
  static tryOpen(path: string): SectionFile | undefined {
    try {
      return ifPresent(() => new SectionFile(path));
    } catch (error) {
      if (error instanceof RopkgError) return undefined;
      throw error;
    }
  }

  read(name: string, offset = 0, length: number = Number.POSITIVE_INFINITY): Buffer {
    const { start = 0, size = 0 } = this.#directory[name] ?? {};
    return readAt(this.#fd, start + offset, Math.max(0, Math.min(length, size - offset)));
  }

  linesStartingWith(name: string, prefix: string): string[] {
    const text = this.#whole.get(name) ?? this.read(name);
    this.#whole.set(name, text);
    const endOf = (start: number): number => (text.indexOf(NEWLINE, start) + 1 || text.length + 1) - 1;
    let low = 0;
    let high = text.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const start = middle > 0 ? text.lastIndexOf(NEWLINE, middle - 1) + 1 : 0;
      if (text.toString('utf8', start, endOf(start)) < prefix) low = endOf(start) + 1;
      else high = start;
    }
    const found: string[] = [];
    for (; low < text.length; low = endOf(low) + 1) {
      const line = text.toString('utf8', low, endOf(low));
      if (!line.startsWith(prefix)) break;
      found.push(line);
    }
    return found;
  }

  close(): void {
    closeSync(this.#fd);
  }
}
