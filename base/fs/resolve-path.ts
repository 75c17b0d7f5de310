/** Follows a path through the symlinks of any tree of files, as the kernel does. path_resolution(7) has the rules. */

/** Linux's own limit. */
const MAX_LINKS = 40;

export type PathEntry =
  /** `realPath` is for a folder that has a second name without being a symlink, as /bin has in an image. */
  { kind: 'directory'; realPath?: string | undefined } | { kind: 'file' } | { kind: 'symlink'; target: string };

/**
 * Says what is at an absolute path that has no symlink, `.` or `..` among its folders. `isLast` says that no name
 * remains to be looked up beneath it. A tree that calls what it lacks a folder resolves paths as `realpath -m` does.
 */
export type LookUp = (path: string, isLast: boolean) => PathEntry | undefined;

export type Resolution =
  { path: string; error?: undefined } | { path?: undefined; error: 'ENOENT' | 'ENOTDIR' | 'ELOOP' };

/**
 * Gives the real path, which starts at the top of the tree, as `path` and absolute targets do. Symlinks among the
 * folders are always followed, and one at the end only with `follow`.
 */
export function resolvePath(path: string, follow: boolean, lookUp: LookUp): Resolution {
  // The next name is the last, so that taking it moves no others.
  const ahead = path.split('/').reverse();
  let real = '';
  let links = 0;
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    if (name === '' || name === '.') continue;
    if (name === '..') {
      real = real.slice(0, real.lastIndexOf('/'));
      continue;
    }
    const here = `${real}/${name}`;
    const isLast = ahead.length === 0;
    const entry = lookUp(here, isLast);
    if (!entry) return { error: 'ENOENT' };
    if (entry.kind === 'directory') real = entry.realPath ?? here;
    else if (entry.kind === 'symlink' && (follow || !isLast)) {
      if (++links > MAX_LINKS) return { error: 'ELOOP' };
      if (entry.target.startsWith('/')) real = '';
      ahead.push(...entry.target.split('/').reverse());
    } else return isLast ? { path: here } : { error: 'ENOTDIR' };
  }
  return { path: real || '/' };
}

/** A final slash has a symlink followed even without `follow`. This is for callers that mean the link itself. */
export function withoutFinalSlashes(path: string): string {
  let end = path.length;
  while (path[end - 1] === '/') end--;
  return path.slice(0, end);
}
