/** Where a generator works: it reads a set of packages, runs their programs, and what it writes is collected. */

import { closeSync, openSync, readdirSync, readlinkSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { explain } from '../base/errors';
import type { Report } from '../base/events';
import { makeFolder, removeTree } from '../base/fs/files';
import { bytesOf } from '../base/process/processes';
import { toBytes } from '../base/text/text';
import type { Supplier } from '../fuse/images';
import { SystemFiles } from '../fuse/system-files';
import { type Draft, Tree } from '../fuse/tree';
import { toWords, type ViewSpec } from '../fuse/view-path';
import { startIsolated } from '../sandbox/isolated';
import type { ImageEntry } from '../squashfs/writer';
import type { Root } from '../store/root';

/** The sandbox's own /usr and /etc, where nothing is mounted over them. */
const UNCOVERED = '/ro/.system';

export interface RunOptions {
  /** Folders that the program may write to, with all that they hold still in them. It may always write below /out. */
  writable?: string[];
  input?: string;
  env?: Record<string, string>;
}

export interface GeneratorOptions {
  view: Pick<ViewSpec, 'packages' | 'alternatives' | 'derived'>;
  drafts?: Draft[];
  supplier?: Supplier | undefined;
  /** An empty folder. */
  folder: string;
  report: Report;
}

export class GeneratorContext {
  readonly #root: Root;
  readonly #options: GeneratorOptions;
  readonly #out: string;
  /** The set's own files. */
  readonly files: SystemFiles;
  readonly report: Report;

  constructor(root: Root, options: GeneratorOptions) {
    this.#root = root;
    this.#options = options;
    this.report = options.report;
    this.#out = makeFolder(join(options.folder, 'out'));
    this.files = new SystemFiles(root, options.view, options);
  }

  /** A file of the set as a byte string, which is empty if there is none. */
  async text(path: string): Promise<string> {
    return (await this.files.read(path))?.toString('latin1') ?? '';
  }

  /** Those of a folder's files that end in `suffix`, in the order of their names. */
  async textsIn(folder: string, suffix: string): Promise<string[]> {
    const names = (await this.files.list(folder)).filter((name) => name.endsWith(suffix)).sort();
    return Promise.all(names.map((name) => this.text(`${folder}/${name}`)));
  }

  /** For a part whose failure should not cost the rest. One that could succeed another time is passed on. */
  async attempt(product: string, make: () => Promise<unknown>): Promise<void> {
    try {
      await make();
    } catch (error) {
      const cause = explain(error);
      if (!cause || cause.retryable || !['tool-failed', 'not-found', 'invalid'].includes(cause.code)) throw error;
      this.report({ type: 'warning', message: `cannot make ${product}: ${cause.message}` });
    }
  }

  makeFolder(path: string): void {
    makeFolder(this.#out + path);
  }

  /** What is written below /tmp is not kept. */
  write(path: string, content: Uint8Array | string): void {
    writeFileSync(this.#prepare(path), content);
  }

  link(path: string, target: string): void {
    symlinkSync(target, this.#prepare(path));
  }

  /** Returns the program's output. */
  async run(command: string[], { writable = [], input = '', env }: RunOptions = {}): Promise<Buffer> {
    for (const path of writable) {
      const present = new Set(readdirSync(makeFolder(this.#out + path)));
      for (const name of await this.files.list(path))
        if (!present.has(name)) this.link(`${path}/${name}`, `${UNCOVERED}${path}/${name}`);
    }
    const inputFile = join(this.#options.folder, 'input');
    writeFileSync(inputFile, input, 'latin1');
    const stdin = openSync(inputFile, 'r');
    const tree = this.#tree(writable.map((path) => toBytes(path.slice(1))));
    try {
      const setup = ['--bind', this.#out, '/out', ...writable.flatMap((path) => ['--bind', this.#out + path, path])];
      return await bytesOf(await startIsolated(this.#root, { tree, command, setup, env, stdin }));
    } finally {
      closeSync(stdin);
      tree.pool.close();
    }
  }

  /** Ends the work, and returns the files and links that were made, by absolute path, as byte strings. */
  finish(): [string, ImageEntry][] {
    this.files.close();
    removeTree(`${this.#out}/tmp`);
    const collect = (path: string): [string, ImageEntry][] =>
      readdirSync(this.#out + path, { withFileTypes: true }).flatMap((each): [string, ImageEntry][] => {
        const inner = `${path}/${each.name}`;
        const source = `${this.#out}${path}/${each.name}`;
        if (each.isDirectory()) return collect(inner);
        if (each.isFile())
          return [[toBytes(inner), { kind: 'file', source, executable: (statSync(source).mode & 0o100) !== 0 }]];
        const target = each.isSymbolicLink() ? readlinkSync(source) : UNCOVERED;
        return target.startsWith(UNCOVERED) ? [] : [[toBytes(inner), { kind: 'symlink', target: toBytes(target) }]];
      });
    return collect('');
  }

  #prepare(path: string): string {
    makeFolder(dirname(this.#out + path));
    return this.#out + path;
  }

  #tree(folders: string[]): Tree {
    const { view, drafts, supplier, report } = this.#options;
    return new Tree(this.#root, {
      report,
      drafts,
      supplier,
      viewWords: toWords({ ...view, files: [], folders: ['usr', 'etc', ...folders] }),
    });
  }
}
