/**
 * Decides where a prebuilt tree lies in its image. It keeps its own shape in a private folder, so that $ORIGIN and
 * relative paths hold, and its libraries reach no other program.
 */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { type PathEntry, resolvePath } from '../../base/fs/resolve-path';
import { showName } from '../../debian/deb/tar';
import type { FileEntry, PackageTree } from '../../hermetic/tree';
import type { ImageEntry } from '../../squashfs/writer';
import { MERGED, requireSystemPath, toImagePath } from '../../store/layout';
import type { Note } from '../../store/notes';
import { MAX_ENTRIES, type TreeFiles } from './files';
import type { Listing } from './programs';

/** What an unpacked .deb has at its top. */
const SYSTEM_FOLDERS = ['usr', 'opt', 'etc', 'var', ...MERGED];
const SYSTEM_LINK = /^\/(usr|etc|var|run|dev|proc|s?bin|lib\w*)\//;
/** Folders whose files other programs look for in /usr/share. */
const SHARED =
  /^(share\/)?(man\/man\w+)\/[^/]+$|^share\/(bash-completion\/completions|zsh\/site-functions|fish\/vendor_completions\.d)\/[^/]+$/;

/** A tree without the folders that only wrap it. */
export interface Unwrapped {
  /** By path from the top. A link's target is absolute, and starts at that top unless `leaving` has the link. */
  entries: Map<string, ImageEntry>;
  listing: Listing;
  /** The names of the folders that were taken off. */
  wrappers: string[];
  /** It has usr/ or opt/, and its programs expect their files at those very paths. */
  isSystem: boolean;
  /** Links to what the machine has, such as /etc/ssl/certs. */
  leaving: Set<string>;
  notes: Note[];
}

function topNames(entries: ReadonlyMap<string, ImageEntry>): string[] {
  return [...new Set([...entries.keys()].map((path) => path.replace(/\/.*/s, '')))];
}

/** An archive need not list its folders. */
function withFolders(given: ReadonlyMap<string, ImageEntry>): Map<string, ImageEntry> {
  // macOS adds these to archives, to hold attributes.
  const entries = new Map([...given].filter(([path]) => !/^__MACOSX(\/|$)|(^|\/)\._[^/]+$/.test(path)));
  for (const path of entries.keys()) {
    if (entries.size > MAX_ENTRIES) throw new RopkgError('too-large', 'it holds over a million files and folders');
    const parent = posix.dirname(path);
    const above = entries.get(parent);
    if (above && above.kind !== 'directory')
      throw new RopkgError('invalid', `its entry ${showName(path)} lies beneath a ${above.kind}`);
    if (!above && parent !== '.') entries.set(parent, { kind: 'directory' });
  }
  return entries;
}

function below(entries: ReadonlyMap<string, ImageEntry>, top: string): Map<string, ImageEntry> {
  const inner = [...entries].filter(([path]) => path !== top);
  return new Map(inner.map(([path, entry]) => [path.slice(top.length + 1), entry]));
}

/** Undefined if the link leads out of the tree. */
function innerTarget(path: string, target: string, tree: Unwrapped, prefix: string | undefined): string | undefined {
  if (prefix !== undefined && `${target}/`.startsWith(`${prefix}/`))
    return posix.resolve('/', `.${target.slice(prefix.length)}`);
  if (target.startsWith('/')) return tree.isSystem && tree.entries.has(target.slice(1)) ? target : undefined;
  const joined = posix.join(...tree.wrappers, posix.dirname(path), target);
  const fromTop = posix.relative(posix.join('/top', ...tree.wrappers), posix.join('/top', joined));
  return /^\.\.(\/|$)/.test(joined) || /^\.\.(\/|$)/.test(fromTop) ? undefined : `/${fromTop}`;
}

function settleLinks(tree: Unwrapped, prefix: string | undefined): void {
  for (const [path, entry] of tree.entries) {
    if (entry.kind !== 'symlink') continue;
    const target = innerTarget(path, entry.target, tree, prefix);
    if (target !== undefined) tree.entries.set(path, { kind: 'symlink', target });
    else if (SYSTEM_LINK.test(entry.target)) tree.leaving.add(path);
    else {
      throw new RopkgError('invalid', `its link ${showName(path)} leads out of it, to ${showName(entry.target)}`, {
        hint: 'put a copy of that file in its place.',
      });
    }
  }
  if (tree.leaving.size > 0) tree.notes.push({ kind: 'outside-links', paths: [...tree.leaving] });
}

function listFiles({ entries, leaving }: Unwrapped): Listing {
  const lookUp = (path: string): PathEntry | undefined => {
    const entry = leaving.has(path.slice(1)) ? undefined : entries.get(path.slice(1));
    return entry?.kind === 'file' ? { kind: 'file' } : entry;
  };
  const listing = new Map<string, FileEntry>();
  for (const [path, entry] of entries) {
    const real =
      entry.kind === 'symlink' ? entries.get(resolvePath(`/${path}`, true, lookUp).path?.slice(1) ?? '') : entry;
    if (real?.kind === 'file') listing.set(path, real);
  }
  return listing;
}

/** `prefix` is where the tree was built to lie. */
export function unwrap(files: TreeFiles, prefix: string | undefined): Unwrapped {
  let entries = withFolders(files.entries);
  const wrappers: string[] = [];
  const [top, second] = topNames(entries);
  if (top && !second && entries.get(top)?.kind === 'directory' && !SYSTEM_FOLDERS.includes(top)) {
    entries = below(entries, top);
    wrappers.push(top);
  }
  const tops = topNames(entries).filter((name) => name !== 'DEBIAN');
  const hasSystemPaths = entries.has('usr') || (entries.has('opt') && !entries.has('bin'));
  const isSystem = prefix === undefined && hasSystemPaths && tops.every((name) => SYSTEM_FOLDERS.includes(name));
  const notes: Note[] = files.special.length > 0 ? [{ kind: 'special-files', paths: files.special }] : [];
  const tree: Unwrapped = { entries, listing: new Map(), wrappers, isSystem, leaving: new Set(), notes };
  settleLinks(tree, prefix);
  return { ...tree, listing: listFiles(tree) };
}

/** The system path of the tree's top, with no slash at its end. */
export function homeOf({ isSystem }: Unwrapped, name: string): string {
  return isSystem ? '' : `/usr/opt/${name}`;
}

/** Puts the tree at `home`, and shows the manuals and completions of its commands where they are looked for. */
export function placeTree(tree: PackageTree, unwrapped: Unwrapped, home: string, commands: Map<string, string>): void {
  const { entries, listing, leaving, isSystem } = unwrapped;
  const programs = new Set([...commands.values()].map((path) => listing.get(path)));
  for (const [path, entry] of entries) {
    const place = toImagePath(`${home}/${path}`);
    if (entry.kind === 'file') tree.set(place, { ...entry, executable: entry.executable || programs.has(entry) });
    else if (entry.kind === 'directory' || leaving.has(path)) tree.set(place, entry);
    // In a system's tree, a link such as /bin/a -> /usr/bin/a has become its own target.
    else if (toImagePath(home + entry.target) !== place) tree.set(place, { ...entry, target: home + entry.target });
  }
  for (const path of isSystem ? [] : listing.keys()) {
    const topic = posix.basename(path).replace(/^_|\.(\d\w*(\.gz)?|fish|bash)$/g, '');
    if (!SHARED.test(path) || !commands.has(topic)) continue;
    const target = requireSystemPath(toImagePath(`${home}/${path}`));
    tree.set(`out/share/${path.replace(/^share\//, '')}`, { kind: 'symlink', target });
  }
}
