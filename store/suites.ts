/** Reads NAME/SUITE against what a root or a lock has. A package does not record its suite, but its request does. */
import type { Request, Suite } from './generations';
import { guestsOf } from './guests';
import type { Query } from './names';

type Sourced = { source?: Request['source'] | undefined };

function suiteOf({ source }: Sourced): string | undefined {
  return source?.kind === 'debian' ? source.suite?.name : undefined;
}

/** The requests that a query can mean, and the query that their packages are to be compared with. */
export function narrowToSuite<Each extends Sourced>(
  query: Query,
  requests: Each[],
): { plain: Query; requests: Each[] } {
  if (!query.suite) return { plain: query, requests };
  return {
    plain: { ...query, suite: undefined },
    requests: requests.filter((request) => suiteOf(request) === query.suite),
  };
}

/** The suite that a file must name for these requests. Undefined if they are not all of one named suite. */
export function suiteOfRequests(requests: Request[]): Suite | undefined {
  const guests = guestsOf(requests);
  const suites = requests.flatMap(({ fullName, source }) =>
    source.kind === 'debian' && !guests.includes(fullName) ? [source.suite] : [],
  );
  return new Set(suites.map((suite) => JSON.stringify(suite))).size === 1 ? suites[0] : undefined;
}
