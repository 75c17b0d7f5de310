/** A seeded sample of the archive's packages that ship commands, or other files. */

import { existsSync, mkdirSync, renameSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { distributionClient } from '../../debian/archive/choose';
import type { Deb } from '../../debian/deb/control';
import { downloadsFolder } from '../../debian/downloads';
import { Fetcher } from '../../debian/fetcher';
import { AptIndex } from '../../debian/index/apt-index';
import { ImportProgress } from '../../debian/progress';
import { Resolver } from '../../debian/resolve/resolver';
import { HOST_ARCH } from '../../store/names';
import { tool } from './cli';
import { seeded } from './random';

const USUAL_SIZE = 200;
const MAX_CLOSURE = 300e6;
const COMMANDS = '^(usr/)?(s?bin|games)/[^/]+ ';
const CACHE = process.env.ROPKG_DEBIAN_CACHE;

/** How many packages a test must get from `sample`. It throws for none, since a test of none would pass. */
export function sampleSize(usualSize = USUAL_SIZE) {
  const { SAMPLE, SAMPLE_SIZE = usualSize } = process.env;
  const size = SAMPLE ? (SAMPLE.match(/\S+/g)?.length ?? 0) : Number(SAMPLE_SIZE);
  if (!Number.isInteger(size) || size < 1) throw new Error('SAMPLE or SAMPLE_SIZE asks for no package');
  return size;
}

/** A suite or the host's sources, through the cache that imports use. */
export class Archive {
  readonly #index: AptIndex;
  readonly #resolver: Resolver;
  readonly #fetcher: Fetcher;

  private constructor(index: AptIndex) {
    this.#index = index;
    this.#resolver = new Resolver([index], HOST_ARCH);
    this.#fetcher = new Fetcher(index.client, new ImportProgress(() => {}));
  }

  static async open(suite: string | undefined = undefined) {
    const client = distributionClient(CACHE, HOST_ARCH, suite ? { name: suite } : undefined);
    return new Archive(await AptIndex.open(client, { refresh: false, strict: false, report: () => {} }));
  }

  named(name: string): Deb {
    return this.#index.named(name)[0];
  }

  names(): string[] {
    return this.#index.names();
  }

  essentials(): Deb[] {
    return this.#index.essentials();
  }

  /** All that it declares, whether or not an import takes it. */
  dependencies(deb: Deb): Deb[] {
    return this.#resolver.dependencies(deb, false);
  }

  hasPreDepends(deb: Deb): boolean {
    return this.#index.fieldsOf(deb).has('pre-depends');
  }

  closure(tops: Deb[]): Set<Deb> {
    const closure = new Set(tops);
    for (const deb of closure) for (const each of this.dependencies(deb)) closure.add(each);
    return closure;
  }

  fileOf(deb: Deb): string {
    return join(downloadsFolder(CACHE), `${deb.sha256}.deb`);
  }

  async download(debs: Iterable<Deb>) {
    mkdirSync(downloadsFolder(CACHE), { recursive: true });
    const lacking = [...debs].filter((deb) => !existsSync(this.fileOf(deb)));
    await Promise.all(lacking.map((deb) => this.#fetcher.fetch(deb, this.fileOf(deb))));
  }

  /**
   * Of the packages with a line of the Contents index that matches `files`. SAMPLE="a b" takes those packages instead,
   * and SAMPLE_SIZE another number of them.
   */
  async sample(files = COMMANDS, usualSize = USUAL_SIZE): Promise<Deb[]> {
    const size = sampleSize(usualSize);
    if (process.env.SAMPLE) return process.env.SAMPLE.match(/\S+/g).map((name) => this.named(name));
    return this.#draw([...new Set(await this.#withFiles(files))].sort(), size, MAX_CLOSURE);
  }

  /** Of all packages whose closures have less than this many bytes of .deb files. */
  sampleOfAll(size: number, maxClosure = MAX_CLOSURE): Deb[] {
    return this.#draw(this.names(), size, maxClosure);
  }

  #draw(names: string[], size: number, maxClosure: number): Deb[] {
    const random = seeded();
    const sample = [];
    while (sample.length < size) {
      const deb = this.named(names.splice(random.below(names.length), 1)[0]);
      if (deb && this.#sizeOfClosure(deb) < maxClosure) sample.push(deb);
    }
    return sample;
  }

  /** A package whose needs the suite cannot meet has no closure. */
  #sizeOfClosure(deb: Deb): number {
    const closure = ignoring(['not-found'], () => [...this.closure([deb])]);
    return closure?.reduce((sum, each) => sum + each.size, 0) ?? Number.POSITIVE_INFINITY;
  }

  /** By the Contents index beside the largest Packages index. */
  async #withFiles(pattern: string) {
    const files = await this.#index.client.indexFiles();
    const [{ path, base }] = files.sort((a, b) => statSync(b.path).size - statSync(a.path).size);
    const [, suite, component] = /_dists_([^_]+)_([^_]+)_binary/.exec(path);
    mkdirSync(join(CACHE, 'sample'), { recursive: true });
    return [HOST_ARCH, 'all'].flatMap((arch) => {
      const file = join(CACHE, 'sample', `${basename(path)}-${statSync(path).size}-${arch}.gz`);
      if (!existsSync(file)) {
        const address = `${base}dists/${suite}/${component}/Contents-${arch}.gz`;
        tool(['/usr/lib/apt/apt-helper', '-qq', 'download-file', address, `${file}.new`]);
        renameSync(`${file}.new`, file);
      }
      const lines = tool(['zgrep', '-E', pattern, file]).trim().split('\n');
      return lines.flatMap((line) => line.split(' ').at(-1).split(',')).map((each) => basename(each));
    });
  }
}
