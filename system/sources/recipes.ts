/** Folders with a recipe. */
import { groupBy } from '../../base/collections';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import type { Context } from '../context';
import { rebuild } from '../lock/rebuild';
import { buildRequirements, planElsewhere } from '../resolve/from-recipes';
import { mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';

async function resolve(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  { hold, refresh, arch = HOST_ARCH, isElsewhere }: Terms,
): Promise<Obtained> {
  const sources = requirements.flatMap(({ source, conda }) => (source?.kind === 'recipe' ? { ...source, conda } : []));
  const results: Obtained[] = [];
  for (const members of groupBy(sources, ({ suite, conda }) => JSON.stringify([suite, conda])).values()) {
    const folders = members.map(({ path }) => path);
    const settings = { suite: members[0]?.suite, versions: { hold, refresh }, conda: members[0]?.conda };
    results.push(
      isElsewhere
        ? await planElsewhere(context, folders, arch, pins, settings)
        : await buildRequirements(context, folders, pins, settings),
    );
  }
  return mergeObtained(results);
}

export const supplier: Supplier = { resolve, remake: rebuild };
