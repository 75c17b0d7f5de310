/** `remove` inside a project. */

import { explain, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { currentGeneration } from '../../store/generations';
import { matches, parseQuery, readingsOf, showQuery, tryParseQuery } from '../../store/names';
import { narrowToSuite } from '../../store/suites';
import { type Config, type Requirement, readConfig, requirementKey } from '../config/config';
import { withLists } from '../config/edit';
import { readLockOf } from '../config/trusted';
import { isPlaceOf, kindOfWord } from '../config/words';
import type { Context } from '../context';
import type { Lock } from '../lock/lock';
import { changeProject, checkEditable } from './project';
import { findRequests, remove } from './remove';
import type { Outcome } from './transaction';

/** The items that a word stands for: by what is written, by their path, or by the package that they are locked to. */
function findListed({ requirements }: Config, lock: Lock | undefined, word: string): Requirement[] {
  const byPath = requirements.filter(({ source }) => isPlaceOf(word, source));
  // A listed file may be gone, and its path then look like NAME/SUITE.
  if (kindOfWord(word) !== 'name' || (word.includes('/') && byPath.length > 0)) return byPath;
  const { plain, requests } = narrowToSuite({ ...parseQuery(word), isPrefix: true }, requirements);
  const query = { ...plain, isConda: false };
  const locked = new Map(lock?.requests.map((request) => [requirementKey(request), request.fullName]));
  return requests.filter((requirement) => {
    const written = tryParseQuery(requirement.query);
    if (plain.isConda && !written?.isConda) return false;
    if (written?.text === query.text || written?.name === showQuery(query)) return true;
    return readingsOf(locked.get(requirementKey(requirement)) ?? '').some((each) => matches(query, each));
  });
}

function checkRootHas({ root }: Context, { file, requirements }: Config, word: string): void {
  const generation = currentGeneration(root);
  try {
    findRequests(root, generation, [word], 'remove');
  } catch (error) {
    if (explain(error)?.code !== 'not-found' && kindOfWord(word) === 'name') throw error;
    const names = [...requirements, ...generation.requests].flatMap(({ query }) => tryParseQuery(query)?.name ?? []);
    throw new RopkgError('not-found', `cannot remove ${word}: it is not installed, and ${file.path} does not list it`, {
      hint: didYouMean(word, names),
      cause: error,
    });
  }
}

export interface Removal {
  project?: Outcome & { words: string[] };
  root?: Outcome & { words: string[] };
  /** The project could not be read, so what it lists is not known. */
  isUnread?: boolean;
}

/** A broken project does not keep the root from changing. If the root lacks a name, the project was meant. */
async function removeBesideBroken(context: Context, words: string[], failure: unknown): Promise<Removal> {
  const cause = explain(failure);
  if (!cause) throw failure;
  try {
    findRequests(context.root, currentGeneration(context.root), words, 'remove');
  } catch (error) {
    throw explain(error) ? failure : error;
  }
  context.report({
    type: 'warning',
    message: `the project cannot be read, so this removes from the root: ${cause.message}`,
  });
  return { root: { ...(await remove(context, words)), words }, isUnread: true };
}

/** What the project does not list is removed from the root. If a name is in neither, nothing changes. */
export async function removeNearest(context: Context, path: string, words: string[]): Promise<Removal> {
  let config: Config;
  let lock: Lock | undefined;
  try {
    config = readConfig(path);
    lock = readLockOf(path);
  } catch (error) {
    return removeBesideBroken(context, words, error);
  }
  const listed = words.filter((word) => findListed(config, lock, word).length > 0);
  const others = words.filter((word) => !listed.includes(word));
  for (const word of others) checkRootHas(context, config, word);
  const removal: Removal = {};
  if (listed.length > 0) {
    checkEditable(path);
    const outcome = await changeProject(context, path, async (current, currentLock) => {
      const gone = listed.flatMap((word) => findListed(current, currentLock, word));
      return { text: withLists(current, gone, []) };
    });
    removal.project = { ...outcome, words: listed };
  }
  if (others.length > 0) removal.root = { ...(await remove(context, others)), words: others };
  return removal;
}
