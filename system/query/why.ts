import { RopkgError } from '../../base/errors';
import { bundledPackages } from '../../builder/conda/files';
import type { Selection } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { findExactFirst, matches, type Query } from '../../store/names';
import { findWholeManifest, readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { narrowToSuite } from '../../store/suites';

type Graph = Pick<Selection, 'requests'> & { packages: (PackageSummary & { needs?: string[] | undefined })[] };

/**
 * For each package that was asked for, the shortest chain of dependencies from it to each package that matches. A lock's
 * packages say what they need, and so need not be in the store.
 */
export function chainsTo(root: Root, graph: Graph, query: Query): PackageSummary[][] {
  const bundled = graph.packages.flatMap((top) =>
    top.upstream ? bundledPackages(top).map((each) => ({ top, each })) : [],
  );
  const inside = findExactFirst(query, (reading) => bundled.filter(({ each }) => matches(reading, each)));
  return [...chainsToPackages(root, graph, query), ...inside.map(({ top, each }) => [top, each])];
}

function chainsToPackages(root: Root, graph: Graph, query: Query): PackageSummary[][] {
  const { packages } = graph;
  const { plain, requests } = narrowToSuite(query, graph.requests);
  const targets = findExactFirst(plain, (reading) => packages.filter((each) => matches(reading, each)));
  if (targets.length === 0) return [];
  const byName = new Map(packages.map((each) => [each.fullName, each]));
  const needsOf = (fullName: string): string[] => {
    const { needs, size } = byName.get(fullName) ?? {};
    if (needs) return needs;
    if (size === 0 && !findWholeManifest(root, fullName))
      throw new RopkgError('not-found', `the lock does not say what ${fullName} needs, and the store lacks it`, {
        hint: '`ropkg run true` fetches it.',
      });
    return readManifest(root, fullName).depends;
  };
  const search = (top: PackageSummary, target: PackageSummary): PackageSummary[][] => {
    if (
      !byName.get(top.fullName)?.needs &&
      findWholeManifest(root, top.fullName)?.closure.includes(target.fullName) === false
    )
      return [];
    const chains = new Map([[top.fullName, [top]]]);
    for (const [fullName, chain] of chains) {
      if (fullName === target.fullName) return [chain];
      for (const next of needsOf(fullName).flatMap((each) => byName.get(each) ?? []))
        if (!chains.has(next.fullName)) chains.set(next.fullName, [...chain, next]);
    }
    // A manifest need not list direct dependencies.
    return byName.get(top.fullName)?.needs ? [] : [[top, target]];
  };
  const tops = [...new Set(requests.map((request) => request.fullName))].flatMap((each) => byName.get(each) ?? []);
  return targets.flatMap((target) => tops.flatMap((top) => search(top, target))).sort((a, b) => a.length - b.length);
}
