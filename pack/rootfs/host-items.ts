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
  readlinkSync,
  type Stats,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { RopkgError } from '../../base/errors';
import { sha256OfFd } from '../../base/hash';
import { fromBytes } from '../../base/text/text';
import { directory, type FileContent, type Item, ROOT_OWNED, symlink } from './file-tree';

const SET_ID = 0o6000;

const toPath = (bytes: string): Buffer => Buffer.from(bytes, 'latin1');

async function contentOf(path: string, { size }: Stats): Promise<FileContent> {
  const fd = openSync(toPath(path), 'r');
  const identity = await sha256OfFd(fd).finally(() => closeSync(fd));
  return { size, identity, read: () => createReadStream(toPath(path), { highWaterMark: 2 ** 20 }) };
}

/** `top` and all below it that is not `skipped`, by their paths relative to it, each with a leading slash. */
export async function* readItems(
  top: string,
  skipped: (hostPath: string) => boolean,
  below = '',
): AsyncGenerator<[string, Item]> {
  const path = top + below;
  if (skipped(path)) return;
  const stats = (below ? lstatSync : statSync)(toPath(path));
  const mode = stats.mode & 0o7777;
  if (stats.isSymbolicLink()) yield [below, symlink(readlinkSync(toPath(path), 'latin1'))];
  else if (stats.isFile()) yield [below, { kind: 'file', mode, ...ROOT_OWNED, content: await contentOf(path, stats) }];
  else if (!stats.isDirectory()) throw new RopkgError('invalid', `${fromBytes(path)} is no file, folder or symlink`);
  else {
    yield [below, directory({ mode })];
    for (const name of readdirSync(toPath(path), 'latin1').sort()) yield* readItems(top, skipped, `${below}/${name}`);
  }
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
