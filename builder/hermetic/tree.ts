import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { makeFolder } from '../../base/files';
import { fromBytes } from '../../base/text';
import type { ImageEntry } from '../../squashfs/writer';
import type { Member } from './closure';

export type FileEntry = Extract<ImageEntry, { kind: 'file' }>;

/**
 * A package's files on their way into an image. Their names exist only here; on disk each is a number in one folder.
 * So no name in an archive can make anything be written elsewhere.
 */
export class PackageTree {
  /** By path in the image, as a byte string. Until `resolveLinks`, a symlink's target is an absolute system path. */
  readonly entries = new Map<string, ImageEntry>();
  readonly folder: string;
  #count = 0;

  constructor(folder: string) {
    this.folder = makeFolder(folder);
  }

  /** A name for a new file's content. */
  newSource(): string {
    return `${this.folder}/${this.#count++}`;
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
    const source = this.newSource();
    writeFileSync(source, content, 'latin1');
    this.set(path, { kind: 'file', executable, source });
  }

  read(entry: FileEntry): Buffer {
    return readFileSync(entry.source);
  }

  /** The tree as a part of a closure. It follows later changes. */
  asMember(fullName: string, entries: ReadonlyMap<string, ImageEntry> = this.entries): Member {
    return { fullName, entries, read: (path): Buffer => this.read(entries.get(path) as FileEntry) };
  }

  /** The same, as it is now. */
  snapshot(fullName: string): Member {
    return this.asMember(fullName, new Map(this.entries));
  }

  *files(): Generator<[string, FileEntry]> {
    for (const [path, entry] of this.entries) if (entry.kind === 'file') yield [path, entry];
  }
}
