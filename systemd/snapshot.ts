/** Reads configuration ahead from a source that cannot answer at once, so that the rest of this folder need not wait. */
import { posix } from 'node:path';
import type { ConfigFiles } from './config-files';

export interface SlowFiles {
  list(folder: string): Promise<string[]>;
  read(path: string): Promise<string | undefined>;
  linkTarget(path: string): Promise<string | undefined>;
}

/** A symlink has a `target`, and the `text` of the file that it leads to, if there is one. */
export interface SnapshotEntry {
  text?: string | undefined;
  target?: string | undefined;
}

/** Drop-ins are the deepest files, two levels below a folder of units. The limit also ends a loop of symlinks. */
const DEPTH = 2;

export class Snapshot implements ConfigFiles {
  readonly #entries = new Map<string, SnapshotEntry>();
  readonly #names = new Map<string, Set<string>>();

  /** `paths` are files and folders. */
  static async of(source: SlowFiles, paths: readonly string[]): Promise<Snapshot> {
    const snapshot = new Snapshot();
    for (const path of paths) await snapshot.#take(source, path, DEPTH);
    return snapshot;
  }

  set(path: string, entry: SnapshotEntry): void {
    this.#entries.set(path, entry);
    for (let inner = path; inner !== '/'; inner = posix.dirname(inner)) {
      const names = this.#names.get(posix.dirname(inner)) ?? new Set();
      this.#names.set(posix.dirname(inner), names.add(posix.basename(inner)));
    }
  }

  list(folder: string): string[] {
    return [...(this.#names.get(folder) ?? [])];
  }

  read(path: string): string | undefined {
    return this.#entries.get(path)?.text;
  }

  linkTarget(path: string): string | undefined {
    return this.#entries.get(path)?.target;
  }

  async #take(source: SlowFiles, path: string, depth: number): Promise<void> {
    const entry = { text: await source.read(path), target: await source.linkTarget(path) };
    if (entry.text !== undefined || entry.target !== undefined) this.set(path, entry);
    if (entry.text !== undefined || depth === 0) return;
    for (const name of await source.list(path)) await this.#take(source, `${path}/${name}`, depth - 1);
  }
}
