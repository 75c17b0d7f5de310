/** Finds the packages that one package needs. The answer never depends on what else is being imported. */
import { mapParallel } from '../../base/async/parallel';
import { sortedUnique } from '../../base/text/text';
import type { Deb } from '../deb/control';
import type { DebCache } from '../deb-cache';
import type { PackageIndex } from '../index/apt-index';
import { EssentialProviders } from './essential-providers';
import { LOADER } from './implicit-deps';
import type { LockedDebs } from './locked-debs';
import { Resolver } from './resolver';
import { isOnSetupTool, isSpare } from './setup-tools';

export interface EdgeOptions {
  arch: string;
  recommends: boolean;
  debCache: DebCache;
  /** The only files that may be taken. */
  locked?: LockedDebs | undefined;
  /** Opens the indexes. A local file that needs nothing never does. */
  packageIndexes(): Promise<PackageIndex[]>;
}

type FindProvider = (command: string) => Promise<Deb | undefined>;

export class EdgeFinder {
  readonly #options: EdgeOptions;
  #resolver: Promise<Resolver> | undefined;
  #providers: Promise<FindProvider> | undefined;

  constructor(options: EdgeOptions) {
    this.#options = options;
  }

  /** What the index alone shows that it needs. These can be downloaded before it has been scanned. */
  certain(deb: Deb): Promise<Deb[]> {
    return this.#declared(
      deb,
      deb.depends.filter((group) => !isOnSetupTool(group)),
    );
  }

  /** All that it needs directly, which only a look inside shows. */
  async all(deb: Deb): Promise<Deb[]> {
    const { requires, spareTools } = await this.#options.debCache.scan(deb);
    const declared = await this.#declared(
      deb,
      deb.depends.filter((group) => !isSpare(group, spareTools)),
    );
    if (requires.length === 0) return declared;
    this.#providers ??= this.#findProviders();
    const providers = await mapParallel(requires, Number.POSITIVE_INFINITY, await this.#providers);
    const implied = providers.flatMap((provider) => provider ?? []).filter(({ name }) => name !== deb.name);
    return [...new Set([...declared, ...implied])];
  }

  async #declared(deb: Deb, depends: Deb['depends']): Promise<Deb[]> {
    const { recommends } = this.#options;
    if (depends.length === 0 && !recommends) return [];
    return (await this.#openResolver()).dependencies(deb, recommends, depends);
  }

  #openResolver(): Promise<Resolver> {
    const { packageIndexes, arch, locked } = this.#options;
    this.#resolver ??= packageIndexes().then((indexes) => new Resolver(indexes, arch, locked));
    return this.#resolver;
  }

  /** Which Essential package has each command, or offers it through a dependency, as `awk` is. */
  async #findProviders(): Promise<FindProvider> {
    const { debCache, locked, packageIndexes } = this.#options;
    const resolver = await this.#openResolver();
    const indexes = await packageIndexes();
    const mayBeTaken = ({ name }: Deb): boolean => locked?.hasName(name) ?? true;
    const listed = sortedUnique(indexes.flatMap((index) => index.essentials()).map(({ name }) => name));
    const essentials = listed.flatMap((name) => indexes.flatMap((index) => index.named(name)).slice(0, 1));
    const providers = new Map<string, Deb>();
    for (const relation of essentials.flatMap((deb) => deb.depends.flat())) {
      const provider = resolver.candidates(relation).find(mayBeTaken);
      if (provider && provider.name !== relation.name) providers.set(relation.name, provider);
      if (provider?.name === 'libc6') providers.set(LOADER, provider);
    }
    const listBeneath = (): Deb[] => {
      const found = new Set(essentials);
      for (const deb of found)
        for (const group of deb.depends) {
          const [provider] = group.flatMap((relation) => resolver.candidates(relation));
          if (provider) found.add(provider);
        }
      return [...found].filter(mayBeTaken);
    };
    const inFiles = new EssentialProviders(essentials.filter(mayBeTaken), listBeneath, debCache);
    return async (command): Promise<Deb | undefined> => (await inFiles.find(command)) ?? providers.get(command);
  }
}
