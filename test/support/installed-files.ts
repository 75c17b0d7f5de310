/** Reads a stack of overlay layers without mounting it. Paths are absolute byte strings. */
import { lstatSync, readdirSync, readFileSync, readlinkSync, type Stats } from 'node:fs';
import { posix } from 'node:path';
import type { Layer } from './real-debian';

const MAX_LINKS = 40;

const onDisk = (layer: Layer, path: string) => Buffer.concat([Buffer.from(layer.files), Buffer.from(path, 'latin1')]);

/** All that a layer holds, with what it deletes. */
export function* pathsIn(layer: Layer, folder = ''): Generator<string> {
  for (const name of readdirSync(onDisk(layer, folder), 'latin1')) {
    const path = `${folder}/${name}`;
    yield path;
    if (lstatSync(onDisk(layer, path)).isDirectory()) yield* pathsIn(layer, path);
  }
}

export class InstalledFiles {
  readonly #layers: Layer[];
  readonly #found = new Map<string, { layers: Layer[]; stats?: Stats }>();

  constructor(top: Layer) {
    this.#layers = top.stack;
  }

  /** No link is followed. */
  stat(path: string): Stats | undefined {
    return this.#find(path).stats;
  }

  /** Where a regular file is on the host. */
  onDisk(path: string): Buffer | undefined {
    const { layers, stats } = this.#find(path);
    return stats?.isFile() ? onDisk(layers[0], path) : undefined;
  }

  read(path: string): Buffer | undefined {
    const file = this.onDisk(path);
    return file && readFileSync(file);
  }

  lines(path: string): string[] {
    return (this.read(path)?.toString('latin1') ?? '').split('\n').slice(0, -1);
  }

  target(path: string): string | undefined {
    const { layers, stats } = this.#find(path);
    return stats?.isSymbolicLink() ? readlinkSync(onDisk(layers[0], path), 'latin1') : undefined;
  }

  /** With the links among its folders followed, and with `follow`, one at its end too. It need not exist. */
  realPath(path: string, follow: boolean): string {
    const names = path.split('/').filter(Boolean);
    let real = '/';
    for (let links = 0; names.length > 0; ) {
      const next = posix.join(real, names.shift());
      const target = (follow || names.length > 0) && links < MAX_LINKS ? this.target(next) : undefined;
      if (target === undefined) real = next;
      else {
        links++;
        names.unshift(...target.split('/').filter(Boolean));
        if (target.startsWith('/')) real = '/';
      }
    }
    return real;
  }

  /** For a folder, `layers` are all that add to it. */
  #find(path: string) {
    if (!this.#found.has(path)) {
      const above = path === '/' ? undefined : this.#find(posix.dirname(path));
      const candidates = above ? (above.stats?.isDirectory() ? above.layers : []) : this.#layers;
      const hits = candidates
        .map((layer) => ({ layer, stats: lstatSync(onDisk(layer, path), { throwIfNoEntry: false }) }))
        .filter(({ stats }) => stats);
      const end = hits.findIndex(({ stats }) => !stats.isDirectory());
      const layers = hits.slice(0, end < 0 ? undefined : Math.max(end, 1)).map(({ layer }) => layer);
      const isDeleted = hits[0]?.stats.isCharacterDevice() && hits[0].stats.rdev === 0;
      this.#found.set(path, { layers, stats: isDeleted ? undefined : hits[0]?.stats });
    }
    return this.#found.get(path);
  }
}
