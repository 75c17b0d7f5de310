/** Writes tar files whose bytes depend on the entries alone. Libraries take names for UTF-8, which a package's need not be. */
import { RopkgError } from '../../base/errors';
import { fromBytes } from '../../base/text/text';
import { IMAGE_TIME } from '../../squashfs/writer';
import { CAPABILITY_XATTR, encodeCapabilities } from '../../store/capabilities';
import type { FileContent, Item } from '../rootfs/file-tree';

const BLOCK = 512;
const MAX_NAME = 100;
/** The largest numbers that fit a header's fields: seven octal digits for an id, and eleven for a size. */
const MAX_ID = 8 ** 7 - 1;
const MAX_SIZE = 8 ** 11 - 1;
const TYPES = { file: '0', link: '1', symlink: '2', directory: '5', extension: 'x' } as const;

interface Header extends Pick<Item, 'mode' | 'uid' | 'gid' | 'capabilities'> {
  type: keyof typeof TYPES;
  path: string;
  linkpath: string;
  size: number;
}

function padding(size: number): Buffer {
  return Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}

function block({ type, path, linkpath, size, mode, uid, gid }: Header): Buffer {
  const bytes = Buffer.alloc(BLOCK);
  const octal = (value: number, at: number, digits: number): number =>
    bytes.write((value < 8 ** digits ? value : 0).toString(8).padStart(digits, '0'), at);
  bytes.write(path, 0, MAX_NAME, 'latin1');
  octal(mode, 100, 7);
  octal(uid, 108, 7);
  octal(gid, 116, 7);
  octal(size, 124, 11);
  octal(IMAGE_TIME, 136, 11);
  bytes.write(`        ${TYPES[type]}`, 148);
  bytes.write(linkpath, 157, MAX_NAME, 'latin1');
  bytes.write('ustar\x0000', 257);
  let sum = 0;
  for (const byte of bytes.subarray(0, BLOCK)) sum += byte;
  bytes.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return bytes;
}

/** A record of a pax header starts with its own length. */
function paxRecord(key: string, value: string | number): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function encode(header: Header): Buffer[] {
  const tooLong = [
    ...(['path', 'linkpath'] as const).filter((key) => header[key].length > MAX_NAME),
    ...(['uid', 'gid'] as const).filter((key) => header[key] > MAX_ID),
    ...(header.size > MAX_SIZE ? (['size'] as const) : []),
  ];
  const xattr = header.capabilities && encodeCapabilities(header.capabilities);
  if (tooLong.length === 0 && !xattr) return [block(header)];
  const lines = tooLong.map((key) => paxRecord(key, header[key]));
  if (xattr) lines.push(paxRecord(`SCHILY.xattr.${CAPABILITY_XATTR}`, xattr));
  const records = Buffer.from(lines.join(''), 'latin1');
  const extension = { type: 'extension', path: 'pax', linkpath: '', mode: 0o644, uid: 0, gid: 0 } as const;
  return [block({ ...extension, size: records.length }), records, padding(records.length), block(header)];
}

/** Paths are absolute, and parents come first. `prefix` takes the place of the leading slash. */
export async function* tarOf(items: Iterable<[string, Item]>, prefix: string): AsyncGenerator<Buffer> {
  const firstNames = new Map<FileContent, string>();
  for (const [absolute, { kind, mode, uid, gid, capabilities, target = '', content }] of items) {
    const path = prefix + absolute.slice(1) + (kind === 'directory' ? '/' : '');
    const first = content && firstNames.get(content);
    const size = first ? 0 : (content?.size ?? 0);
    // A hard link repeats the capabilities, since an engine sets the owner again for it, and that clears them.
    yield* encode({ type: first ? 'link' : kind, path, linkpath: first ?? target, size, mode, uid, gid, capabilities });
    if (!content || first) continue;
    firstNames.set(content, path);
    let count = 0;
    for await (const bytes of content.read()) {
      count += bytes.length;
      yield bytes;
    }
    if (count !== size)
      throw new RopkgError('conflict', `the source of ${fromBytes(absolute)} changed while it was read`);
    yield padding(size);
  }
  yield Buffer.alloc(2 * BLOCK);
}
