/** What the front says of a call; see front/ask.c. All texts are byte strings. */
import { RopkgError } from '../../base/errors';

export interface FrontRequest {
  /** Names the caller's mount namespace. */
  namespace: string;
  /** Names the folder of the shim that was called. Empty for `run` and `shell`. */
  shims: string;
  /** Empty if it has been deleted. */
  cwd: string;
  /** The first of ropkg's arguments. */
  args: string[];
  /** Each as NAME=VALUE. */
  variables: string[];
}

export function parseRequest(words: string[]): FrontRequest {
  const [kind, namespace = '', shims = '', cwd = '', count = ''] = words;
  const end = 5 + Number(count);
  if (kind !== 'plan' || !/^\d+$/.test(count) || end > words.length)
    throw new RopkgError('invalid', "the front's request is malformed");
  return { namespace, shims, cwd, args: words.slice(5, end), variables: words.slice(end) };
}

export function environmentOf({ variables }: FrontRequest): Map<string, string> {
  const pairs = variables.filter((each) => each.indexOf('=') > 0);
  return new Map(pairs.map((each) => [each.slice(0, each.indexOf('=')), each.slice(each.indexOf('=') + 1)]));
}
