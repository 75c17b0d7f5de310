/** The dependencies of a recipe that are built already: conda-forge's packages, and archives or folders by URL or path. */
import { hasCondaPrefix, type Query, tryParseQuery } from '../../store/names';
import { guessIdentity } from '../prebuilt/identity';

/** The digest is in the recipe, as that of a source is, so that it holds with no lock too. */
const PINNED_URL = /^(https?:\/\/[^\s#]+)#sha256=([0-9a-fA-F]{64})$/;
const PATH = /^(\.{1,2}\/|\/)[^\0]+$/;

/** A path is relative to the recipe. */
export type TreeOrigin = { conda: Query } | { url: string; sha256: string } | { path: string };

/** Undefined for any other word. */
export function readTreeWord(word: string): { name: string; origin: TreeOrigin } | undefined {
  const conda = hasCondaPrefix(word) ? tryParseQuery(word) : undefined;
  if (conda) return { name: conda.name, origin: { conda } };
  const [, url, digest = ''] = PINNED_URL.exec(word) ?? [];
  const name = guessIdentity(url ?? word).name ?? 'prebuilt';
  if (url) return { name, origin: { url, sha256: digest.toLowerCase() } };
  return PATH.test(word) ? { name, origin: { path: word } } : undefined;
}
