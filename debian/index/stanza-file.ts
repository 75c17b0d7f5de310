/** apt's lists of packages in one file, as they are, with sorted keys that lead to each stanza. */
import { readSync } from 'node:fs';
import { replaceAtomically, withFile } from '../../base/fs/files';
import { SectionFile, SectionWriter } from '../../base/section-file';
import type { IndexFile } from '../archive/client';

export interface Stanza {
  /** Unique in the file. */
  id: number;
  name: string;
  text: string;
  list: IndexFile;
}

const SECTIONS = ['names', 'provides', 'essentials'] as const;
type Section = (typeof SECTIONS)[number];

/** Small, so that the lists never lie in memory whole. A longer stanza gets a larger buffer. */
const CHUNK_SIZE = 64 * 1024;

function field(stanza: string, name: string): string {
  const at = stanza.indexOf(`\n${name}:`);
  return at < 0 ? '' : stanza.slice(at + name.length + 2, stanza.indexOf('\n', at + 1)).trim();
}

/** A line for each key: a word, a tab, and the stanza's name, list, start and length. */
function keysIn(text: string, list: number, offset: number, arch: string): Record<Section, string> {
  const keys: Record<Section, string[]> = { names: [], provides: [], essentials: [] };
  let start = offset;
  for (const part of text.split('\n\n')) {
    const stanza = `\n${part}\n`;
    const name = field(stanza, 'Package');
    const itsArch = field(stanza, 'Architecture');
    const place = `\t${name} ${list} ${start} ${part.length}\n`;
    start += part.length + 2;
    if (!/^\S+$/.test(name) || (itsArch !== arch && itsArch !== 'all')) continue;
    keys.names.push(name, place);
    if (field(stanza, 'Essential') === 'yes') keys.essentials.push(name, place);
    for (const [, provided = ''] of field(stanza, 'Provides').matchAll(/(?:^|,)\s*([^\s(:,]+)/g))
      keys.provides.push(provided, place);
  }
  return { names: keys.names.join(''), provides: keys.provides.join(''), essentials: keys.essentials.join('') };
}

/** Each chunk is whole stanzas, and is good until the next. */
function forEachChunk(fd: number, use: (chunk: Buffer) => void): void {
  let buffer = Buffer.allocUnsafe(CHUNK_SIZE);
  for (let at = 0; ; ) {
    const length = readSync(fd, buffer, 0, buffer.length, at);
    if (length < buffer.length) return use(buffer.subarray(0, length));
    const end = buffer.lastIndexOf('\n\n');
    if (end < 0) buffer = Buffer.allocUnsafe(2 * buffer.length);
    else {
      use(buffer.subarray(0, end + 2));
      at += end + 2;
    }
  }
}

export function writeStanzaFile(path: string, lists: IndexFile[], arch: string): void {
  const write = (output: number): void => {
    const writer = new SectionWriter(output);
    const found: Record<Section, string>[] = [];
    for (const [index, list] of lists.entries()) {
      const add = (chunk: Buffer): void =>
        void found.push(keysIn(chunk.toString('latin1'), index, writer.add('stanzas', chunk), arch));
      withFile(list.path, 'r', (fd) => forEachChunk(fd, add));
    }
    for (const section of SECTIONS)
      writer.addLines(
        section,
        found.flatMap((keys) => keys[section].split('\n').slice(0, -1)),
      );
    writer.add('lists', Buffer.from(JSON.stringify(lists)));
    writer.finish();
  };
  replaceAtomically(path, (temporary) => withFile(temporary, 'wx', write));
}

export class StanzaFile {
  readonly #file: SectionFile;
  readonly #lists: IndexFile[];

  constructor(path: string) {
    this.#file = new SectionFile(path);
    this.#lists = JSON.parse(this.#file.read('lists').toString());
  }

  /** Those with this name, or that provide it, in the order of the lists. With no word, all of the section. */
  find(section: Section, word?: string): Stanza[] {
    const keys = this.#file.linesStartingWith(section, word === undefined ? '' : `${word}\t`);
    const all = keys.length > 1000 ? this.#file.read('stanzas') : undefined;
    const stanzas = [...new Set(keys)].map((key): Stanza => {
      const [name = '', ...numbers] = key.slice(key.indexOf('\t') + 1).split(' ');
      const [list = 0, start = 0, length = 0] = numbers.map(Number);
      const bytes = all?.subarray(start, start + length) ?? this.#file.read('stanzas', start, length);
      return { id: start, name, text: bytes.toString(), list: this.#lists[list] as IndexFile };
    });
    return stanzas.sort((a, b) => a.id - b.id);
  }

  names(): string[] {
    return [...new Set(this.#file.linesStartingWith('names', '').map((key) => key.slice(0, key.indexOf('\t'))))];
  }

  close(): void {
    this.#file.close();
  }
}
