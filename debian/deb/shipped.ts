/**
 * Gets a .deb's files back from the image that was made of it. When a library changes, all that depends on it is converted
 * again by the usual steps, but with no download, and the writer takes over each block that stays the same.
 */
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { CANNOT_WRITE, errnoOf, ignoring } from '../../base/errors';
import { makeFolder, removeFile, writeAtomically } from '../../base/fs/files';
import { type Extent, type Piece, piecesOf, readSource, type Source, sizeOf } from '../../base/fs/pieces';
import { PackageTree } from '../../hermetic/tree';
import { type StoredFile, StoredImage } from '../../squashfs/stored-files';
import { type ImageEntry, writerVersion } from '../../squashfs/writer';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { imageNamedIn, shippedFile } from '../../store/shipped';
import { CONVERSION } from '../settings';
import type { Permissions, Unpacked } from './unpack';

/** Of what a conversion has replaced or deleted. A package with more is unpacked from its .deb again. */
const MAX_OWN_BYTES = 16 * 2 ** 20;

/** A count of the record's own next bytes, or a run of the image's file at the same path. */
type Part = number | [start: number, size: number];

/** A folder; a symlink; a hard link to an earlier row; or a file, which with no `parts` is the image's. */
type Row =
  [path: string] | [path: string, { target: string } | { twin: number } | { executable: boolean; parts?: Part[] }];

interface Shipped {
  /** What else decides the meaning of the record, and the bytes of a block. */
  made: string;
  /** Of the image. */
  sha256: string;
  rows: Row[];
  control: [string, string][];
  permissions: [string, Permissions][];
  skipped: string[];
}

/** A package as it was before its conversion began to change it. */
export interface Original extends Omit<Unpacked, 'tree'> {
  entries: Map<string, ImageEntry>;
}

const madeBy = (): string => `1 ${CONVERSION} ${writerVersion()}`;

export function originalOf({ tree, control, permissions, skipped }: Unpacked): Original {
  return {
    entries: new Map(tree.entries),
    control: new Map(control),
    permissions: structuredClone(permissions),
    skipped,
  };
}

/** Says where `edited` has the bytes of `extent`, and keeps those that it has lost. */
function partsOfExtent(extent: Extent, edited: readonly Piece[], keep: (piece: Piece) => number): Part[] {
  const end = extent.start + extent.size;
  const runs: { from: number; to: number; at: number }[] = [];
  let at = 0;
  for (const piece of edited) {
    if (!Buffer.isBuffer(piece) && piece.file === extent.file)
      runs.push({ from: piece.start, to: Math.min(piece.start + piece.size, end), at });
    at += sizeOf([piece]);
  }
  const parts: Part[] = [];
  let done = extent.start;
  for (const run of runs.sort((a, b) => a.from - b.from)) {
    const from = Math.max(run.from, done);
    if (from >= run.to) continue;
    if (from > done) parts.push(keep({ ...extent, start: done, size: from - done }));
    parts.push([run.at + from - run.from, run.to - from]);
    done = run.to;
  }
  if (done < end) parts.push(keep({ ...extent, start: done, size: end - done }));
  return parts;
}

/** `own` has the pieces of the original that are not in the image. */
function toRows({ entries }: Original, converted: PackageTree): { rows: Row[]; own: Piece[] } {
  const rows: Row[] = [];
  const own: Piece[] = [];
  const firstWith = new Map<ImageEntry, number>();
  const keep = (piece: Piece): number => {
    own.push(piece);
    return sizeOf([piece]);
  };
  const partsOf = (source: Source, now: ImageEntry | undefined): Part[] => {
    const edited = now?.kind === 'file' ? piecesOf(now.source) : [];
    return piecesOf(source).flatMap((piece) =>
      Buffer.isBuffer(piece) ? [keep(piece)] : partsOfExtent(piece, edited, keep),
    );
  };
  for (const [path, entry] of entries) {
    const twin = firstWith.get(entry);
    if (twin === undefined) firstWith.set(entry, rows.length);
    const now = converted.entries.get(path);
    if (twin !== undefined) rows.push([path, { twin }]);
    else if (entry.kind === 'directory') rows.push([path]);
    else if (entry.kind === 'symlink') rows.push([path, { target: entry.target }]);
    else if (now?.kind === 'file' && now.source === entry.source) rows.push([path, { executable: entry.executable }]);
    else rows.push([path, { executable: entry.executable, parts: partsOf(entry.source, now) }]);
  }
  return { rows, own };
}

/** `converted` is the tree that the image of `manifest` was written from. */
export function recordShipped(
  root: Root,
  debDigest: string,
  original: Original,
  converted: PackageTree,
  { fullName, sha256 }: Manifest,
): void {
  const { rows, own } = toRows(original, converted);
  if (sizeOf(own) > MAX_OWN_BYTES) return;
  const { control, permissions, skipped } = original;
  const shipped: Shipped = {
    made: madeBy(),
    sha256,
    rows,
    control: [...control],
    permissions: [...permissions],
    skipped,
  };
  const body = readSource([Buffer.from(`${JSON.stringify(shipped)}\n`), ...own]);
  const bytes = Buffer.concat([Buffer.from(`${fullName}\n`), gzipSync(body, { level: 1 })]);
  const path = shippedFile(root, debDigest);
  // The import is whole without it.
  ignoring([...CANNOT_WRITE, 'ENOSPC', 'EDQUOT'], () => {
    makeFolder(dirname(path));
    // Renaming over a file makes ext4 write to the disk at once.
    removeFile(path);
    writeAtomically(path, bytes);
  });
}

/** gzip's checksum shows a record that a power loss has damaged. */
function parseShipped(packed: Buffer): (Shipped & { own: Buffer }) | undefined {
  try {
    const body = gunzipSync(packed);
    const end = body.indexOf('\n');
    return { ...JSON.parse(body.toString('utf8', 0, end)), own: body.subarray(end + 1) };
  } catch (error) {
    if (errnoOf(error)?.startsWith('Z_') || error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function toEntries(rows: Row[], own: Buffer, files: Map<string, StoredFile>): [string, ImageEntry][] {
  let used = 0;
  const entries: [string, ImageEntry][] = [];
  const toEntry = ([path, fields]: Row): ImageEntry => {
    if (!fields) return { kind: 'directory' };
    if ('target' in fields) return { kind: 'symlink', target: fields.target };
    if ('twin' in fields) return (entries[fields.twin] as [string, ImageEntry])[1];
    const file = files.get(path);
    const toPiece = (part: Part): Piece => {
      if (typeof part === 'number') {
        used += part;
        return own.subarray(used - part, used);
      }
      if (!file) throw new Error(`the image lacks ${path}, which its record names`);
      return { file, start: part[0], size: part[1] };
    };
    const parts = fields.parts ?? [[0, file?.size ?? 0]];
    return { kind: 'file', executable: fields.executable, source: parts.map(toPiece) };
  };
  for (const row of rows) entries.push([row[0], toEntry(row)]);
  return entries;
}

/** What `unpack` would give, if the store has a whole image of this .deb. That image is then pinned. */
export async function recoverShipped(
  root: Root,
  pins: Pins,
  debDigest: string,
  folder: string,
): Promise<Unpacked | undefined> {
  const bytes = ignoring(['ENOENT', 'EACCES'], () => readFileSync(shippedFile(root, debDigest)));
  if (!bytes) return undefined;
  const fullName = imageNamedIn(bytes);
  const shipped = parseShipped(bytes.subarray(fullName.length + 1));
  if (shipped?.made !== madeBy()) return undefined;
  pins.add([fullName]);
  const manifest = findWholeManifest(root, fullName);
  if (manifest?.sha256 !== shipped.sha256 || (await findDamageQuickly(root.image(fullName), manifest)))
    return undefined;
  const tree = new PackageTree(folder);
  for (const [path, entry] of toEntries(shipped.rows, shipped.own, new StoredImage(root.image(fullName)).files()))
    tree.entries.set(path, entry);
  return {
    tree,
    control: new Map(shipped.control),
    permissions: new Map(shipped.permissions),
    skipped: shipped.skipped,
  };
}
