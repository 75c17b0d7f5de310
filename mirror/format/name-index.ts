/** The `names` extra of a repository: one line for each package name and architecture, for suggestions and searches. */
import { compareText } from '../../base/text';
import type { PackageSummary } from '../../store/manifest';
import type { Repository } from '../client/repository';
import { type Entry, preferredFirst } from './schema';

export interface Listed {
  name: string;
  arch: string;
  version: string;
  summary: string;
}

/** For each name and architecture, the entry that an install would take. */
export function preferredEntries(entries: Entry[]): Entry[] {
  const newest = new Map<string, Entry>();
  for (const entry of entries) {
    const key = `${entry.name}\t${entry.arch}`;
    const other = newest.get(key);
    if (!other || preferredFirst(entry, other) < 0) newest.set(key, entry);
  }
  return [...newest].sort(([a], [b]) => compareText(a, b)).map(([, entry]) => entry);
}

export function formatNames(packages: Pick<PackageSummary, keyof Listed>[]): string {
  return packages
    .map(({ name, arch, version, summary }) => `${name}\t${arch}\t${version}\t${summary.replace(/[\t\n]/g, ' ')}\n`)
    .join('');
}

/** The bytes of an extra; empty if the repository has none of that name. */
export async function fetchExtra(repository: Repository, name: string): Promise<Buffer> {
  const ref = (await repository.distri()) ? undefined : (await repository.index()).extras[name];
  return ref ? repository.fetchUnpacked(name, ref) : Buffer.alloc(0);
}

export async function fetchNames(repository: Repository): Promise<string[]> {
  return String(await fetchExtra(repository, 'names')).match(/^[^\t\n]+/gm) ?? [];
}
