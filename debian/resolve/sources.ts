/** Where an import looks for packages: the .deb files named, then the given sources, then the distribution. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { sha256OfFile } from '../../base/hash';
import { didYouMean } from '../../base/text/suggest';
import { fromBytes } from '../../base/text/text';
import type { Suite } from '../../store/generations';
import { type Query, startsVersion } from '../../store/names';
import { distributionClient, sourcesClient } from '../archive/choose';
import type { ArchiveClient } from '../archive/client';
import { pinnedOutError } from '../archive/priorities';
import { type Deb, parseFields, toDeb } from '../deb/control';
import { readControlFiles } from '../deb/unpack';
import { AptIndex, betterProvider, type PackageIndex } from '../index/apt-index';
import { Resolver } from './resolver';

export interface SourceOptions {
  arch: string;
  /** A file of apt sources, in either of apt's formats. */
  sources?: string | undefined;
  /** Debian's suite to use in place of the host's sources. */
  suite?: Suite | undefined;
  refresh?: boolean | undefined;
  report: Report;
}

/** The sources have no package of this name, or not in this version. */
export class NoSuchPackageError extends RopkgError {
  readonly query: Query;
  /** The versions that they do have. */
  readonly versions: string[];
  /** If they have none: all their names, for suggestions. */
  readonly names: string[];

  constructor(query: Query, versions: string[], names: string[]) {
    const what = versions.length > 0 ? `version, ${query.version}` : 'package';
    super('not-found', `cannot import ${query.name}: the apt sources have no such ${what}`, {
      hint: versions.length > 0 ? `the sources have ${versions.join(', ')}.` : didYouMean(query.name, names),
    });
    this.query = query;
    this.versions = versions;
    this.names = names;
  }
}

export async function readLocalDeb(file: string): Promise<Deb> {
  try {
    const location = resolve(file);
    const stats = statSync(location);
    if (!stats.isFile()) throw new RopkgError('invalid', 'it is not a file');
    const control = (await readControlFiles(location)).get('control') ?? '';
    return toDeb(parseFields(fromBytes(control)), { sha256: await sha256OfFile(location), size: stats.size, location });
  } catch (error) {
    throw cannot(`import ${file}`, error);
  }
}

function packageIndexOf(debs: Deb[]): PackageIndex {
  const sorted = debs.toSorted((a, b) => (a.sha256 < b.sha256 ? -1 : 1));
  return {
    named: (name) => sorted.filter((deb) => deb.name === name),
    providing: (name) => sorted.filter((deb) => deb.provides.some((each) => each.name === name)).sort(betterProvider),
    essentials: () => [],
    names: () => [],
  };
}

export class Sources {
  /** Filled by `packageIndexes`. */
  readonly aptIndexes: AptIndex[] = [];
  readonly #cache: string;
  readonly #files: Deb[];
  readonly #options: SourceOptions;
  #indexes: Promise<PackageIndex[]> | undefined;

  constructor(cache: string, files: Deb[], options: SourceOptions) {
    this.#cache = cache;
    this.#files = files;
    this.#options = options;
  }

  packageIndexes(): Promise<PackageIndex[]> {
    this.#indexes ??= this.#open();
    return this.#indexes;
  }

  async #open(): Promise<PackageIndex[]> {
    const { arch, sources, suite, refresh = false, report } = this.#options;
    const open = async (client: ArchiveClient, strict: boolean): Promise<number> =>
      this.aptIndexes.push(await AptIndex.open(client, { refresh, strict, report }));
    if (sources !== undefined) await open(sourcesClient(this.#cache, arch, sources), true);
    // Sources with no Essential package are a vendor's addition to a distribution, not one of their own.
    if (!this.aptIndexes[0]?.essentials().length) await open(distributionClient(this.#cache, arch, suite), false);
    return [packageIndexOf(this.#files), ...this.aptIndexes];
  }

  async tryFind({ name, version, isPrefix }: Query): Promise<Deb | undefined> {
    const debs = (await this.packageIndexes()).flatMap((each) => each.named(name));
    const allowed = debs.filter((deb) => !deb.isPinnedOut);
    if (version === undefined) return allowed[0];
    return (
      debs.find((deb) => deb.version === version) ??
      allowed.find((deb) => isPrefix && startsVersion(version, deb.version))
    );
  }

  async find(query: Query): Promise<Deb> {
    const { name, version } = query;
    const packageIndexes = await this.packageIndexes();
    const resolver = new Resolver(packageIndexes, this.#options.arch);
    const relation = { name, qualifier: undefined, operator: version && '=', version };
    const candidates = resolver.candidates(relation, version !== undefined);
    const [only] = candidates;
    if (only && candidates.length === 1) return only;
    if (candidates.length > 1) {
      throw new RopkgError('not-found', `cannot import ${name}: it is a virtual package`, {
        hint: `choose one of ${candidates
          .slice(0, 8)
          .map((deb) => deb.name)
          .join(', ')}.`,
      });
    }
    const byPrefix = await this.tryFind(query);
    if (byPrefix) return byPrefix;
    const [pinnedOut] = resolver.candidates(relation, true);
    if (pinnedOut) throw pinnedOutError(`cannot import ${name}`, pinnedOut, true);
    const versions = new Set(packageIndexes.flatMap((each) => each.named(name)).map((deb) => deb.version));
    const names = versions.size > 0 ? [] : packageIndexes.flatMap((each) => each.names());
    throw new NoSuchPackageError(query, [...versions], names);
  }

  close(): void {
    for (const index of this.aptIndexes) index.close();
  }
}
