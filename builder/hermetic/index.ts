/** Makes a package's files independent of the host: the step that imports and recipes share. */

import { isDynamicFor, readElf } from '../../base/elf';
import { fromBytes, sortedUnique } from '../../base/text';
import { toSystemPath } from '../../store/layout';
import { type Closure, roPath } from './closure';
import { Libraries, sonamesOf } from './libraries';
import { resolveLinks } from './links';
import { type Edit, patchFiles } from './patch';
import { rewriteShebangs } from './shebangs';
import type { PackageTree } from './tree';
import { addWrappers, commandsOf } from './wrappers';

export interface HermeticResult {
  commands: string[];
  sonames: string[];
  /** What could not be made hermetic. */
  notes: string[];
}

/** Names a few of many. */
export function some(items: Iterable<string>): string {
  const all = sortedUnique(items).map(fromBytes);
  return all.slice(0, 5).join(', ') + (all.length > 5 ? ` and ${all.length - 5} more` : '');
}

async function linkElfFiles(tree: PackageTree, closure: Closure, arch: string, notes: string[]): Promise<Edit[]> {
  const libraries = new Libraries(closure, arch);
  const edits = new Map<string, Edit & { path: string }>();
  const untouched = new Map<string, string>();
  for (const [path, { source, executable }] of [...tree.files()].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const elf = edits.has(source) || path.startsWith('out/lib/debug/') ? undefined : readElf(source);
    // A program that may not be run is a sample or a template.
    if (!isDynamicFor(elf, arch) || (!executable && elf.interpreter && !elf.soname && !path.includes('.so'))) continue;
    if (libraries.links.size === 0) libraries.linkStandard();
    const loader =
      elf.interpreter === undefined || elf.interpreter.startsWith('/ro/')
        ? undefined
        : closure.resolve(elf.interpreter, true);
    const foreign =
      elf.interpreter?.startsWith('/ro/') === false && !loader && `its loader ${elf.interpreter} is not in the closure`;
    const reason = foreign || elf.fragile;
    if (reason) untouched.set(path, reason);
    else
      edits.set(source, {
        path,
        source,
        elf,
        searchPath: libraries.searchPathFor(path, elf),
        interpreter: loader && roPath(loader),
      });
  }
  const failed = await patchFiles([...edits.values()]);
  for (const edit of edits.values()) if (failed.has(edit)) untouched.set(edit.path, failed.get(edit) as string);
  for (const [name, target] of libraries.links) tree.set(`lib/${name}`, { kind: 'symlink', target });
  if (libraries.missing.size > 0) notes.push(`its closure lacks ${some(libraries.missing)}`);
  for (const reason of sortedUnique(untouched.values())) {
    const paths = [...untouched].filter(([, why]) => why === reason).map(([path]) => toSystemPath(path) ?? path);
    notes.push(`left ${some(paths)} as it is, because ${reason}; it is hermetic only under \`ropkg run\``);
  }
  return [...edits.values()];
}

/** `closure.self` describes `tree` as it was before. */
export async function makeHermetic(tree: PackageTree, closure: Closure, arch: string): Promise<HermeticResult> {
  const notes: string[] = [];
  const commands = commandsOf(closure);
  const programs = new Set(
    [...commands.values()].flatMap((path) => closure.resolve(toSystemPath(path) as string, true)?.path ?? []),
  );
  const edits = await linkElfFiles(tree, closure, arch, notes);
  const missing = rewriteShebangs(tree, closure, programs, arch);
  if (missing.size > 0) notes.push(`its closure lacks the interpreter ${some(missing)}`);
  resolveLinks(tree, closure);
  addWrappers(
    tree,
    closure,
    commands,
    arch,
    edits.some(({ elf }) => elf.mentions('iconv_open')),
  );
  return {
    commands: sortedUnique(commands.keys()).map(fromBytes),
    sonames: sonamesOf(closure.self, arch).map(fromBytes),
    notes,
  };
}
