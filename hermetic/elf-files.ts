/** Points a package's ELF files at the loader and the libraries of its closure. */

import { posix } from 'node:path';
import { type Elf, isDynamicFor } from '../base/elf/read';
import type { Source } from '../base/fs/pieces';
import { toSystemPath } from '../store/layout';
import type { Uneditable } from '../store/notes';
import { type Closure, roPath } from './closure';
import { editElf, UneditableError } from './elf-editor';
import { Libraries, searchFolders } from './libraries';
import type { PackageTree } from './tree';

interface ElfFile {
  path: string;
  source: Source;
  elf: Elf;
}

export interface Linked {
  /** Needed libraries that the closure lacks. */
  missing: Set<string>;
  /** Why a file was not edited, by image path. */
  untouched: Map<string, Uneditable>;
  usesIconv: boolean;
}

function dynamicFiles(tree: PackageTree, arch: string): ElfFile[] {
  const files = new Map<Source, ElfFile>();
  for (const [path, { source, executable }] of [...tree.files()].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const elf = files.has(source) || path.startsWith('out/lib/debug/') ? undefined : tree.elfOf(source);
    // A program that may not be run is a sample or a template.
    if (isDynamicFor(elf, arch) && (executable || !elf.interpreter || elf.soname || path.includes('.so')))
      files.set(source, { path, source, elf });
  }
  return [...files.values()];
}

/**
 * A library with no search path uses the DT_RPATH of whatever loaded it, and a DT_RUNPATH would end that. A DT_RPATH does
 * not, but it comes before LD_LIBRARY_PATH. So it is given only to a library that may rely on an inherited path: one that
 * lies in a folder of `inherited`, calls dlopen, or needs what the default folders lack.
 */
function withInheritance({ path, elf }: ElfFile, inherited: string[][], libraries: Libraries): Elf {
  if (elf.searchPath.length > 0 || (elf.interpreter && !elf.soname)) return elf;
  const origin = posix.dirname(toSystemPath(path) ?? '/');
  // They come first, as they did, so that a bundled library wins over the closure's.
  const folders = inherited.find((each) => each.includes(origin)) ?? [];
  const searchPath = folders.map((folder) => `$ORIGIN/${posix.relative(origin, folder)}`.replace(/\/$/, ''));
  const mayRely = elf.mentions('dlopen') || !elf.needed.every((name) => libraries.isStandard(name));
  return { ...elf, searchPath, inheritsPath: searchPath.length > 0 || mayRely };
}

/** Also fills the package's lib/, first with `own`, which has image paths by name. */
export function linkElfFiles(
  tree: PackageTree,
  closure: Closure,
  arch: string,
  own: ReadonlyMap<string, string> = new Map(),
): Linked {
  const libraries = new Libraries(closure, arch);
  for (const [name, path] of own) libraries.links.set(name, roPath({ owner: closure.self, path }));
  const files = dynamicFiles(tree, arch);
  if (files.length > 0) libraries.linkStandard();
  const inherited = files
    .filter(({ elf }) => elf.inheritsPath)
    .map(({ path, elf }) => searchFolders(path, elf).filter((folder) => !libraries.isDefault(folder)));
  const untouched = new Map<string, Uneditable>();
  const edited = new Map<Source, Source>();
  for (const file of files) {
    const { path, source } = file;
    const elf = withInheritance(file, inherited, libraries);
    const wantedLoader = elf.interpreter?.startsWith('/ro/') ? undefined : elf.interpreter;
    const loader = wantedLoader === undefined ? undefined : closure.resolve(wantedLoader, true);
    try {
      if (wantedLoader !== undefined && !loader)
        throw new UneditableError({ kind: 'missing-loader', loader: wantedLoader });
      if (elf.hasPayload) throw new UneditableError({ kind: 'payload' });
      const searchPath = libraries.searchPathFor(path, elf);
      const interpreter = loader && roPath(loader);
      edited.set(source, editElf(source, { searchPath, inheritsPath: elf.inheritsPath, interpreter }));
    } catch (error) {
      if (!(error instanceof UneditableError)) throw error;
      untouched.set(path, error.reason);
    }
  }
  for (const [path, entry] of tree.files())
    tree.entries.set(path, { ...entry, source: edited.get(entry.source) ?? entry.source });
  for (const [name, target] of libraries.links) tree.set(`lib/${name}`, { kind: 'symlink', target });
  const usesIconv = files.some(({ source, elf }) => edited.has(source) && elf.mentions('iconv_open'));
  return { missing: libraries.missing, untouched, usesIconv };
}
