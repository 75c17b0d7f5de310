import { closeSync, constants, openSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { RopkgError } from '../base/errors';
import { type Piece, piecesOf, type Source, sizeOf } from '../base/fs/pieces';
import { checked } from '../base/native';
import { compareText, fromBytes } from '../base/text/text';
import { addon } from './addon';
import { BLOCK_LEVEL } from './codecs';
import { StoredFile } from './stored-files';

export type ImageEntry =
  { kind: 'directory' } | { kind: 'file'; executable: boolean; source: Source } | { kind: 'symlink'; target: string };

/**
 * Every time in an image: 1980-01-02. Zero means "unknown" to some programs, and ZIP files, such as Python's wheels,
 * cannot hold a time before 1980 in any zone.
 */
export const IMAGE_TIME = 315619200;
/** The same in ISO 8601. It is the one date that a container has for everything, so that it is reproducible. */
export const IMAGE_DATE: string = new Date(IMAGE_TIME * 1000).toISOString().replace('.000', '');
/** A folder that joins several images gets a time of its own, which is less than this many seconds later. */
export const JOINED_TIMES = 100_000_000;

/** docs/performance.md gives the reasons for these. */
const SETTINGS = { blockSize: 64 * 1024, level: BLOCK_LEVEL };
/**
 * zstd's levels. Only blocks of the `usual` one can be repacked into compact forms. `quick` takes a third of the time,
 * and a `draft` is for an image that is used once.
 */
const LEVELS = { usual: SETTINGS.level, quick: 3, draft: 1 };
export type Compression = keyof typeof LEVELS;
/** Raise this with any change to the order or the layout of an image. */
const LAYOUT = 2;
const MAX_NAME = 255;
/** Less than this is not worth another thread. */
const BYTES_PER_THREAD = 2 ** 20;
/** In place of a piece's file; see native/writer.c. */
const IN_BYTES = -1;
const ZEROS = -2;
const PIECE_FIELDS = 6;
const NO_BLOCK = { position: 0, word: 0 };

/** native/writer.c explains the numbers. */
interface Node {
  name: string;
  entry: ImageEntry;
  children: Node[];
  parent?: Node;
  index: number;
}

function checkPrintable(path: string, name: string, entry: ImageEntry): void {
  if (name.length <= MAX_NAME && !/[\n\r\0]/.test(entry.kind === 'symlink' ? name + entry.target : name)) return;
  throw new RopkgError(
    'invalid',
    `the path ${JSON.stringify(fromBytes(path))} has a line break or a name of over ${MAX_NAME} bytes`,
  );
}

/** Folders that are not among the entries are added. Returns the root. */
function toTree(entries: Iterable<[string, ImageEntry]>): Node {
  const root: Node = { name: '', entry: { kind: 'directory' }, children: [], index: 0 };
  const nodes = new Map([['', root]]);
  const add = (path: string, entry: ImageEntry): Node => {
    const slash = path.lastIndexOf('/');
    const folder = path.slice(0, Math.max(slash, 0));
    const name = path.slice(slash + 1);
    checkPrintable(path, name, entry);
    const parent = nodes.get(folder) ?? add(folder, { kind: 'directory' });
    if (parent.entry.kind !== 'directory')
      throw new RopkgError('invalid', `${fromBytes(path)} lies beneath a ${parent.entry.kind}`);
    const node: Node = { name, entry, children: [], parent, index: 0 };
    parent.children.push(node);
    nodes.set(path, node);
    return node;
  };
  // A folder sorts before what it holds.
  for (const [path, entry] of [...new Map(entries)].sort(([a], [b]) => compareText(a, b)))
    if (path !== '') add(path, entry);
  return root;
}

/** The entries of a folder lie side by side, after all that is beneath them. */
function inWritingOrder(root: Node): Node[] {
  const order: Node[] = [];
  const visit = ({ children }: Node): void => {
    children.sort((a, b) => compareText(a.name, b.name));
    for (const child of children) visit(child);
    for (const child of children) child.index = order.push(child) - 1;
  };
  visit(root);
  root.index = order.push(root) - 1;
  return order;
}

/** What `ImageReader.walk` would find in the image of these entries, in its order. */
export function asWalked(entries: Iterable<[string, ImageEntry]>): Map<string, ImageEntry> {
  const walked = new Map<string, ImageEntry>();
  const folders = [{ prefix: '', node: toTree(entries) }];
  for (let next = folders.pop(); next; next = folders.pop()) {
    for (const node of next.node.children.sort((a, b) => compareText(a.name, b.name))) {
      if (node.entry.kind === 'directory') folders.push({ prefix: `${next.prefix}${node.name}/`, node });
      walked.set(next.prefix + node.name, node.entry);
    }
  }
  return walked;
}

class Tables {
  /** Of the contents that must be compressed. */
  size = 0;
  readonly #nodes: number[] = [];
  readonly #pieces: number[] = [];
  readonly #bytes: Buffer[] = [];
  #length = 0;
  readonly #files = new Map<string, number>();
  readonly #twins = new Map<Source, number>();

  add({ name, entry, children, parent, index }: Node): void {
    const row = (mode: number, first: number, count: number, twin = index, size = 0): void => {
      const nameAt = this.#store(Buffer.from(`${name}\0`, 'latin1'));
      this.#nodes.push(mode, nameAt, parent?.index ?? index + 1, first, count, twin, size);
    };
    if (entry.kind === 'directory') row(constants.S_IFDIR | 0o755, children[0]?.index ?? 0, children.length);
    else if (entry.kind === 'symlink')
      row(constants.S_IFLNK | 0o777, this.#store(Buffer.from(entry.target, 'latin1')), entry.target.length);
    else {
      const twin = this.#twins.get(entry.source) ?? index;
      this.#twins.set(entry.source, twin);
      const pieces = twin === index ? piecesOf(entry.source) : [];
      const mode = constants.S_IFREG | (entry.executable ? 0o755 : 0o644);
      const first = this.#pieces.length / PIECE_FIELDS;
      for (const piece of pieces) this.#addPiece(piece);
      row(mode, first, this.#pieces.length / PIECE_FIELDS - first, twin, sizeOf(pieces));
    }
  }

  finish(): [nodes: Float64Array, pieces: Float64Array, bytes: Buffer] {
    return [new Float64Array(this.#nodes), new Float64Array(this.#pieces), Buffer.concat(this.#bytes)];
  }

  #addPiece(piece: Piece): void {
    const add = (file: number, start: number, size: number, block = NO_BLOCK, isShared = false): void => {
      this.#pieces.push(file, start, size, block.position, block.word, Number(isShared));
    };
    if (Buffer.isBuffer(piece)) add(IN_BYTES, this.#store(piece), piece.length);
    else if (piece.file instanceof StoredFile) {
      const image = this.#storePath(piece.file.image.path);
      for (const { block, isShared, start, size } of piece.file.parts(piece.start, piece.size))
        add(block ? image : ZEROS, start, size, block, isShared);
      return;
    } else if (typeof piece.file === 'object') throw new Error('the writer cannot read this kind of piece');
    else add(piece.file === undefined ? ZEROS : this.#storePath(piece.file), piece.start, piece.size);
    this.size += sizeOf([piece]);
  }

  #store(bytes: Buffer): number {
    this.#bytes.push(bytes);
    this.#length += bytes.length;
    return this.#length - bytes.length;
  }

  #storePath(file: string): number {
    const at = this.#files.get(file) ?? this.#store(Buffer.from(`${file}\0`));
    this.#files.set(file, at);
    return at;
  }
}

/**
 * Writes a zstd image whose bytes depend on the arguments and `writerVersion` alone. Paths are byte
 * strings with no leading slash. A `StoredFile` among the pieces must be from an image with the same compression and version.
 */
export async function writeImage(
  entries: Iterable<[string, ImageEntry]>,
  output: string,
  compression: Compression = 'usual',
  time: number = IMAGE_TIME,
): Promise<void> {
  const tables = new Tables();
  for (const node of inWritingOrder(toTree(entries))) tables.add(node);
  const threads = Math.min(availableParallelism(), 1 + Math.floor(tables.size / BYTES_PER_THREAD));
  const fd = openSync(output, 'w+', 0o644);
  try {
    const level = LEVELS[compression];
    const result = await addon().writeImage(fd, [SETTINGS.blockSize, level, time, threads], tables.finish());
    checked(result, 'write', output);
  } finally {
    closeSync(fd);
  }
}

/** All that decides an image's bytes besides its entries. It goes into tags, so that one name never has two digests. */
export function writerVersion(): string {
  return `layout ${LAYOUT} zstd ${addon().zstdVersion()} ${JSON.stringify(SETTINGS)}`;
}
