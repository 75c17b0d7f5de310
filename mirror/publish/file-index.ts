/** Writes the `files` group of a repository. */
import { posix } from 'node:path';
import { listFiles, parsePart } from '../format/file-index';
import { type Ref, shardOf } from '../format/schema';
import type { RepositoryFolder } from './folder';

/** About 100 KB a part, for packages like Debian's. */
const PACKAGES_PER_PART = 128;

export interface FileIndexOptions {
  fullNames: ReadonlySet<string>;
  imageOf(fullName: string): string;
  /** The group that the folder has, and the packages that it covers. Their images are not read again. */
  old: Ref | undefined;
  covered: ReadonlySet<string>;
}

/** Returns the group, and the packages that have each command. */
export async function writeFileIndex(
  folder: RepositoryFolder,
  { fullNames, imageOf, old, covered }: FileIndexOptions,
): Promise<{ group: Ref; commands: Map<string, string[]> }> {
  const count = 2 ** Math.ceil(Math.log2(Math.max(1, fullNames.size / PACKAGES_PER_PART)));
  const oldParts = folder.parts(old).map((ref) => folder.readChecked(ref));
  const reuses = oldParts.length === count && oldParts.every(Boolean);
  const fresh = Array.from({ length: count }, () => new Map<string, string[]>());
  for (const fullName of fullNames) {
    if (reuses && covered.has(fullName)) continue;
    for (const path of listFiles(imageOf(fullName))) {
      const part = fresh[shardOf(posix.basename(path), count)];
      part?.get(fullName)?.push(path) ?? part?.set(fullName, [path]);
    }
    await new Promise((resolve) => setImmediate(resolve));
  }
  const commands = new Map<string, string[]>();
  const parts = fresh.map((added, number) => {
    const kept = reuses
      ? Object.entries(parsePart(oldParts[number] as Buffer)).filter(([fullName]) => fullNames.has(fullName))
      : [];
    const rows = [...kept, ...added].sort(([a], [b]) => (a < b ? -1 : 1));
    for (const [fullName, paths] of rows)
      for (const path of paths.filter((each) => /^bin\/[^/]+$/.test(each)))
        commands.get(path.slice(4))?.push(fullName) ?? commands.set(path.slice(4), [fullName]);
    return folder.addMeta({ format: 1, packages: Object.fromEntries(rows) });
  });
  return { group: folder.addMeta({ format: 1, parts }), commands };
}
