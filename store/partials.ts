/** The names of files that are on their way into a store or a repository. docs/formats.md describes them. */
import { listIfPresent } from '../base/fs/files';
import type { Root } from './root';

const ENDINGS = {
  /** An image that is downloaded from start to end. */
  download: '.part',
  /** The manifest that waits beside a finished download. */
  manifest: '.part.json',
  /** The chunks of an image that have been fetched one by one. */
  sparse: '.part.sparse',
  chunkTable: '.part.chunks',
  /** Where a lazy package comes from. */
  lazyRecord: '.part.promise',
} as const;

export type PartialKind = keyof typeof ENDINGS;

export interface PartialFile {
  path: string;
  /** The package that it belongs to. For a stray file, the file's own name. */
  fullName: string;
  /** Undefined for a file that this version does not write. */
  kind: PartialKind | undefined;
}

const KINDS = new Map(Object.entries(ENDINGS).map(([kind, ending]) => [ending as string, kind as PartialKind]));

export function partialPath(root: Root, fullName: string, kind: PartialKind): string {
  return `${root.partial}/${fullName}${ENDINGS[kind]}`;
}

/** For a download that must keep clear of another process's download of the same package. */
export function privateDownloadPath(root: Root, fullName: string, suffix: string): string {
  return partialPath(root, `${fullName}@${suffix}`, 'download');
}

/** Where the manifest waits for an image that is staged at this path. */
export function stagedManifestPath(image: string): string {
  return image + ENDINGS.manifest.slice(ENDINGS.download.length);
}

export function listPartials(root: Root): PartialFile[] {
  return listIfPresent(root.partial).map((name) => {
    const [, fullName = name, ending = ''] = /^(.*?)(?:@[^@]*)?(\.part(?:\.\w+)?)$/.exec(name) ?? [];
    return { path: `${root.partial}/${name}`, fullName, kind: KINDS.get(ending) };
  });
}

/** In a repository's folder, an image that is being copied lies beside its place, under these endings. */
export const COPY_ENDINGS: { download: string; sparse: string } = { download: ENDINGS.download, sparse: '.sparse' };
