/** Builds the recipes that a lock names, with the tools that it names. */
import { groupBy } from '../../base/collections';
import { explain } from '../../base/errors';
import type { Pins } from '../../store/locking';
import type { LockedDeb } from '../../store/manifest';
import type { Context } from '../context';
import { buildRequirements } from '../resolve/from-recipes';
import type { Remade } from '../resolve/second-try';
import { debsOf, groupByAgreement, packagesFor } from './closures';
import type { Lock, LockedRequest } from './lock';

const folderOf = ({ source }: LockedRequest): string => (source.kind === 'recipe' ? source.path : '');

/** A lock of an earlier release names only the libraries that a build needed in the end. Its other tools are today's. */
export async function rebuild(
  context: Context,
  requests: LockedRequest[],
  lock: Lock,
  pins: Pins,
  causes: string[],
): Promise<Remade> {
  const outcome: Remade = { results: [], names: new Map() };
  const debsFor = ({ tools, fullName }: LockedRequest): LockedDeb[] =>
    tools ?? packagesFor(lock, fullName).flatMap(debsOf);
  const kinds = groupBy(requests, ({ source, tools, conda }) =>
    JSON.stringify(['suite' in source && source.suite, !tools, conda]),
  );
  for (const { members, debs } of [...kinds.values()].flatMap((alike) => groupByAgreement(alike, debsFor))) {
    const [first] = members;
    const suite = first?.source.kind === 'recipe' ? first.source.suite : undefined;
    const versions = first?.tools ? { locked: debs } : { hold: { debs, moving: [], isStrict: false } };
    try {
      const made = await buildRequirements(context, members.map(folderOf), pins, {
        suite,
        versions,
        conda: first?.conda,
      });
      outcome.results.push(made);
      for (const request of members) {
        const built = made.requests.find((each) => folderOf(each) === folderOf(request));
        if (built) outcome.names.set(request, built.fullName);
      }
    } catch (error) {
      // A failed build has its own error, with the end of its log.
      const cause = explain(error);
      if (cause?.code !== 'not-found') throw error;
      causes.push(cause.message);
    }
  }
  return outcome;
}
