/** Works out every package that an import needs, and the full name of each. */
import { compareText, sortedUnique } from '../../base/text';
import { fullNameOf, type Identity, tagOf } from '../../store/names';
import { components } from '../graph';
import type { PackageIndex } from './apt-index';
import type { Deb } from './control';
import type { DebCache } from './deb-cache';
import type { LockedDebs } from './locked-debs';
import { Resolver } from './resolver';

export interface Planned extends Identity {
  deb: Deb;
  fullName: string;
  depends: Planned[];
  /** Full names, sorted. */
  closure: string[];
}

export interface PlanOptions {
  arch: string;
  recommends: boolean;
  /** The version of the conversion, and of the tools that it uses. */
  conversion: unknown;
  debCache: DebCache;
  /** The only files that may be taken. */
  locked?: LockedDebs | undefined;
  /** Opens the indexes. A local file that needs nothing never does. */
  packageIndexes(): Promise<PackageIndex[]>;
}

/** Which Essential package has each command, or offers it through a dependency, as `awk` is. */
async function essentialProviders(
  packageIndexes: PackageIndex[],
  resolver: Resolver,
  debCache: DebCache,
): Promise<Map<string, Deb>> {
  const listed =
    packageIndexes.map((packageIndex) => packageIndex.essentials()).findLast((some) => some.length > 0) ?? [];
  const essentials = listed.map(
    ({ name }) => packageIndexes.flatMap((packageIndex) => packageIndex.named(name))[0] as Deb,
  );
  await debCache.scan(essentials);
  const providers = new Map<string, Deb>();
  for (const relation of essentials.flatMap((deb) => deb.depends.flat())) {
    const [provider] = resolver.candidates(relation);
    if (provider && provider.name !== relation.name) providers.set(relation.name, provider);
  }
  for (const deb of essentials.toReversed())
    for (const name of debCache.implicitDepsOf(deb).provides) providers.set(name, deb);
  return providers;
}

async function findEdges(
  tops: Deb[],
  { arch, recommends, debCache, locked, packageIndexes }: PlanOptions,
): Promise<Map<Deb, Deb[]>> {
  const edges = new Map<Deb, Deb[]>();
  let resolver: Resolver | undefined;
  let providers: Map<string, Deb> | undefined;
  const openResolver = async (): Promise<Resolver> => {
    resolver ??= new Resolver(await packageIndexes(), arch, locked);
    return resolver;
  };
  // Declared needs are known from the index. Undeclared ones show only once a package is unpacked, and may bring more.
  for (let round = new Set(tops); round.size > 0; ) {
    for (const deb of round) {
      if (locked && !locked.has(deb)) throw locked.goneError(deb.name);
      const needs = deb.depends.length > 0 || recommends ? (await openResolver()).dependencies(deb, recommends) : [];
      edges.set(deb, needs);
      for (const need of needs) if (!edges.has(need)) round.add(need);
    }
    await debCache.scan([...round]);
    for (const deb of round) {
      const { requires } = debCache.implicitDepsOf(deb);
      if (requires.length > 0)
        providers ??= await essentialProviders(await packageIndexes(), await openResolver(), debCache);
      const implied = requires
        .flatMap((name) => providers?.get(name) ?? [])
        .filter((each) => each.name !== deb.name && (locked?.hasName(each.name) ?? true));
      edges.set(deb, [...new Set([...(edges.get(deb) as Deb[]), ...implied])]);
    }
    round = new Set([...round].flatMap((deb) => edges.get(deb) as Deb[]).filter((deb) => !edges.has(deb)));
  }
  return edges;
}

/** Groups of packages that need one another, each after the groups that it needs. Most have one member. */
export async function planImport(tops: Deb[], options: PlanOptions): Promise<Planned[][]> {
  const edges = await findEdges(tops, options);
  const needsOf = (deb: Deb): Deb[] => edges.get(deb) as Deb[];
  const planned = new Map<Deb, Planned>();
  return components(tops, needsOf).map((group) => {
    group.sort((a, b) => compareText(a.name, b.name) || compareText(a.sha256, b.sha256));
    // Inside a cycle no name can be known first, so its members are named from the inputs of them all.
    const inputs = group.map((deb) => [
      deb.sha256,
      sortedUnique(needsOf(deb).map((need) => planned.get(need)?.fullName ?? need.sha256)),
      // The first release lost that space, and one name must not get two contents.
      ...(options.debCache.hasSpacedLinks(deb) ? ['exact links'] : []),
    ]);
    const inherited = group.flatMap(needsOf).flatMap((need) => planned.get(need)?.closure ?? []);
    const members = group.map((deb): Planned => {
      const identity = {
        name: deb.name,
        arch: options.arch,
        version: deb.version,
        revision: 1,
        tag: tagOf([options.conversion, options.arch, inputs, deb.sha256]),
      };
      return { ...identity, deb, fullName: fullNameOf(identity), depends: [], closure: [] };
    });
    const closure = sortedUnique([...inherited, ...members.map((member) => member.fullName)]);
    for (const member of members) planned.set(member.deb, member);
    for (const member of members) {
      member.depends = needsOf(member.deb)
        .map((need) => planned.get(need) as Planned)
        .sort((a, b) => compareText(a.fullName, b.fullName));
      member.closure = closure;
    }
    return members;
  });
}
