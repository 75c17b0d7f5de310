/** Finds the packages that one package needs. The answer depends on `chosen`, and never on what else is being imported. */
import { mapParallel } from '../../base/async/parallel';
import { ignoring } from '../../base/errors';
import { sortedUnique } from '../../base/text/text';
import { toLockedDeb } from '../../store/manifest';
import type { Deb } from '../deb/control';
import type { DebCache } from '../deb-cache';
import type { PackageIndex } from '../index/apt-index';
import { EssentialProviders } from './essential-providers';
import { LOADER } from './implicit-deps';
import { LockedDebs } from './locked-debs';
import { Resolver } from './resolver';
import { isOnSetupTool, isSpare } from './setup-tools';

export interface EdgeOptions {
  arch: string;
  recommends: boolean;
  debCache: DebCache;
  /** The only files that may be taken. */
  locked?: LockedDebs | undefined;
  /** What `ClosureChooser` has found for the closure, in place of the usual choices. */
  chosen?: Deb[] | undefined;
  /** Opens the indexes. A local file that needs nothing never does. */
  packageIndexes(): Promise<PackageIndex[]>;
}

type FindProvider = (command: string) => Promise<Deb | undefined>;

interface Choosers {
  /** Without the other versions of what has been chosen. */
  indexes: PackageIndex[];
  /** Takes only what has been chosen, if anything has. */
  chosen: Resolver | undefined;
  /** Takes any package, in the chosen version if it has one. */
  fitting: Resolver;
  usual: Resolver;
}

export class EdgeFinder {
  readonly #options: EdgeOptions;
  readonly #chosen: LockedDebs | undefined;
  #choosers: Promise<Choosers> | undefined;
  #providers: Promise<FindProvider> | undefined;

  constructor(options: EdgeOptions) {
    this.#options = options;
    this.#chosen = options.chosen && new LockedDebs(options.chosen.map(toLockedDeb));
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
    const { chosen, fitting, usual } = await this.#openChoosers();
    if (!chosen) return usual.dependencies(deb, recommends, depends);
    // The search has not seen setup tools and Essential packages, since only a scan shows whether they are needed.
    const wasSeen = this.#chosen?.has(deb) ?? false;
    const seen = wasSeen
      ? chosen.dependencies(
          deb,
          recommends,
          depends.filter((group) => !isOnSetupTool(group)),
        )
      : [];
    const rest = wasSeen ? depends.filter(isOnSetupTool) : depends;
    const findWith = (resolver: Resolver): Deb[] => resolver.dependencies(deb, recommends && !wasSeen, rest);
    return [...new Set([...seen, ...(ignoring(['not-found'], () => findWith(fitting)) ?? findWith(usual))])];
  }

  #openChoosers(): Promise<Choosers> {
    const { packageIndexes, arch, locked } = this.#options;
    this.#choosers ??= packageIndexes().then((all): Choosers => {
      const usual = new Resolver(all, arch, locked);
      if (!this.#chosen) return { indexes: all, chosen: undefined, fitting: usual, usual };
      const indexes = this.#chosen.narrow(all);
      return {
        indexes,
        chosen: new Resolver(indexes, arch, this.#chosen),
        fitting: new Resolver(indexes, arch, locked),
        usual,
      };
    });
    return this.#choosers;
  }

  /** Which Essential package has each command, or offers it through a dependency, as `awk` is. */
  async #findProviders(): Promise<FindProvider> {
    const { debCache, locked } = this.#options;
    const { indexes, fitting: resolver } = await this.#openChoosers();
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
