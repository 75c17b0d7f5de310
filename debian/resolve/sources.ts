import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { didYouMean } from '../../base/text/suggest';
import type { Suite } from '../../store/generations';
import { isLockedAs, type LockedDeb } from '../../store/manifest';
import { type Query, startsVersion } from '../../store/names';
import type { Root } from '../../store/root';
import { distributionClient, sourcesClient } from '../archive/choose';
import type { ArchiveClient } from '../archive/client';
import { releaseBelow } from '../archive/debian';
import { pinnedOutError } from '../archive/priorities';
import { usualSuite } from '../archive/usual-suite';
import type { Deb } from '../deb/control';
import { AptIndex, betterProvider, filterIndex, type PackageIndex } from '../index/apt-index';
import { debianCache } from '../settings';
import { HeldDebs, type Hold } from './held-debs';
import { LockedDebs } from './locked-debs';
import { recoverDebs } from './recover';
import { Resolver } from './resolver';

export interface SourceOptions {
  arch: string;
  /** A file of apt sources, in either of apt's formats. */
  sources?: string | undefined;
  /** Debian's suite to use in place of the host's sources. */
  suite?: Suite | undefined;
  refresh?: boolean | undefined;
  /** Take these files and no others. */
  locked?: LockedDeb[] | undefined;
  hold?: Hold | undefined;
  /** Names the suite for a host without apt, where `suite` does not. */
  usual?: (() => string) | undefined;
  /** Is given the archive's indexes once they are open. It returns those to use, and so can see what they are asked. */
  watch?: ((archives: PackageIndex[], clients: ArchiveClient[]) => Promise<PackageIndex[]>) | undefined;
  report: Report;
}

/** The sources have no package of this name, or not in this version. */
export class NoSuchPackageError extends RopkgError {
  readonly query: Query;
  /** The versions that they do have. */
  readonly versions: string[];
  /** If they have none: all their names, for suggestions. */
  readonly names: string[];
  readonly searched: { clients: ArchiveClient[]; suite: Suite | undefined };

  constructor(query: Query, versions: string[], names: string[], searched: NoSuchPackageError['searched']) {
    const what = versions.length > 0 ? `version, ${query.version}` : 'package';
    super('not-found', `cannot import ${query.name}: the apt sources have no such ${what}`, {
      hint: versions.length > 0 ? `the sources have ${versions.join(', ')}.` : didYouMean(query.name, names),
    });
    this.query = query;
    this.versions = versions;
    this.names = names;
    this.searched = searched;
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
  readonly locked: LockedDebs | undefined;
  #held: HeldDebs | undefined;
  /** If the suite only adds to a release, as backports do: that release. */
  #release: AptIndex | undefined;
  readonly #cache: string;
  readonly #files: Deb[];
  readonly #options: SourceOptions;
  #indexes: Promise<PackageIndex[]> | undefined;

  constructor(cache: string, files: Deb[], options: SourceOptions) {
    this.#cache = cache;
    this.#files = files;
    this.#options = options;
    this.locked = options.locked && new LockedDebs(options.locked);
  }

  static ofRoot(root: Root, files: Deb[], options: SourceOptions): Sources {
    const usual = (): string => usualSuite(root, options.locked ?? options.hold?.debs);
    return new Sources(debianCache(root), files, { ...options, usual });
  }

  packageIndexes(): Promise<PackageIndex[]> {
    this.#indexes ??= this.#open();
    return this.#indexes;
  }

  async #open(): Promise<PackageIndex[]> {
    const { arch, sources, suite, refresh = false, report } = this.#options;
    const open = async (client: ArchiveClient, strict: boolean): Promise<AptIndex> => {
      const index = await AptIndex.open(client, { refresh, strict, report });
      this.aptIndexes.push(index);
      return index;
    };
    if (sources !== undefined) await open(sourcesClient(this.#cache, arch, sources, suite), true);
    // Sources with no Essential package are a vendor's addition to a distribution, not one of their own.
    if (!this.aptIndexes[0]?.essentials().length) {
      const release = suite && releaseBelow(suite);
      if (release) this.#release = await open(distributionClient(this.#cache, arch, release), false);
      await open(distributionClient(this.#cache, arch, suite, this.#options.usual), false);
    }
    const files = packageIndexOf(this.#files);
    const recovered = packageIndexOf(await this.#recover([files, ...this.aptIndexes]));
    const clients = this.aptIndexes.map(({ client }) => client);
    const watched = await this.#options.watch?.(this.#byPriority(), clients);
    const archives = [...(watched ?? this.#byPriority()), recovered];
    if (this.locked) return this.locked.narrow([files, ...archives]);
    if (!this.#options.hold) return [files, ...archives];
    this.#held = new HeldDebs(this.#options.hold, [files, ...archives]);
    return [files, this.#held.index, ...archives];
  }

  /** A vendor's sources go before the distribution's, except for a suite of theirs that asks not to be chosen by itself. */
  #byPriority(): PackageIndex[] {
    const [own, ...distribution] = this.aptIndexes;
    if (!own || this.#options.sources === undefined || distribution.length === 0) return this.aptIndexes;
    return [
      filterIndex(own, (deb) => !deb.isManual),
      ...distribution,
      filterIndex(own, (deb) => deb.isManual === true),
    ];
  }

  /** The files that must not be replaced, and that the indexes no longer have. */
  #recover(indexes: PackageIndex[]): Promise<Deb[]> {
    const { arch, locked, hold, refresh = false, report } = this.#options;
    const kept = locked ?? (hold?.isStrict ? hold.debs.filter(({ name }) => !hold.moving.includes(name)) : []);
    const isOffered = (deb: LockedDeb): boolean =>
      indexes.some((index) => index.named(deb.name).some((each) => isLockedAs(deb, each)));
    const gone = kept.filter((deb) => !isOffered(deb));
    return recoverDebs(gone, { cache: this.#cache, arch, asksSnapshot: refresh, report });
  }

  /** Throws if this file stands in for one that must not be replaced. */
  check(deb: Deb): void {
    if (this.locked && !this.locked.has(deb)) throw this.locked.goneError(deb.name);
    if (!this.#options.refresh) this.#held?.checkNotBehind(deb);
    this.#held?.check(deb);
  }

  /**
   * Where a package that is asked for may come from. One of the named sources is taken from there whatever its priority,
   * and NAME/SUITE must be that suite's own. What they need may be from the release below.
   */
  async #indexesFor({ name, suite }: Query): Promise<PackageIndex[]> {
    const indexes = await this.packageIndexes();
    const [own] = this.#options.sources === undefined ? [] : this.aptIndexes;
    if (own?.named(name).some((deb) => deb.isManual)) {
      const isPreferred = (deb: Deb): boolean =>
        this.#files.includes(deb) || own.owns(deb) || this.#held?.index.named(name).includes(deb) === true;
      return [...indexes.map((index) => filterIndex(index, isPreferred)), ...indexes];
    }
    if (!suite) return indexes;
    const isElsewhere = (deb: Deb): boolean => this.#files.includes(deb) || this.#release?.owns(deb) === true;
    return indexes.map((index) => filterIndex(index, (deb) => !isElsewhere(deb)));
  }

  async tryFind(query: Query): Promise<Deb | undefined> {
    const { name, version, isPrefix } = query;
    const debs = (await this.#indexesFor(query)).flatMap((each) => each.named(name));
    const allowed = debs.filter((deb) => !deb.isPinnedOut);
    if (version === undefined) return allowed[0];
    return (
      debs.find((deb) => deb.version === version) ??
      allowed.find((deb) => isPrefix && startsVersion(version, deb.version))
    );
  }

  async find(query: Query): Promise<Deb> {
    const { name, version } = query;
    const packageIndexes = await this.#indexesFor(query);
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
    const clients = this.aptIndexes
      .filter((index) => !(query.suite && index === this.#release))
      .map(({ client }) => client);
    throw new NoSuchPackageError(query, [...versions], names, { clients, suite: this.#options.suite });
  }

  close(): void {
    for (const index of this.aptIndexes) index.close();
  }
}
