/** Makes a package's files independent of the host: the step that imports and recipes share. */

import { fromBytes, sortedUnique } from '../base/text/text';
import { toSystemPath } from '../store/layout';
import type { Manifest } from '../store/manifest';
import type { Closure } from './closure';
import { type Linked, linkElfFiles } from './elf-files';
import { sonamesOf } from './libraries';
import { resolveLinks } from './links';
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

/** Only a booted system gives a file the rights that its manifest records. */
export function privilegeNotes(privileged: Manifest['privileged']): string[] {
  const without = (what: string, has: (file: Manifest['privileged'][number]) => unknown): string[] => {
    const paths = privileged.filter(has).map(({ path }) => toSystemPath(path) as string);
    return paths.length > 0 ? [`${some(paths)} will run without ${what}`] : [];
  };
  return [
    ...without('set-user-ID or set-group-ID rights', ({ mode }) => mode & 0o6000),
    ...without('file capabilities', ({ capabilities }) => capabilities),
  ];
}

function elfNotes({ missing, untouched }: Linked): string[] {
  const left = sortedUnique(untouched.values()).map((reason) => {
    const paths = [...untouched].filter(([, why]) => why === reason).map(([path]) => toSystemPath(path) ?? path);
    return `left ${some(paths)} as it is, because ${reason}; it is hermetic only under \`ropkg run\``;
  });
  return [...(missing.size > 0 ? [`its closure lacks ${some(missing)}`] : []), ...left];
}

/** `closure.self` describes `tree` as it was before. */
export function makeHermetic(tree: PackageTree, closure: Closure, arch: string): HermeticResult {
  const commands = commandsOf(closure);
  const programs = new Set(
    [...commands.values()].flatMap((path) => closure.resolve(toSystemPath(path) as string, true)?.path ?? []),
  );
  const linked = linkElfFiles(tree, closure, arch);
  const notes = elfNotes(linked);
  const missing = rewriteShebangs(tree, closure, programs, arch);
  if (missing.size > 0) notes.push(`its closure lacks the interpreter ${some(missing)}`);
  resolveLinks(tree, closure);
  addWrappers(tree, closure, commands, arch, linked.usesIconv);
  return {
    commands: sortedUnique(commands.keys()).map(fromBytes),
    sonames: sonamesOf(closure.self, arch).map(fromBytes),
    notes,
  };
}
