/** The `names` extra of a repository: one line for each package name and architecture, for suggestions and searches. */
import { compareText } from '../../base/text';
import type { PackageSummary } from '../../store/manifest';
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

export function parseNames(text: string): string[] {
  return text.match(/^[^\t\n]+/gm) ?? [];
}
