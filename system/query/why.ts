import type { Selection } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import { findExactFirst, matches, type Query } from '../../store/names';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';

/** For each package that was asked for, the shortest chain of dependencies from it to each package that matches. */
export function chainsTo(root: Root, selection: Selection, query: Query): Manifest[][] {
  const targets = findExactFirst(query, (reading) => selection.packages.filter((each) => matches(reading, each))).map(
    (each) => each.fullName,
  );
  const manifests = new Map<string, Manifest>();
  const read = (fullName: string): Manifest => {
    const manifest = manifests.get(fullName) ?? readManifest(root, fullName);
    manifests.set(fullName, manifest);
    return manifest;
  };
  const search = (top: string, target: string): Manifest[] => {
    const chains = new Map([[top, [read(top)]]]);
    for (const [fullName, chain] of chains) {
      if (fullName === target) return chain;
      for (const next of read(fullName).depends) if (!chains.has(next)) chains.set(next, [...chain, read(next)]);
    }
    // A manifest need not list direct dependencies.
    return [read(top), read(target)];
  };
  const tops = [...new Set(selection.requests.map((request) => request.fullName))];
  const chains = targets.flatMap((target) =>
    tops.filter((top) => read(top).closure.includes(target)).map((top) => search(top, target)),
  );
  return chains.sort((a, b) => a.length - b.length);
}
