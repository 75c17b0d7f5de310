import { toBytes } from '../base/text/text';
import { type Override, overridesOf, type PackageSet, rank } from '../store/exchange';
import { toSystemPath, tripletOf } from '../store/layout';
import type { PackageSummary } from '../store/manifest';
import type { ImagePool } from './images';
import type { ImageLayer, Layer } from './union';

/** The folders of a package that each exchange directory joins. */
export const EXCHANGES: Record<string, (owner: PackageSummary) => string[]> = {
  bin: () => ['bin'],
  debug: () => ['debug', 'out/lib/debug'],
  include: () => ['out/local/include', 'out/include'],
  // Debian keeps libraries in a folder for the architecture. They are shown there, and also where others put them.
  lib: ({ arch }) => ['out/local/lib', 'out/lib', `out/lib/${tripletOf(arch)}`],
  share: () => ['out/local/share', 'out/share'],
};

function below(folder: string, path: string): string | undefined {
  return path.startsWith(`${folder}/`) ? path.slice(folder.length + 1) : undefined;
}

/** A set of packages as layers. The work is done when it is first needed, so that a mount is ready at once. */
export class Scope {
  readonly set: PackageSet;
  readonly #pool: ImagePool;
  #ranked: PackageSummary[] | undefined;
  #joins: Map<string, Override[]> | undefined;

  constructor(set: PackageSet, pool: ImagePool) {
    this.set = set;
    this.#pool = pool;
  }

  /** A package's own tree, with the plugin folders that join it. */
  packageLayers(fullName: string): Layer[] {
    const joins = this.#joinsByHost().get(fullName) ?? [];
    return [
      { image: this.#pool.get(fullName), from: '', at: '', required: true },
      ...joins.map((join) => this.#layer(join, join.at)),
    ];
  }

  exchangeLayers(name: string): Layer[] {
    const foldersOf = EXCHANGES[name] as (owner: PackageSummary) => string[];
    return this.#layers(
      (owner) => foldersOf(owner).map((from) => ({ from, at: '' })),
      ({ owner, at }) => foldersOf(owner).flatMap((folder) => below(folder, at) ?? []),
    );
  }

  /** The packages as an ordinary system would have them: usr, etc, var and so on. */
  systemLayers(): Layer[] {
    return this.#layers(
      () => ['out', 'etc', 'root'].map((from) => ({ from, at: toSystemPath(from) as string })),
      ({ at }) => [toSystemPath(at) ?? []].flat(),
    );
  }

  #layers(
    foldersOf: (owner: PackageSummary) => { from: string; at: string }[],
    placesOf: (override: Override) => string[],
  ): Layer[] {
    this.#ranked ??= rank(this.set);
    const place = (override: Override): ImageLayer[] => placesOf(override).map((at) => this.#layer(override, at));
    return [
      ...overridesOf(this.#ranked, this.set.alternatives).flatMap(place),
      ...this.#ranked.flatMap((owner) =>
        foldersOf(owner).map(({ from, at }) => ({ ...this.#layer({ owner, from }, at), owner })),
      ),
      ...[...this.#joinsByHost().values()].flat().flatMap(place),
    ];
  }

  #layer({ owner, from }: { owner: PackageSummary; from: string }, at: string): ImageLayer {
    return { image: this.#pool.get(owner.fullName), from: toBytes(from), at: toBytes(at) };
  }

  #joinsByHost(): Map<string, Override[]> {
    if (this.#joins) return this.#joins;
    const joins = new Map<string, Override[]>();
    for (const owner of rank({ ...this.set, packages: this.set.packages.filter((each) => each.rules?.joins) })) {
      for (const { from, host, at } of owner.rules?.joins ?? [])
        joins.set(host, [...(joins.get(host) ?? []), { owner, from, at }]);
    }
    this.#joins = joins;
    return joins;
  }
}
