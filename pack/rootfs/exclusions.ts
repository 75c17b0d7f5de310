/** The patterns of an `exclude` list. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { compileGlob, type Matcher } from '../../base/text/glob';
import { toBytes } from '../../base/text/text';
import { EXCHANGES } from '../../fuse/scope';
import { MERGED, toSystemPath } from '../../store/layout';
import type { FileTree } from './file-tree';

/** One with a slash is for a whole path, and its `*` matches slashes too. Any other is for a name in any folder. */
function compile(pattern: string): Matcher {
  const trimmed = toBytes(pattern).replace(/(?<=.)\/+$/, '');
  const matches = compileGlob(trimmed);
  if (!matches) throw new RopkgError('invalid', `${pattern} is not a pattern`);
  if (!trimmed.includes('/')) return (path) => matches(posix.basename(path));
  if (!/^[/*]/.test(trimmed))
    throw new RopkgError('invalid', `${pattern} is neither a name nor an absolute path`, {
      hint: `write */${pattern}.`,
    });
  return (path) => matches(path) || (MERGED.includes(path.split('/')[2] ?? '') && matches(path.replace(/^\/usr/, '')));
}

/** What lies in a package's folder of /ro, or in an exchange directory, counts as the file in its usual place. */
function usualPathOf(path: string): string {
  const [, top = '', inner] = /^\/ro\/([^/]+)\/(.+)/s.exec(path) ?? [];
  if (inner === undefined) return path;
  return Object.hasOwn(EXCHANGES, top) ? `/usr/${top}/${inner}` : (toSystemPath(inner) ?? path);
}

export class Exclusions {
  /** The patterns that have matched. */
  readonly used: Set<string> = new Set();
  readonly #matchers: [string, Matcher][];

  constructor(patterns: string[]) {
    this.#matchers = patterns.map((pattern) => [pattern, compile(pattern)]);
  }

  /** `path` is absolute, and a byte string. */
  has(path: string): boolean {
    const matching = this.#matchers.filter(([, matches]) => matches(path));
    for (const [pattern] of matching) this.used.add(pattern);
    return matching.length > 0;
  }

  /** A package's file goes from /ro too, so that its bytes are gone. */
  applyTo(tree: FileTree): void {
    if (this.#matchers.length === 0) return;
    const gone = new Set<string>();
    // Each folder comes before what is in it.
    for (const path of [...tree.items.keys()].sort()) {
      if (gone.has(posix.dirname(path)) || this.has(usualPathOf(path))) gone.add(path);
    }
    for (const path of gone) tree.items.delete(path);
  }
}
