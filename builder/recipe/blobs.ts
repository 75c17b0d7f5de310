/** A build's files by digest: its source, patches and extra files. Workers get the same by the same digests. */
import { createWriteStream, existsSync, readFileSync, readlinkSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { RopkgError } from '../../base/errors';
import { makeFolder, readIfPresent, removeFile, temporaryBeside, writeAtomically } from '../../base/fs/files';
import { sha256, sha256OfFile } from '../../base/hash';
import { lazy } from '../../base/lazy';
import { IMAGE_TIME } from '../../squashfs/writer';
import type { Root } from '../../store/root';
import { sourceFiles } from './source-files';

const loadTarStream = lazy<typeof import('tar-stream')>(() => require('tar-stream'));

export class Blobs {
  readonly #folder: string;

  constructor(root: Root) {
    this.#folder = join(root.cache, 'sources');
  }

  path(digest: string): string {
    return join(makeFolder(this.#folder), digest);
  }

  async has(digest: string): Promise<boolean> {
    return existsSync(this.path(digest)) && (await sha256OfFile(this.path(digest))) === digest;
  }

  addBytes(bytes: Uint8Array): string {
    const digest = sha256(bytes);
    writeAtomically(this.path(digest), bytes);
    return digest;
  }

  /** Lets `fill` write a file, and keeps it under its digest, which must be `expected` if that is given. */
  async add(fill: (path: string) => Promise<unknown>, expected?: string): Promise<string> {
    const temporary = temporaryBeside(this.path('new'));
    try {
      await fill(temporary);
      const digest = await sha256OfFile(temporary);
      if (expected && digest !== expected)
        throw new RopkgError('damaged', `its SHA-256 is ${digest}, and the recipe says ${expected}`);
      renameSync(temporary, this.path(digest));
      return digest;
    } finally {
      removeFile(temporary);
    }
  }

  /** The digest that `make` gave for this key the last time, while that blob is whole. */
  async remembered(key: string, make: () => Promise<string>): Promise<string> {
    const note = this.path(`${sha256(key)}.key`);
    const known = readIfPresent(note);
    if (known && /^[0-9a-f]{64}$/.test(known) && (await this.has(known))) return known;
    const digest = await make();
    writeAtomically(note, digest);
    return digest;
  }

  /** A folder as a tar file that keeps only names, contents, link targets and whether a file may be run. */
  addFolder(folder: string, keeps: (path: string) => boolean = () => true): Promise<string> {
    const { pack } = loadTarStream();
    const tar = pack();
    const addAll = async (): Promise<void> => {
      for (const { path, below, stats } of sourceFiles(folder, keeps)) {
        const header = {
          name: join('source', below),
          mtime: new Date(IMAGE_TIME * 1000),
          mode: stats.isFile() && !(stats.mode & 0o100) ? 0o644 : 0o755,
        };
        if (stats.isSymbolicLink()) tar.entry({ ...header, type: 'symlink', linkname: readlinkSync(path) });
        else if (stats.isFile()) await new Promise((written) => tar.entry(header, readFileSync(path), written));
        else if (stats.isDirectory()) tar.entry({ ...header, type: 'directory' });
      }
    };
    return this.add((path) => {
      addAll().then(
        () => tar.finalize(),
        (error: Error) => tar.destroy(error),
      );
      return pipeline(tar, createWriteStream(path));
    });
  }
}
