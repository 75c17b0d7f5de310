/** Reads a .deb into a tree, with /bin, /sbin and /lib merged into /usr. dpkg-deb decompresses it. */
import { closeSync, openSync } from 'node:fs';
import { posix } from 'node:path';
import { extract, type Headers } from 'tar-stream';
import { explain, messageOf, RopkgError } from '../../base/errors';
import { writeFully } from '../../base/files';
import { fromBytes, toBytes } from '../../base/text';
import { startTool } from '../../base/tools';
import type { ImageEntry } from '../../squashfs/writer';
import { toImagePath } from '../../store/layout';
import { PackageTree } from '../hermetic/tree';

/** Debian's largest packages have about 110,000 files and 6 GB. */
const LIMITS = {
  entries: 1_000_000,
  bytes: 64 * 2 ** 30,
  path: 4096,
  controlBytes: 256 * 2 ** 20,
  headerBytes: 16 * 2 ** 20,
};

const TAR_BLOCK = 512;

/** An owner or mode that an image, whose files are all root's and readable by all, does not keep. */
export interface Permissions {
  mode: number;
  user: string;
  group: string;
}

export interface Unpacked {
  tree: PackageTree;
  /** Maintainer scripts, triggers and the like, as byte strings, by name. */
  control: Map<string, string>;
  /** By image path. */
  permissions: Map<string, Permissions>;
  /** Devices and pipes, which a mount with `nodev` could not serve. */
  skipped: string[];
}

type Header = Headers & { pax?: Record<string, string> | null };

function show(name: string): string {
  return JSON.stringify(fromBytes(name).slice(0, 200));
}

/** tar-stream would wait for ever for a body whose size is negative or no number. */
function bodySize({ name, type, size = 0 }: Header): number {
  if (Number.isSafeInteger(size) && size >= 0) return type === 'directory' ? 0 : size;
  throw new RopkgError('damaged', `its archive is damaged: ${show(name)} has no valid size`);
}

async function readTar(
  file: string,
  part: string,
  take: (header: Header, body: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const running = startTool('dpkg-deb', [part, file]);
  const tar = extract({ filenameEncoding: 'latin1', allowUnknownFormat: true });
  let fault: unknown;
  // tar-stream holds an extended header in memory, however long it is.
  let allowance = LIMITS.headerBytes;
  running.stdout.pipe(tar);
  running.stdout.on('data', (chunk: Buffer) => {
    allowance -= chunk.length;
    if (allowance < 0) tar.destroy(new RopkgError('too-large', 'its archive holds a header of over 16 MiB'));
  });
  try {
    for await (const entry of tar) {
      allowance = LIMITS.headerBytes + bodySize(entry.header);
      await take(entry.header, entry);
      entry.resume();
    }
  } catch (error) {
    fault =
      explain(error) ?? new RopkgError('damaged', `its archive is damaged: ${messageOf(error)}`, { cause: error });
    running.stdout.destroy();
    if (explain(error)) throw error;
  }
  await running.finished.catch((error: unknown) => {
    throw error instanceof RopkgError && error.code === 'tool-failed'
      ? new RopkgError('damaged', error.message, { cause: error })
      : error;
  });
  if (fault) throw fault;
}

function nameOf(header: Header, field: 'name' | 'linkname'): string {
  const extended = header.pax?.[field === 'name' ? 'path' : 'linkpath'];
  const name = extended === undefined ? (header[field] ?? '') : toBytes(extended);
  if (name.includes('\0'))
    throw new RopkgError('invalid', `its archive holds the path ${show(name)}, which has a zero byte in it`);
  return name;
}

function toPath(name: string): string {
  const shown = show(name);
  if (name.split('/').includes('..'))
    throw new RopkgError('invalid', `its archive holds the path ${shown}, which has ".." in it`);
  if (name.length > LIMITS.path)
    throw new RopkgError('too-large', `its archive holds a path of over ${LIMITS.path} bytes, ${shown}`);
  return posix.resolve('/', name);
}

async function save(body: AsyncIterable<Buffer>, source: string): Promise<void> {
  const fd = openSync(source, 'w');
  try {
    let position = 0;
    for await (const chunk of body) {
      writeFully(fd, chunk, position);
      position += chunk.length;
    }
  } finally {
    closeSync(fd);
  }
}

async function toEntry(
  tree: PackageTree,
  systemPath: string,
  header: Header,
  body: AsyncIterable<Buffer>,
): Promise<ImageEntry | undefined> {
  const target = nameOf(header, 'linkname');
  if (header.type === 'directory') return { kind: 'directory' };
  if (header.type === 'symlink') return { kind: 'symlink', target: posix.resolve(posix.dirname(systemPath), target) };
  if (header.type === 'link') {
    const other = tree.entries.get(toImagePath(toPath(target)));
    if (other && other.kind !== 'directory') return other;
    throw new RopkgError(
      'invalid',
      `its archive holds a hard link to ${fromBytes(target)}, which is not one of its files`,
    );
  }
  if (header.type !== 'file' && header.type !== 'contiguous-file') return undefined;
  const source = tree.newSource();
  await save(body, source);
  return { kind: 'file', source, executable: ((header.mode ?? 0) & 0o111) !== 0 };
}

function unusualPermissions({ mode = 0, uname, gname, uid = 0, gid = 0, type }: Header): Permissions | undefined {
  const permissions = {
    mode: mode & 0o7777,
    user: uid ? uname || String(uid) : 'root',
    group: gid ? gname || String(gid) : 'root',
  };
  const usual = type === 'symlink' || (uid === 0 && gid === 0 && (mode & 0o7026) === 0o004);
  return usual ? undefined : permissions;
}

export async function readControlFiles(file: string): Promise<Map<string, string>> {
  const control = new Map<string, string>();
  let bytes = 0;
  await readTar(file, '--ctrl-tarfile', async (header, body) => {
    bytes += TAR_BLOCK + header.name.length + (header.size ?? 0);
    if (bytes > LIMITS.controlBytes) throw new RopkgError('too-large', 'its control files hold over 256 MiB');
    const name = posix.basename(header.name);
    if (header.type !== 'file' || ['md5sums', 'symbols'].includes(name)) return;
    let text = '';
    for await (const chunk of body) text += chunk.toString('latin1');
    control.set(name, text);
  });
  return control;
}

export async function unpack(file: string, folder: string): Promise<Unpacked> {
  const unpacked: Unpacked = {
    tree: new PackageTree(folder),
    control: await readControlFiles(file),
    permissions: new Map(),
    skipped: [],
  };
  const { tree } = unpacked;
  let [entries, bytes] = [0, 0];
  await readTar(file, '--fsys-tarfile', async (header, body) => {
    bytes += header.size ?? 0;
    if (++entries > LIMITS.entries || bytes > LIMITS.bytes)
      throw new RopkgError('too-large', 'it holds over a million files or 64 GiB');
    const systemPath = toPath(nameOf(header, 'name'));
    const path = toImagePath(systemPath);
    const entry = systemPath === '/' ? null : await toEntry(tree, systemPath, header, body);
    if (entry === undefined) unpacked.skipped.push(systemPath);
    // A link such as /bin/a -> /usr/bin/a has become its own target.
    if (!entry || (entry.kind === 'symlink' && toImagePath(entry.target) === path)) return;
    const old = tree.entries.get(path);
    if (old && (old.kind === 'directory') !== (entry.kind === 'directory')) {
      throw new RopkgError(
        'invalid',
        `its archive holds ${fromBytes(systemPath)} both as a ${old.kind} and as a ${entry.kind}`,
      );
    }
    tree.set(path, entry);
    const permissions = unusualPermissions(header);
    if (permissions) unpacked.permissions.set(path, permissions);
  });
  return unpacked;
}
