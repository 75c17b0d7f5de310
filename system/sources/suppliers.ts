/** The one table of sources. A supplier is loaded only when a requirement needs it. */
import { groupBy } from '../../base/collections';
import { lazy } from '../../base/lazy';
import { isMade, type MadeSource } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { Context } from '../context';
import { mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';

const loadDebian = lazy<typeof import('./debian')>(() => require('./debian'));
const loadRecipes = lazy<typeof import('./recipes')>(() => require('./recipes'));
const loadConda = lazy<typeof import('./conda')>(() => require('./conda'));
const loadPrebuilt = lazy<typeof import('./prebuilt')>(() => require('./prebuilt'));

const SUPPLIERS: Record<MadeSource['kind'], () => Supplier> = {
  debian: () => loadDebian().supplier,
  recipe: () => loadRecipes().supplier,
  conda: () => loadConda().supplier,
  prebuilt: () => loadPrebuilt().supplier,
};

export function supplierOf({ kind }: MadeSource): Supplier {
  return SUPPLIERS[kind]();
}

/** Each supplier that some of these items need, with those items. Debian's is first, since it fails soonest. */
export function bySupplier<Item extends Pick<SourceRequirement, 'source'>>(items: Item[]): [Supplier, Item[]][] {
  const byKind: Map<string | undefined, Item[]> = groupBy(items, ({ source }) =>
    isMade(source) ? source.kind : undefined,
  );
  return Object.entries(SUPPLIERS).flatMap(([kind, load]): [Supplier, Item[]][] => {
    const own = byKind.get(kind);
    return own ? [[load(), own]] : [];
  });
}

/** Makes what these requirements ask of their sources. Those that any repository may meet are passed over. */
export async function makeFromSource(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  terms: Terms = {},
): Promise<Obtained> {
  const results: Obtained[] = [];
  for (const [supplier, own] of bySupplier(requirements))
    results.push(await supplier.resolve(context, own, pins, terms));
  return mergeObtained(results);
}
