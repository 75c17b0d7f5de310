/** Imports Debian packages and their closure into the store. Every import starts here. */

import { groupBy } from '../base/collections';
import { lazy } from '../base/lazy';
import { openCaches } from '../mirror/client/cache';
import type { Root } from '../store/root';
import { keepUsualSuite } from './archive/choose';
import { importFromCaches } from './caches/import';
import { type ImportOptions, type ImportResult, type ImportTarget, mergeResults } from './imported';

/** An import that a cache answers needs no index, resolver or converter. */
const loadFromArchive = lazy<typeof import('./from-archive')>(() => require('./from-archive'));

/** Each package has its own folder, so such a closure can be installed, and often works. */
function warnOfClashes({ tops }: ImportResult, { report }: ImportOptions): void {
  for (const top of tops) {
    if (!top?.clash) continue;
    report({ type: 'warning', message: `apt would not install ${top.name} with this closure: ${top.clash}` });
  }
}

/** A target that names a suite gets its whole closure from there, so each suite has an import of its own. */
export async function importPackages(
  root: Root,
  targets: ImportTarget[],
  options: ImportOptions,
): Promise<ImportResult> {
  const suiteOf = (target: ImportTarget): string => ('suite' in target && target.suite) || options.suite?.name || '';
  const { own, listed } = openCaches(root, options);
  if (!options.dryRun) keepUsualSuite(root);
  const results = new Map<ImportTarget[], ImportResult>();
  for (const [name, members] of groupBy(targets, suiteOf)) {
    const ofSuite = { ...options, suite: name ? { ...options.suite, name } : undefined };
    const fromArchive = (): Promise<ImportResult> =>
      loadFromArchive().importFromArchive(root, members, { ...ofSuite, caches: [...own, ...listed] });
    results.set(members, await importFromCaches(root, members, own, ofSuite, fromArchive));
  }
  const result = mergeResults(targets, results);
  warnOfClashes(result, options);
  return result;
}
