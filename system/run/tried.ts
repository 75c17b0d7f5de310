/**
 * Marks the packages that `run -p` has put into the store from outside the repositories. A bare name otherwise means
 * the newest in the store, so after one `-p jq/sid`, every `-p jq` would be sid's.
 */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import type { Root } from '../../store/root';

function folderOf(root: Root): string {
  return join(root.cache, 'tried');
}

export function markTried(root: Root, fullNames: string[]): void {
  for (const fullName of fullNames) writeFileSync(join(makeFolder(folderOf(root)), fullName), '');
}

export function wasTried(root: Root, fullName: string): boolean {
  return existsSync(join(folderOf(root), fullName));
}
