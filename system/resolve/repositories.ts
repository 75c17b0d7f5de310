/** Finds packages in several repositories, and fetches them. */

import { mapParallel } from '../../base/async/parallel';
import { explain, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { detectFormat } from '../../mirror/client/detect';
import { fetchCommands, fetchNames } from '../../mirror/client/extras';
import { IndexedRepository } from '../../mirror/client/indexed';
import type { InstallPlan, Repository, RepositorySpec } from '../../mirror/client/repository';
import type { Entry } from '../../mirror/format/schema';
import { findStored } from '../../store/catalog';
import type { Request, Source } from '../../store/generations';
import { DOWNLOADS, findMissing, installImages, type Offer } from '../../store/installer';
import type { Pins } from '../../store/locking';
import { type Manifest, newestFirst, type PackageSummary } from '../../store/manifest';
import { exactThenPrefix, findExactFirst, HOST_ARCH, parseQuery, type Query, tryParseQuery } from '../../store/names';
import { digestConflict, readClosure } from '../../store/packages';
import { damagedError } from '../../store/seal';
import { readConfigIfPresent } from '../config/config';
import type { Context } from '../context';
import { mergeObtained, type Obtained } from './selection';

export type RankedSpec = RepositorySpec & { priority?: number };

export interface Hit {
  query: Query;
  repository: Repository;
  entry: Entry;
}

function sourceOf({ spec, mirrors }: Repository): Source {
  return { kind: 'repository', name: spec.name, urls: mirrors.addresses, key: spec.key };
}

/** With `only`, that repository is used in place of the root's. */
export function openRepositories(context: Context, only?: RepositorySpec): RepositorySet {
  return new RepositorySet(context, only ? [only] : readConfigIfPresent(context.root.systemFile).repositories);
}

/** For work whose failure, to reach a repository or to believe it, costs no more than a hint or a head start. */
function ignoreUnlessBug(error: unknown): undefined {
  if (!explain(error)) throw error;
  return undefined;
}

/** Each image once. */
function mergeOffers(plans: InstallPlan[]): Offer[] {
  const offers = new Map<string, Offer>();
  for (const offer of plans.flatMap((plan) => plan.offers)) {
    const { fullName, sha256 } = offer.manifest;
    const other = offers.get(fullName)?.manifest;
    if (other && other.sha256 !== sha256) throw digestConflict(fullName, other.sha256, sha256);
    if (!other) offers.set(fullName, offer);
  }
  return [...offers.values()];
}

export class RepositorySet {
  readonly #context: Context;
  /** Those of equal priority together, the highest first. */
  readonly #tiers: IndexedRepository[][];
  readonly #opened = new Map<IndexedRepository, Promise<Repository>>();

  constructor(context: Context, specs: RankedSpec[]) {
    this.#context = context;
    const priorities = [...new Set(specs.map((spec) => spec.priority ?? 0))].sort((a, b) => b - a);
    this.#tiers = priorities.map((priority) =>
      specs.filter((spec) => (spec.priority ?? 0) === priority).map((spec) => new IndexedRepository(spec, context)),
    );
  }

  get isEmpty(): boolean {
    return this.#tiers.length === 0;
  }

  /** For work that needs an index. The highest priority is first. */
  get indexed(): IndexedRepository[] {
    return this.#tiers.flat();
  }

  /** Each in the format that it has. The highest priority is first. */
  open(): Promise<Repository[]> {
    return Promise.all(this.indexed.map((each) => this.#open(each)));
  }

  /** No repository is asked anything before it is needed. */
  #open(indexed: IndexedRepository): Promise<Repository> {
    const opened = this.#opened.get(indexed) ?? detectFormat(indexed, this.#context);
    this.#opened.set(indexed, opened);
    return opened;
  }

  /** For suggestions, so a repository that cannot be read has none. */
  async names(): Promise<string[]> {
    const lists = await Promise.all(
      this.indexed.map((each) => this.#open(each).then(fetchNames).catch(ignoreUnlessBug)),
    );
    return lists.flatMap((names) => names ?? []);
  }

  /**
   * The highest priority that has the name wins, whatever versions others have. A repository that cannot be read is
   * an error, not a miss: else whoever can block it could slip in a lower one's package. An exact version, at any priority,
   * goes before one that only starts with the query's.
   */
  async find(query: Query, { exact = false }: { exact?: boolean } = {}): Promise<Hit | undefined> {
    for (const reading of exact ? [query] : exactThenPrefix(query)) {
      const hit = await this.#findByPriority(reading);
      if (hit) return { ...hit, query };
    }
    return undefined;
  }

  async #findByPriority(query: Query): Promise<Hit | undefined> {
    for (const tier of this.#tiers) {
      const hits = await mapParallel(tier, tier.length, async (indexed) => {
        const repository = await this.#open(indexed);
        return (await repository.find(query, HOST_ARCH)).slice(0, 1).map((entry) => ({ query, repository, entry }));
      });
      const [best] = hits.flat().sort((a, b) => newestFirst(a.entry, b.entry));
      if (best) return best;
    }
    return undefined;
  }

  /** The best build whose closure passes a test, by priority and then by version. */
  async findWhere(
    query: Query,
    accepts: (closure: Manifest[]) => boolean | Promise<boolean>,
  ): Promise<Hit | undefined> {
    for (const indexed of this.indexed) {
      const repository = await this.#open(indexed);
      for (const entry of await repository.find(query, HOST_ARCH))
        if (await accepts(await repository.describe(entry))) return { query, repository, entry };
    }
    return undefined;
  }

  async findAll(queries: Query[]): Promise<Hit[]> {
    return (await mapParallel(queries, DOWNLOADS, (query) => this.find(query))).filter((hit) => hit !== undefined);
  }

  /** The package to take for a command. Mostly it has the command's name, so that one is fetched meanwhile. */
  async findCommand(command: string): Promise<Hit | undefined> {
    const guess = tryParseQuery(command);
    const guessed = guess && this.find(guess).then((hit) => hit?.repository.closure(hit.entry));
    guessed?.catch(ignoreUnlessBug);
    for (const indexed of this.indexed) {
      const repository = await this.#open(indexed);
      const source = (await fetchCommands(repository)).get(command);
      const name = source && (await repository.find(parseQuery(source.fullName)))[0]?.name;
      if (name) return this.find(parseQuery(name));
    }
    return undefined;
  }

  /** The versions and architectures in which the query's name is offered. Empty if there is none. */
  async describeReleases(query: Query): Promise<string> {
    const anyRelease = { ...query, version: undefined, arch: undefined };
    const entries = (await Promise.all((await this.open()).map((repository) => repository.find(anyRelease)))).flat();
    return [...new Set(entries.map(({ version, arch }) => `${version} for ${arch}`))].slice(0, 8).join(', ');
  }

  async notFound(query: Query): Promise<RopkgError> {
    const action = `cannot install ${query.text}`;
    if (this.isEmpty) {
      const hint = `add one with \`ropkg repo add\`, or take it from Debian with \`ropkg add ${query.name}\`.`;
      return new RopkgError('not-found', `${action}: it is not in the store, and no repository is set up`, { hint });
    }
    const all = await this.open();
    const releases = await this.describeReleases(query);
    const hint = releases
      ? `there is ${releases}.`
      : (all.find((repository) => repository.missHint)?.missHint ??
        didYouMean(query.name, await this.names()) ??
        `Debian may have it: try \`ropkg add ${query.name}\`.`);
    return new RopkgError(
      'not-found',
      `${action}: there is no such package in ${all.map((each) => each.label).join(', ')}`,
      { hint },
    );
  }

  /** Puts the closures into the store. */
  async fetch(hits: Hit[], pins: Pins): Promise<Obtained> {
    const { root, report, dryRun } = this.#context;
    const plans = await mapParallel(hits, DOWNLOADS, ({ repository, entry }) => repository.planInstall(entry));
    const offers = mergeOffers(plans);
    const packages = offers.map((offer) => offer.manifest);
    const added = dryRun
      ? (await findMissing(root, offers)).map((offer) => offer.manifest)
      : await installImages(root, offers, pins, report);
    for (const plan of plans) {
      const rest = await plan.installRest?.(pins);
      packages.push(...(rest?.packages ?? []));
      added.push(...(rest?.added ?? []));
    }
    const requests = hits.map(
      ({ query, repository, entry }): Request => ({
        query: query.text,
        fullName: entry.fullName,
        source: sourceOf(repository),
      }),
    );
    return { requests, packages, added };
  }

  /** From the repositories, or from the store for what none of them has. `blame` may say where a query came from. */
  async obtain(
    queries: Query[],
    pins: Pins,
    blame?: (error: RopkgError, index: number) => RopkgError,
  ): Promise<Obtained> {
    const inStore = (query: Query): PackageSummary[] => findStored(this.#context.root, query, HOST_ARCH);
    const isExact = ({ query, entry }: Hit): boolean => (query.version ?? entry.version) === entry.version;
    const hits = (await this.findAll(queries)).filter((hit) => isExact(hit) || inStore(hit.query).length === 0);
    const met = new Set(hits.map((hit) => hit.query));
    const stored: Request[] = [];
    for (const [index, query] of queries.entries()) {
      if (met.has(query)) continue;
      const [found] = findExactFirst(query, inStore);
      if (!found) throw await this.notFound(query).then((error) => blame?.(error, index) ?? error);
      stored.push({ query: query.text, fullName: found.fullName, source: { kind: 'store' } });
    }
    return mergeObtained([await takeFromStore(this.#context, stored, pins), await this.fetch(hits, pins)]);
  }
}

/** Pins and checks packages that the store is thought to have. */
export async function takeFromStore({ root }: Context, requests: Request[], pins: Pins): Promise<Obtained> {
  const tops = requests.map((request) => request.fullName);
  // gc spares the closure of a pinned package.
  pins.add(tops);
  const packages = readClosure(root, tops);
  const [damaged] = await findMissing(
    root,
    packages.map((manifest) => ({ manifest })),
  );
  if (damaged) throw damagedError(damaged.manifest.fullName, 'its image is missing or differs from the manifest');
  return { requests, packages, added: [] };
}
