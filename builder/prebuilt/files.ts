/** Lists the files of a folder, an archive or a single program. Nothing is written under a name that an archive gives. */
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, openSync, readlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { readInChunks } from '../../base/fs/pieces';
import { sha256 } from '../../base/hash';
import { compareText, toBytes } from '../../base/text/text';
import { decompress } from '../../debian/archive/compression';
import { readTar, showName, type TarMember } from '../../debian/deb/tar';
import { type Codec, Decoder } from '../../squashfs/decoder';
import type { ImageEntry } from '../../squashfs/writer';
import { archiveKind, compressionOf, MAX_UNPACKED, writeAsTar } from '../recipe/source/archive';
import { sourceFiles } from '../recipe/source-files';

export const MAX_ENTRIES = 1_000_000;
const MAX_PATH = 4096;

export class TreeFiles {
  /** By path from the top, as a byte string. A link's target is as it was written. */
  readonly entries = new Map<string, ImageEntry>();
  /** Devices, pipes and sockets, which an image cannot hold. */
  readonly special: string[] = [];
  /** It is one file that came in no archive or folder, so its name says nothing. */
  isLone = false;
  #count = 0;
  #bytes = 0;

  /** `entry` is undefined for a special file. */
  add(name: string, entry: ImageEntry | undefined, size = 0): void {
    this.#bytes += size;
    if (++this.#count > MAX_ENTRIES || this.#bytes > MAX_UNPACKED)
      throw new RopkgError('too-large', 'it holds over a million files or 32 GiB');
    const path = innerPath(name);
    if (path === '') return;
    if (!entry) return void this.special.push(path);
    const old = this.entries.get(path);
    if (old && (old.kind === 'directory') !== (entry.kind === 'directory'))
      throw new RopkgError('invalid', `it holds ${showName(path)} both as a ${old.kind} and as a ${entry.kind}`);
    this.entries.set(path, entry);
  }
}

function innerPath(name: string): string {
  if (name.length > MAX_PATH) throw new RopkgError('too-large', `it holds a path of over ${MAX_PATH} bytes`);
  if (name.startsWith('/') || name.split('/').includes('..'))
    throw new RopkgError('invalid', `its entry ${showName(name)} leads out of its folder`);
  return posix.resolve('/', name).slice(1);
}

export function readFolder(folder: string): TreeFiles {
  const files = new TreeFiles();
  for (const { path, below, stats } of sourceFiles(folder, () => true)) {
    const name = toBytes(below);
    if (stats.isFile()) {
      const source = [{ file: path, start: 0, size: stats.size }];
      files.add(name, { kind: 'file', source, executable: (stats.mode & 0o100) !== 0 }, stats.size);
    } else if (stats.isSymbolicLink()) files.add(name, { kind: 'symlink', target: readlinkSync(path, 'latin1') });
    // Empty folders do not count, since a git checkout of the same files lacks them.
    else if (!stats.isDirectory()) files.add(name, undefined);
  }
  return files;
}

/** Of names, contents, link targets and whether a file may be run. */
export function digestOfFiles({ entries, special }: TreeFiles): string {
  const rows = [...entries].sort(([a], [b]) => compareText(a, b));
  const described = rows.map(([path, entry]) => {
    if (entry.kind !== 'file') return [path, entry];
    const hash = createHash('sha256');
    for (const chunk of readInChunks(entry.source)) hash.update(chunk);
    return [path, entry.executable, hash.digest('hex')];
  });
  return sha256(JSON.stringify([described, special]));
}

function toEntry(
  { type, mode, start, size, target }: TarMember,
  tar: string,
  files: TreeFiles,
): ImageEntry | undefined {
  if (type === 'file') return { kind: 'file', source: [{ file: tar, start, size }], executable: (mode & 0o111) !== 0 };
  if (type === 'directory') return { kind: 'directory' };
  if (type === 'symlink') return { kind: 'symlink', target };
  if (type === 'special') return undefined;
  const other = files.entries.get(innerPath(target));
  if (other && other.kind !== 'directory') return other;
  throw new RopkgError('invalid', `it holds a hard link to ${showName(target)}, which is not one of its files`);
}

async function readArchive(path: string, codec: Codec, workspace: string): Promise<TreeFiles> {
  const files = new TreeFiles();
  const tar = join(workspace, 'unpacked.tar');
  const fd = openSync(path, 'r');
  const decoder = new Decoder(codec, { fd, start: 0, size: fstatSync(fd).size }, tar);
  try {
    await readTar(decoder, (member) => files.add(member.name, toEntry(member, tar, files), member.size));
  } finally {
    decoder.close();
    closeSync(fd);
  }
  return files;
}

function loneFile(source: string): TreeFiles {
  const files = new TreeFiles();
  files.isLone = true;
  files.add('program', { kind: 'file', source, executable: true });
  return files;
}

/** The tree in which a lone program is the command `name`. */
export function asLoneProgram({ entries }: TreeFiles, name: string): TreeFiles {
  const named = new TreeFiles();
  for (const entry of entries.values()) named.add(`bin/${toBytes(name)}`, entry);
  return named;
}

/** An archive, or one program that may be compressed. `name` is the file's own. */
export async function readPacked(path: string, name: string, workspace: string): Promise<TreeFiles> {
  const kind = await archiveKind(path, name, 'check where it came from.');
  const compression = kind ?? compressionOf(path);
  const converted = join(workspace, 'converted');
  if (compression === undefined) return loneFile(path);
  if (compression === '.lz' || compression === '.Z')
    throw new RopkgError('invalid', `it is compressed as ${compression}`, { hint: 'unpack it, and give the folder.' });
  if (compression === '.zip') {
    await writeAsTar(path, name, compression, converted);
    return readArchive(converted, '', workspace);
  }
  if (kind !== undefined) return readArchive(path, compression, workspace);
  await decompress(path, compression, converted, MAX_UNPACKED);
  return loneFile(converted);
}
