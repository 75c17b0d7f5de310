import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import type { Generation, Request, Selection } from '../../store/generations';
import { findExactFirst, matches, parseQuery, type Query } from '../../store/names';
import type { Root } from '../../store/root';
import { narrowToSuite } from '../../store/suites';
import { isPlaceOf, kindOfWord } from '../config/words';
import type { Context } from '../context';
import { chainsTo } from '../query/why';
import { select } from '../resolve/selection';
import { commit, type Outcome } from './transaction';

export function notInstalled(generation: Generation, query: Query, action: string): RopkgError {
  const hint = didYouMean(
    query.name,
    generation.packages.map((each) => each.name),
  );
  return new RopkgError('not-found', `cannot ${action} ${query.text}: it is not installed`, { hint });
}

/** The requests that these names stand for. */
export function findRequests(root: Root, generation: Generation, names: string[], action: string): Request[] {
  return names.flatMap((word) => {
    const byPlace = generation.requests.filter(({ source }) => source.kind === 'prebuilt' && isPlaceOf(word, source));
    if (byPlace.length > 0 && (word.includes('/') || kindOfWord(word) !== 'name')) return byPlace;
    if (kindOfWord(word) === 'prebuilt')
      throw new RopkgError('not-found', `cannot ${action} ${word}: it is not installed`);
    const query = parseQuery(word);
    const { plain, requests: possible } = narrowToSuite(query, generation.requests);
    const fitting = new Set(
      findExactFirst(plain, (reading) => generation.packages.filter((each) => matches(reading, each))).map(
        (each) => each.fullName,
      ),
    );
    const requests = possible.filter((request) => fitting.has(request.fullName) || request.query === query.text);
    if (requests.length > 0) return requests;
    const users = [...new Set(chainsTo(root, generation, query).map(([top]) => top?.name))].slice(0, 5).join(', ');
    if (!users) throw notInstalled(generation, query, action);
    throw new RopkgError('conflict', `cannot ${action} ${query.text}: it is only a dependency, of ${users}`, {
      hint: `${action} those; \`ropkg why ${query.name}\` shows the way.`,
    });
  });
}

/** Packages stay in the store, for rollbacks, until gc. */
export function remove(context: Context, names: string[]): Promise<Outcome> {
  const { root } = context;
  const change = (current: Generation): Selection => {
    const leaving = new Set(findRequests(root, current, names, 'remove'));
    return select(
      root,
      current,
      current.requests.filter((request) => !leaving.has(request)),
      [],
    );
  };
  return commit(context, `remove ${names.join(' ')}`, change, [], { isRemoval: true });
}
