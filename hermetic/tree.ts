import { dirname, posix } from 'node:path';
import { type Elf, readElf } from '../base/elf/read';
import { RopkgError } from '../base/errors';
import { makeFolder, removeFile, removeTree } from '../base/fs/files';
import { readSource, type Source } from '../base/fs/pieces';
import { fromBytes } from '../base/text/text';
import type { ImageEntry } from '../squashfs/writer';
import type { Member } from './closure';

export type FileEntry = Extract<ImageEntry, { kind: 'file' }>;

/**
 * A package's files on their way into an image. Their names exist only here; their contents lie in memory, or in numbered
 * files in one folder. So no name in an archive can make anything be written elsewhere.
 */
export class PackageTree {
  /** By path in the image, as a byte string. Until `resolveLinks`, a symlink's target is an absolute system path. */
  readonly entries = new Map<string, ImageEntry>();
  /** Made only when it is needed: deleting a folder can wait for the disk. */
  readonly #folder: string;
  readonly #elfFiles = new Map<Source, Elf | undefined>();
  #count = 0;
  #scratchTrees = 0;

  constructor(folder: string) {
    makeFolder(dirname(folder));
    this.#folder = folder;
  }

  /** Where the archive that the files come from may be unpacked to. */
  get archivePath(): string {
    return `${this.#folder}.tar`;
  }

  get imagePath(): string {
    return `${this.#folder}.squashfs`;
  }

  /** A name for a new file's content, or for a folder to work in. */
  newSource(): string {
    if (this.#count === 0) makeFolder(this.#folder);
    return `${this.#folder}/${this.#count++}`;
  }

  /** A tree for files that may be copied into this one. */
  scratchTree(): PackageTree {
    return new PackageTree(`${this.#folder}-${this.#scratchTrees++}`);
  }

  /** Deletes the contents. */
  remove(): void {
    removeFile(this.archivePath);
    if (this.#count > 0) removeTree(this.#folder);
  }

  /** Adds the folders above it too. */
  set(path: string, entry: ImageEntry): void {
    const parent = posix.dirname(path);
    const above = this.entries.get(parent);
    if (above && above.kind !== 'directory') {
      throw new RopkgError('invalid', `${fromBytes(path)} lies beneath ${fromBytes(parent)}, which is a ${above.kind}`);
    }
    if (!above && parent !== '.') this.set(parent, { kind: 'directory' });
    this.entries.set(path, entry);
  }

  write(path: string, content: Uint8Array | string, executable = false): void {
    const bytes = typeof content === 'string' ? Buffer.from(content, 'latin1') : Buffer.from(content);
    this.set(path, { kind: 'file', executable, source: [bytes] });
  }

  read(entry: FileEntry): Buffer {
    return readSource(entry.source);
  }

  /** Several steps ask this of each file. Pieces never change, but a whole file on disk may. */
  elfOf(source: Source): Elf | undefined {
    if (typeof source === 'string') return readElf(source);
    if (!this.#elfFiles.has(source)) this.#elfFiles.set(source, readElf(source));
    return this.#elfFiles.get(source);
  }

  /** The tree as a part of a closure. It follows later changes. */
  asMember(fullName: string, entries: ReadonlyMap<string, ImageEntry> = this.entries): Member {
    const read = (path: string): Buffer => {
      const entry = entries.get(path);
      if (entry?.kind !== 'file') throw new Error(`${fromBytes(path)} is no file of the package`);
      return this.read(entry);
    };
    return { fullName, entries, read };
  }

  /** The same, as it is now. */
  snapshot(fullName: string): Member {
    return this.asMember(fullName, new Map(this.entries));
  }

  *files(): Generator<[string, FileEntry]> {
    for (const [path, entry] of this.entries) if (entry.kind === 'file') yield [path, entry];
  }
}
