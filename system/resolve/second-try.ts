/** What the ways of getting a lost package back have in common. */
import { explain } from '../../base/errors';
import type { Request } from '../../store/generations';
import { parseQuery, readingsOf } from '../../store/names';
import type { Obtained, SourceRequirement } from './selection';

export interface Remade {
  results: Obtained[];
  /** The full name that each request came to. */
  names: Map<Request, string>;
}

/** Runs a step that may fail for reasons outside ropkg, and notes why it did. */
export async function attempt<Result>(causes: string[], step: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await step();
  } catch (error) {
    const cause = explain(error);
    if (!cause || cause.code === 'no-space' || cause.code === 'conflict') throw error;
    causes.push(cause.message);
    return undefined;
  }
}

/** The requirement that would convert a package again, at the version that the request came to. */
export function atSameVersion({ query, fullName, source }: Request): SourceRequirement {
  const { name, arch } = parseQuery(query);
  const reading = readingsOf(fullName).find((each) => each.name === name) ?? readingsOf(fullName)[0];
  return { query: `${reading?.name ?? name}:${reading?.arch ?? arch}=${reading?.version}`, source, exact: true };
}
