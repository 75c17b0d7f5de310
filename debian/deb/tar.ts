/**
 * Lists a tar file's members with the place of each one's content, which stays where it is. Streaming readers hand over
 * every byte, and saving those as files took a third of an import's time.
 */
import { RopkgError } from '../../base/errors';
import { fromBytes } from '../../base/text/text';
import type { Decoder } from '../../squashfs/decoder';

export const TAR_BLOCK = 512;
const MAX_HEADERS = 16 * 2 ** 20;

const TYPES: Record<string, TarMember['type']> = {
  '\0': 'file',
  0: 'file',
  1: 'link',
  2: 'symlink',
  3: 'special',
  4: 'special',
  5: 'directory',
  6: 'special',
  7: 'file',
};
/** GNU's long names, by the field of an extended header that means the same. */
const LONG_NAMES: Record<string, string> = { L: 'path', K: 'linkpath' };

/** Its texts are byte strings. */
export interface TarMember {
  /** `link` is a hard link, and `special` a device or pipe. */
  type: 'file' | 'directory' | 'symlink' | 'link' | 'special';
  name: string;
  target: string;
  mode: number;
  uid: number;
  gid: number;
  user: string;
  group: string;
  start: number;
  size: number;
}

export function showName(name: string): string {
  return JSON.stringify(fromBytes(name).slice(0, 200));
}

function damaged(fault: string): RopkgError {
  return new RopkgError('damaged', `its archive is damaged: ${fault}`);
}

function text(block: Buffer, start: number, length: number): string {
  const end = block.indexOf(0, start);
  return block.toString('latin1', start, end < 0 ? start + length : Math.min(end, start + length));
}

/** In octal, or after a byte of 128 in binary. NaN if it is neither. */
function number(block: Buffer, start: number, length: number): number {
  if (block[start] === 0x80)
    return block.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte, 0);
  const digits = /^ *([0-7]*) *$/.exec(text(block, start, length))?.[1];
  return digits === undefined ? Number.NaN : Number.parseInt(digits || '0', 8);
}

function checksum(block: Buffer): number {
  let sum = 8 * 32;
  for (let at = 0; at < TAR_BLOCK; at++) if (at < 148 || at >= 156) sum += block[at] ?? 0;
  return sum;
}

export function isTarHeader(block: Buffer): boolean {
  return checksum(block) === number(block, 148, 8);
}

function readExtended(body: string, fields: Map<string, string>): void {
  for (let at = 0; at < body.length; ) {
    const [head = '', length = '', key = ''] = /^(\d+) ([^=]*)=/.exec(body.slice(at, at + 1024)) ?? [];
    if (Number(length) <= head.length || body[at + Number(length) - 1] !== '\n')
      throw damaged('an extended header cannot be read');
    if (key.startsWith('GNU.sparse.')) throw damaged('it holds a sparse file, which dpkg cannot install either');
    fields.set(key, body.slice(at + head.length, at + Number(length) - 1));
    at += Number(length);
  }
}

function toMember(block: Buffer, fields: Map<string, string>, start: number): TarMember {
  const prefix = block.toString('latin1', 257, 263) === 'ustar\0' ? text(block, 345, 155) : '';
  const name = fields.get('path') ?? (prefix && `${prefix}/`) + text(block, 0, 100);
  const numeric = (key: string, at: number, length: number): number =>
    fields.has(key) ? Number(/^\d+$/.exec(fields.get(key) ?? '')?.[0]) : number(block, at, length);
  const flag = block.toString('latin1', 156, 157);
  const size = numeric('size', 124, 12);
  const type = TYPES[flag] === 'file' && name.endsWith('/') ? 'directory' : TYPES[flag];
  if (!Number.isSafeInteger(size)) throw damaged(`${showName(name)} has no valid size`);
  if (!type) throw damaged(`${showName(name)} has the unknown type ${showName(flag)}`);
  return {
    type,
    name,
    target: fields.get('linkpath') ?? text(block, 157, 100),
    mode: number(block, 100, 8) || 0,
    uid: numeric('uid', 108, 8) || 0,
    gid: numeric('gid', 116, 8) || 0,
    user: fields.get('uname') ?? text(block, 265, 32),
    group: fields.get('gname') ?? text(block, 297, 32),
    start,
    size: type === 'file' ? size : 0,
  };
}

/** `take` is called before a member's content is decompressed, so it can refuse one that is too large. */
export async function readTar(tar: Decoder, take: (member: TarMember) => void): Promise<void> {
  const fields = new Map<string, string>();
  const tooLong = (): RopkgError => new RopkgError('too-large', 'its archive holds a header of over 16 MiB');
  let at = 0;
  let lastEnd = 0;
  while (tar.size >= at + TAR_BLOCK || (await tar.reach(at + TAR_BLOCK))) {
    const block = tar.read(at, TAR_BLOCK);
    if (block[0] === 0 && !block.some(Boolean)) {
      // Only at its end does a compressed stream show that it is whole.
      if (await tar.reach(at + MAX_HEADERS)) throw tooLong();
      return;
    }
    if (!isTarHeader(block)) throw damaged('a header has a wrong checksum');
    at += TAR_BLOCK;
    const flag = block.toString('latin1', 156, 157);
    if (!'LKxg'.includes(flag)) {
      const member = toMember(block, fields, at);
      take(member);
      fields.clear();
      at += Math.ceil(member.size / TAR_BLOCK) * TAR_BLOCK;
      lastEnd = at;
      continue;
    }
    const size = number(block, 124, 12);
    if (Number.isNaN(size)) throw damaged('an extended header has no valid size');
    if (at + size - lastEnd > MAX_HEADERS) throw tooLong();
    if (!(await tar.reach(at + size))) throw damaged('unexpected end of file');
    const body = tar.read(at, size);
    const key = LONG_NAMES[flag];
    if (key) fields.set(key, text(body, 0, size));
    else if (flag === 'x') readExtended(body.toString('latin1'), fields);
    at += Math.ceil(size / TAR_BLOCK) * TAR_BLOCK;
  }
  if (tar.size !== at || at !== lastEnd) throw damaged('unexpected end of file');
}
