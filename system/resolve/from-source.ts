import type { Pins } from '../../store/locking';
import { type Requirement, recipeFolders } from '../config/config';
import type { Context } from '../context';
import { mergeObtained, type Obtained } from './selection';

export interface SourceRequirement extends Pick<Requirement, 'query' | 'source'> {
  /** The query's version is a whole one, and no prefix. */
  exact?: boolean;
}

/** Imports and builds what these requirements ask of Debian and of recipes. The builder is loaded only if one does. */
export async function makeFromSource(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  refresh: boolean,
): Promise<Obtained> {
  const results: Obtained[] = [];
  if (requirements.some(({ source }) => source?.kind === 'debian')) {
    const { importRequirements, isDebianRequirement }: typeof import('./from-debian') = require('./from-debian');
    results.push(await importRequirements(context, requirements.filter(isDebianRequirement), pins, { refresh }));
  }
  const folders = recipeFolders(requirements);
  if (folders.length > 0)
    results.push(
      await (require('./from-recipes') as typeof import('./from-recipes')).buildRequirements(context, folders, pins),
    );
  return mergeObtained(results);
}
