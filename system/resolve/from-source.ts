import { groupBy } from '../../base/collections';
import { lazy } from '../../base/lazy';
import type { ImportOptions } from '../../debian/import';
import type { Pins } from '../../store/locking';
import type { Context } from '../context';
import { mergeObtained, type Obtained, type SourceRequirement } from './selection';

const loadFromDebian = lazy<typeof import('./from-debian')>(() => require('./from-debian'));
const loadFromRecipes = lazy<typeof import('./from-recipes')>(() => require('./from-recipes'));

/** Imports and builds what these requirements ask of Debian and of recipes. The builder is loaded only if one does. */
export async function makeFromSource(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  versions: Pick<ImportOptions, 'refresh' | 'hold' | 'extraFiles'> = {},
): Promise<Obtained> {
  const results: Obtained[] = [];
  if (requirements.some(({ source }) => source?.kind === 'debian')) {
    const { importRequirements, isDebianRequirement } = loadFromDebian();
    results.push(await importRequirements(context, requirements.filter(isDebianRequirement), pins, versions));
  }
  const recipes = requirements.flatMap(({ source }) => (source?.kind === 'recipe' ? source : []));
  for (const members of groupBy(recipes, ({ suite }) => JSON.stringify([suite])).values()) {
    const { buildRequirements } = loadFromRecipes();
    const folders = members.map(({ path }) => path);
    results.push(await buildRequirements(context, folders, pins, { suite: members[0]?.suite }));
  }
  return mergeObtained(results);
}
