import type { Pins } from '../../store/locking';
import { recipeFolders, type Wish } from '../config/config';
import type { Context } from '../context';
import { mergeObtained, type Obtained } from '../operations/transaction';

/** Imports and builds what these wishes ask of Debian and of recipes. The builder is loaded only if one does. */
export async function makeFromSource(
  context: Context,
  wishes: Pick<Wish, 'query' | 'source'>[],
  pins: Pins,
  refresh: boolean,
): Promise<Obtained> {
  const results: Obtained[] = [];
  if (wishes.some(({ source }) => source?.kind === 'debian')) {
    const { importWishes, isDebianWish }: typeof import('./from-debian') = require('./from-debian');
    results.push(await importWishes(context, wishes.filter(isDebianWish), pins, { refresh }));
  }
  const folders = recipeFolders(wishes);
  if (folders.length > 0)
    results.push(
      await (require('./from-recipes') as typeof import('./from-recipes')).buildWishes(context, folders, pins),
    );
  return mergeObtained(results);
}
