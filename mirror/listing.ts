/** The `names` extra of a repository: one line for each package name and architecture, for suggestions and searches. */
import { compareText } from '../base/text';
import type { Repository } from './client';
import { type Entry, preferredFirst, unpackMeta } from './format';

export function formatNames(entries: Entry[]): string {
  const newest = new Map<string, Entry>();
  for (const entry of entries) {
    const key = `${entry.name}\t${entry.arch}`;
    const other = newest.get(key);
    if (!other || preferredFirst(entry, other) < 0) newest.set(key, entry);
  }
  const sorted = [...newest].sort(([a], [b]) => compareText(a, b));
  return sorted
    .map(([key, { version, summary }]) => `${key}\t${version}\t${summary.replace(/[\t\n]/g, ' ')}\n`)
    .join('');
}

export async function fetchNames(repository: Repository): Promise<string[]> {
  const ref = (await repository.index()).extras.names;
  const text = ref ? unpackMeta('the list of names', await repository.fetchChecked(ref)).toString() : '';
  return text.match(/^[^\t\n]+/gm) ?? [];
}
