/** The `names` extra of a repository: one line for each package name and architecture, for suggestions and searches. */
import { compareText } from '../../base/text/text';
import type { PackageSummary } from '../../store/manifest';
import { type Entry, preferredFirst } from './schema';

const LINES_AT_ONCE = 1000;

export interface Listed {
  name: string;
  arch: string;
  version: string;
  summary: string;
}

/** For each name and architecture, the entry that an install would take. */
export function preferredEntries(entries: Entry[]): Entry[] {
  const bySlot = (a: Entry, b: Entry): number => compareText(a.name, b.name) || compareText(a.arch, b.arch);
  return entries
    .toSorted((a, b) => bySlot(a, b) || preferredFirst(a, b))
    .filter((entry, index, sorted) => {
      const previous = sorted[index - 1];
      return !previous || bySlot(entry, previous) !== 0;
    });
}

/** In UTF-8. As one string, a single rare letter would make all of it take twice the memory. */
export function formatNames(packages: Pick<PackageSummary, keyof Listed>[]): Buffer {
  const parts: Buffer[] = [];
  for (let at = 0; at < packages.length; at += LINES_AT_ONCE) {
    const lines = packages
      .slice(at, at + LINES_AT_ONCE)
      .map(({ name, arch, version, summary }) => `${name}\t${arch}\t${version}\t${summary.replace(/[\t\n]/g, ' ')}\n`);
    parts.push(Buffer.from(lines.join('')));
  }
  return Buffer.concat(parts);
}

export function parseNames(text: string): string[] {
  return text.match(/^[^\t\n]+/gm) ?? [];
}
