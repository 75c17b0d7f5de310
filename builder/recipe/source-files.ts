/** The files of a folder that count as a recipe's source. */
import { lstatSync, readdirSync, readFileSync, type Stats, statSync } from 'node:fs';
import { join } from 'node:path';

const NOT_SOURCE = new Set(['.git', '.hg', '.svn']);
const LOCK_START = /^\ufeff?\{\s*"format": *\d+,\s*"(requests|architectures)"/;

export interface SourceFile {
  path: string;
  /** Its path in the folder; empty for the folder itself. */
  below: string;
  stats: Stats;
}

/** A project's lock records the source's digest, so it cannot also be a part of it. */
function isLockOfRopkg({ path, stats }: SourceFile): boolean {
  return stats.isFile() && path.endsWith('.lock') && LOCK_START.test(readFileSync(path, 'utf8'));
}

/** Each folder comes before what is in it, in the order of the names. `keeps` is given paths in the folder. */
export function* sourceFiles(folder: string, keeps: (below: string) => boolean, below = ''): Generator<SourceFile> {
  const path = join(folder, below);
  const file = { path, below, stats: below ? lstatSync(path) : statSync(path) };
  if (isLockOfRopkg(file)) return;
  yield file;
  if (!file.stats.isDirectory()) return;
  for (const name of readdirSync(path).sort())
    if (!NOT_SOURCE.has(name) && keeps(join(below, name))) yield* sourceFiles(folder, keeps, join(below, name));
}
