/** Looks into the image of a package that has no command in bin, for what it offers in another way. */
import { findInode } from '../squashfs/content';
import { type DirectoryEntry, type ImageReader, type Inode, withImage } from '../squashfs/reader';

/** Where a package may keep a `bin` of its own, and how many folders further down: lib/postgresql/17/bin is two. */
const TOOLSET_PLACES = { 'out/lib': 2, 'out/local': 1, 'root/opt': 2 };
/** Folders that say something about a package, and give it no function. */
const PAPERWORK = /^(set-up|out\/share\/(doc-base|man|lintian|bug))$/;
/** Such as its copyright. A manual has folders of its own. */
const NOTICE = /^out\/share\/doc\/[^/]+\/[^/]+$/;
/** A metapackage may describe itself in a folder of its own name, as build-essential does. More than this is content. */
const MAX_DESCRIPTION = 16 * 1024;
/** An image from a repository may have a loop of folders. */
const MAX_DEPTH = 8;

export interface Contents {
  /** The image paths of the programs in its own `bin` folders, as byte strings. */
  programs: string[];
  /** It has only symlinks and paperwork, so its dependencies are all that it offers. */
  isMetapackage: boolean;
}

function inodeOf(image: ImageReader, { reference, kind }: DirectoryEntry): Inode {
  return image.inode(reference, kind);
}

function programsBelow(image: ImageReader, folder: Inode | undefined, path: string, depth: number): string[] {
  if (folder?.kind !== 'directory' || depth === 0) return [];
  const subfolders = image.list(folder).filter(({ kind }) => kind === 'directory');
  return subfolders.flatMap((entry) => {
    const subfolder = inodeOf(image, entry);
    const bin = image.list(subfolder).find(({ name, kind }) => name === 'bin' && kind === 'directory');
    const entries = bin ? image.list(inodeOf(image, bin)) : [];
    const programs = entries.filter((each) => each.kind === 'file' && inodeOf(image, each).mode & 0o111);
    // Alone, symlinks only give further names to commands that are in some bin already.
    const links = programs.length > 0 ? entries.filter(({ kind }) => kind === 'symlink') : [];
    return [
      ...[...programs, ...links].map(({ name }) => `${path}/${entry.name}/bin/${name}`),
      ...programsBelow(image, subfolder, `${path}/${entry.name}`, depth - 1),
    ];
  });
}

function hasContent(image: ImageReader, name: string): boolean {
  let described = 0;
  const isContent = (inode: Inode, path: string, depth: number): boolean => {
    if (inode.kind === 'file' && !NOTICE.test(path)) {
      described += inode.size;
      return !path.startsWith(`out/share/${name}/`) || described > MAX_DESCRIPTION;
    }
    if (inode.kind !== 'directory' || PAPERWORK.test(path)) return false;
    if (depth === MAX_DEPTH) return true;
    const prefix = path && `${path}/`;
    return image.list(inode).some((entry) => isContent(inodeOf(image, entry), prefix + entry.name, depth + 1));
  };
  return isContent(image.root(), '', 0);
}

export function readContents(imageFile: string, name: string): Contents {
  return withImage(imageFile, (image) => ({
    programs: Object.entries(TOOLSET_PLACES).flatMap(([place, depth]) =>
      programsBelow(image, findInode(image, place), place, depth),
    ),
    isMetapackage: !hasContent(image, name),
  }));
}
