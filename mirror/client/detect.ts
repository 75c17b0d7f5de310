import { explain } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { IndexedRepository } from './indexed';
import type { ClientOptions, Repository } from './repository';

const loadDistri = lazy<typeof import('./distri')>(() => require('./distri'));

/** An unsigned repository with no index is taken for one of distri's. Any other failure shows when it is read. */
export async function detectFormat(indexed: IndexedRepository, options: ClientOptions): Promise<Repository> {
  const failure = indexed.spec.key ? undefined : await indexed.trusted().then(() => undefined, explain);
  if (failure?.code !== 'not-found') return indexed;
  const { DistriRepository } = loadDistri();
  return new DistriRepository(indexed, options);
}
