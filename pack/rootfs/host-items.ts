/** Reads this machine's files as items of a tree, and writes a tree out as real files. */
import {
  chmodSync,
  closeSync,
  createReadStream,
  lchownSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { RopkgError } from '../../base/errors';
import { readAt, withFile } from '../../base/fs/files';
import { sha256OfFdNow } from '../../base/hash';
import { bytesContent, directory, type FileContent, type Item, symlink } from './file-tree';

const SET_ID = 0o6000;

const toPath = (bytes: string): Buffer => Buffer.from(bytes, 'latin1');

/** A file up to this size is read once, and kept in memory, until that holds `KEPT_IN_ALL`. */
const SMALL = 256 * 1024;
const KEPT_IN_ALL = 64 * 2 ** 20;

function contentOnDisk(path: Buffer, size: number): FileContent {
  const read = (): AsyncIterable<Buffer> | Buffer[] =>
    size <= SMALL ? [readFileSync(path)] : createReadStream(path, { highWaterMark: 2 ** 20 });
  return { size, identity: withFile(path, 'r', sha256OfFdNow), read };
}

/**
 * `top` and all below it that is not skipped, by their paths relative to it, each with a leading slash. A file's
 * identity is its SHA-256.
 */
export function readItems(top: string, isSkipped: (below: string) => boolean): [string, Item][] {
  const items: [string, Item][] = [];
  let kept = 0;
  const contentOf = (path: Buffer, size: number): FileContent => {
    if (size > SMALL || kept > KEPT_IN_ALL) return contentOnDisk(path, size);
    kept += size;
    return bytesContent(withFile(path, 'r', (fd) => readAt(fd, 0, size)));
  };
  const visit = (below: string): void => {
    if (isSkipped(below)) return;
    const path = toPath(top + below);
    const stats = (below ? lstatSync : statSync)(path);
    const mode = stats.mode & 0o7777;
    if (stats.isSymbolicLink()) items.push([below, symlink(readlinkSync(path, 'latin1'))]);
    else if (stats.isFile())
      items.push([below, { kind: 'file', mode, uid: 0, gid: 0, content: contentOf(path, stats.size) }]);
    else if (stats.isDirectory()) {
      items.push([below, directory({ mode })]);
      for (const name of readdirSync(path, 'latin1').sort()) visit(`${below}/${name}`);
    } else throw new RopkgError('invalid', `${path} is no file, folder or symlink`, { hint: 'name it in `exclude`.' });
  };
  visit('');
  return items;
}

async function writeFile(path: Buffer, content: FileContent): Promise<void> {
  const fd = openSync(path, 'wx', 0o600);
  try {
    for await (const bytes of content.read()) writeFileSync(fd, bytes);
  } finally {
    closeSync(fd);
  }
}

/** Parents come first, and may exist. Only the superuser's files get their owners, and with those their set-ID bits. */
export async function writeItems(top: string, items: [string, Item][]): Promise<void> {
  const written = new Map<FileContent, Buffer>();
  const isRoot = process.geteuid?.() === 0;
  for (const [path, { kind, target, content }] of items) {
    const place = toPath(top + path);
    const first = content && written.get(content);
    if (kind === 'directory') mkdirSync(place, { recursive: true });
    else if (target) symlinkSync(toPath(target), place);
    else if (first) linkSync(first, place);
    else if (content) await writeFile(place, content).then(() => written.set(content, place));
  }
  // Modes are set last, and from the bottom up, since a folder's mode may forbid writing into it.
  for (const [path, { kind, mode, uid, gid }] of items.toReversed()) {
    if (isRoot && (uid || gid)) lchownSync(toPath(top + path), uid, gid);
    if (kind !== 'symlink') chmodSync(toPath(top + path), isRoot || kind === 'directory' ? mode : mode & ~SET_ID);
  }
}
