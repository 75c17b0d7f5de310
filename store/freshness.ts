/** What `outdated` last found, kept for the web page. */

import { join } from 'node:path';
import { explain } from '../base/errors';
import { makeFolder, readIfPresent, writeAtomically } from '../base/fs/files';
import type { Root } from './root';

export interface Freshness {
  name: string;
  version: string;
  upstream: string | null;
  debian: string | null;
  outdated: boolean;
  /** Why the release page could not be read. */
  problem: string | null;
}

export function saveFreshness(root: Root, recipes: Freshness[]): void {
  writeAtomically(
    join(makeFolder(root.cache), 'outdated.json'),
    JSON.stringify({ format: 1, checked: new Date().toISOString(), recipes }),
  );
}

export function readFreshness(root: Root): { checked: string | null; recipes: Freshness[] } {
  try {
    const { format, checked, recipes } = JSON.parse(readIfPresent(join(root.cache, 'outdated.json')) ?? '') ?? {};
    if (format === 1) return { checked, recipes };
  } catch (error) {
    // The file is absent, damaged or unreadable.
    if (!(error instanceof SyntaxError) && !explain(error)) throw error;
  }
  return { checked: null, recipes: [] };
}
