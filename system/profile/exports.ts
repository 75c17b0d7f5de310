/** Copies out of images the files that the host's programs look for. Outside a view there is no /ro to link to. */

import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { makeFolder, removeTree, temporaryBeside } from '../../base/fs/files';
import { type PathEntry, resolvePath } from '../../base/fs/resolve-path';
import { fromBytes, toBytes } from '../../base/text/text';
import { findInode, readContent } from '../../squashfs/content';
import { type ImageReader, type Inode, withImage } from '../../squashfs/reader';
import { toImagePath } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { iconsOf, startsOneOf } from './desktop-entry';
import { EXPORT_SUFFIX, exportsFolder } from './places';

const COMPLETIONS = [
  'bash-completion/completions',
  'zsh/vendor-completions',
  'zsh/site-functions',
  'fish/vendor_completions.d',
];
const SHARES = ['out/local/share', 'out/share'];
const FOLDERS = ['man', 'fonts', 'applications', 'icons', 'pixmaps', ...COMPLETIONS];
/** These describe a whole folder, and would hide the host's files in it. */
const INDEXES = /^icons\/hicolor\/index\.theme$|\.cache$/;
const MAX_FILE = 256 * 1024 * 1024;
const MAX_DEPTH = 8;

/** A package, and its files in `FOLDERS` by their paths below `share`. */
interface Listing {
  manifest: Manifest;
  paths: string[];
  /** It has no programs or libraries: a metapackage, or one of fonts or manual pages. */
  isData: boolean;
}

function listBelow(image: ImageReader, folder: Inode | undefined, prefix: string, seen: Set<number>): string[] {
  if (folder?.kind !== 'directory' || seen.has(folder.number) || prefix.split('/').length > MAX_DEPTH) return [];
  seen.add(folder.number);
  return image.list(folder).flatMap(({ name, kind, reference }) => {
    const path = `${prefix}/${fromBytes(name)}`;
    return kind === 'directory' ? listBelow(image, image.inode(reference, kind), path, seen) : path;
  });
}

function list(root: Root, manifest: Manifest): Listing {
  return withImage(root.image(manifest.fullName), (image) => ({
    manifest,
    paths: SHARES.flatMap((share) =>
      FOLDERS.flatMap((folder) => listBelow(image, findInode(image, `${share}/${folder}`), folder, new Set())),
    ),
    isData: manifest.commands.length === 0 && !findInode(image, 'out/lib'),
  }));
}

/** Follows symlinks within the closure. Undefined for one that leads out of it, and for what is no file or too large. */
function readFile(root: Root, closure: string[], fullName: string, path: string): Buffer | undefined {
  let content: Buffer | undefined;
  const lookUp = (each: string, isLast: boolean): PathEntry | undefined => {
    // The links in an image lead past the links among their folders, so the image is opened only for the last name.
    if (!isLast) return { kind: 'directory' };
    const [, owner = '', inner = ''] = /^\/ro\/([^/]+)\/(.+)$/s.exec(each) ?? [];
    if (!closure.includes(owner)) return undefined;
    return withImage(root.image(owner), (image): PathEntry | undefined => {
      const inode = findInode(image, inner);
      if (inode?.kind === 'symlink') return { kind: 'symlink', target: targetInStore(owner, inode.target) };
      if (inode?.kind !== 'file' || inode.size > MAX_FILE) return undefined;
      content = readContent(image, inode);
      return { kind: 'file' };
    });
  };
  resolvePath(`/ro/${fullName}/${path}`, true, lookUp);
  return content;
}

/** A link to a system path means the package's own file there. */
function targetInStore(owner: string, target: string): string {
  return target.startsWith('/') && !target.startsWith('/ro/') ? `/ro/${owner}/${toImagePath(target)}` : target;
}

/** The command that a manual page or a completion script is for. */
function subjectOf(path: string): string | undefined {
  const name = posix.basename(path);
  if (path.startsWith('man/')) return /^(.+)\.[168]\w*(\.\w+)?$/.exec(name)?.[1];
  return COMPLETIONS.includes(posix.dirname(path)) ? name.replace(/^_|\.(bash|fish)$/g, '') : undefined;
}

/** The data packages that a data package stands for, as fonts-dejavu does for fonts-dejavu-core. */
function standsFor(asked: Listing, all: Listing[]): Set<Listing> {
  const found = new Set(asked.isData ? [asked] : []);
  for (const { manifest } of found)
    for (const each of all) if (each.isData && manifest.depends.includes(each.manifest.fullName)) found.add(each);
  return found;
}

/** All of the package's own files, and of its dependencies' those that belong to its commands. */
function copyFiles(root: Root, fullName: string, commands: string[], folder: string): void {
  const listings = readClosure(root, [fullName]).map((manifest) => list(root, manifest));
  const asked = listings.find(({ manifest }) => manifest.fullName === fullName) as Listing;
  const ordered = [asked, ...listings.filter((each) => each !== asked)];
  const members = standsFor(asked, listings);
  const icons = new Set<string>();
  const copied = new Set<string>();
  const read = ({ manifest }: Listing, path: string): Buffer | undefined =>
    SHARES.map((share) => readFile(root, asked.manifest.closure, manifest.fullName, toBytes(`${share}/${path}`))).find(
      Boolean,
    );
  const copy = (listing: Listing, path: string): void => {
    const content = copied.has(path) || INDEXES.test(path) ? undefined : read(listing, path);
    if (!content) return;
    if (path.startsWith('applications/')) {
      if (!startsOneOf(content.toString(), commands)) return;
      for (const icon of iconsOf(content.toString())) icons.add(icon);
    }
    makeFolder(dirname(join(folder, path)));
    writeFileSync(join(folder, path), content);
    copied.add(path);
  };
  const isForCommand = (path: string): boolean => commands.includes(subjectOf(path) ?? '');
  for (const listing of ordered) {
    // Such a package holds the whole manual, as git-man does with git-commit(1) and gitignore(5).
    const isManual = listing.isData && listing.paths.some((path) => path.startsWith('man/') && isForCommand(path));
    const belongs = (path: string): boolean =>
      isForCommand(path) ||
      path.startsWith('applications/') ||
      (isManual && path.startsWith('man/')) ||
      (members.has(listing) && path.startsWith('fonts/'));
    for (const path of listing.paths) if (listing === asked || belongs(path)) copy(listing, path);
  }
  const isIcon = (path: string): boolean => /^(icons\/hicolor|pixmaps)\//.test(path);
  const byPath = [...icons].flatMap((icon) => /^\/usr\/(?:local\/)?share\/(.+)/.exec(posix.normalize(icon))?.[1] ?? []);
  for (const listing of icons.size > 0 ? ordered : []) {
    const named = listing.paths.filter(
      (path) => isIcon(path) && (icons.has(posix.parse(path).name) || icons.has(posix.basename(path))),
    );
    for (const path of [...named, ...byPath]) copy(listing, path);
  }
}

/** Returns a folder that is laid out like `share`. It is made once, since a full name fixes the whole closure. */
export function exportPackage(root: Root, fullName: string, commands: string[]): string {
  const folder = join(exportsFolder(root), fullName + EXPORT_SUFFIX);
  if (existsSync(folder)) return folder;
  const temporary = makeFolder(temporaryBeside(folder));
  try {
    copyFiles(root, fullName, commands, temporary);
    renameSync(temporary, folder);
  } finally {
    removeTree(temporary);
  }
  return folder;
}
