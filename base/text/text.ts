import { fstatSync, readSync } from 'node:fs';
import { cannot, errnoOf, RopkgError } from '../errors';
import { READ_NOW, withFile } from '../fs/files';

/** A list of 65,000 packages takes about 3 MB. */
const MAX_TYPED_FILE = 16 * 1024 * 1024;

export function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  // Without a byte-order mark, the zero half of the first character gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes text that a person saved: UTF-8 or UTF-16, with or without a mark, with any line ending. */
export function decodeTyped(bytes: Buffer, path: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (error) {
    if (errnoOf(error) !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
    const line = new TextDecoder(encoding).decode(bytes).split('\ufffd')[0]?.split('\n').length;
    const message = `${path}:${line}: this line is not valid ${encoding.toUpperCase()}`;
    throw new RopkgError('invalid', message, { hint: 'save the file as UTF-8.', cause: error });
  }
  if (text.includes('\0')) {
    throw new RopkgError('invalid', `${path} is not UTF-8 or UTF-16 text`, { hint: 'save the file as UTF-8.' });
  }
  return text.replace(/^\ufeff+/, '').replace(/\r+\n?/g, '\n');
}

function readBounded(fd: number): Buffer {
  // A pipe or device has no size, so the limit is also checked while reading.
  const buffer = Buffer.allocUnsafe(Math.min(fstatSync(fd).size || MAX_TYPED_FILE, MAX_TYPED_FILE) + 1);
  let length = 0;
  for (let count = -1; count !== 0 && length < buffer.length; length += count) {
    count = readSync(fd, buffer, length, buffer.length - length, null);
  }
  if (length > MAX_TYPED_FILE) throw new RopkgError('too-large', 'it is larger than the limit of 16 MiB');
  return buffer.subarray(0, length);
}

function readRegular(fd: number): Buffer {
  const stats = fstatSync(fd);
  // Reading a folder gives the better error.
  if (!stats.isFile() && !stats.isDirectory()) throw new RopkgError('invalid', 'it is not a regular file');
  return readBounded(fd);
}

/** The one way in for files that people type. Only one that the user has named may be a pipe, which can block. */
export function readTyped(path: string, { regularOnly = false }: { regularOnly?: boolean } = {}): string {
  let bytes: Buffer;
  try {
    bytes = regularOnly ? withFile(path, READ_NOW, readRegular) : withFile(path, 'r', readBounded);
  } catch (error) {
    throw cannot(`read ${path}`, error instanceof Error ? Object.assign(error, { path: undefined }) : error);
  }
  return decodeTyped(bytes, path);
}

/** Paths inside images are byte strings: one character for each byte, so that any name survives. */
export function toBytes(text: string): string {
  return Buffer.from(text, 'utf8').toString('latin1');
}

export function fromBytes(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString('utf8');
}

/** Orders by code unit, the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function sortedUnique(items: Iterable<string>): string[] {
  return [...new Set(items)].sort();
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Text from a package or a server must not steer a terminal, or reorder what stands beside it. */
export function plain(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (each) => {
    const code = each.charCodeAt(0).toString(16).padStart(2, '0');
    return code.length > 2 ? `\\u${code}` : `\\x${code}`;
  });
}

export function showSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${' kMGT'[power]}B`;
}
