/** Makes a package's files independent of the host: the step that imports and recipes share. */

import { compareText, fromBytes, sortedUnique } from '../base/text/text';
import { requireSystemPath, toSystemPath } from '../store/layout';
import type { Manifest } from '../store/manifest';
import { type Note, wordUneditable } from '../store/notes';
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
  notes: Note[];
}

/** Only a booted system gives a file the rights that its manifest records. */
export function privilegeNotes(privileged: Manifest['privileged']): Note[] {
  const pathsOf = (files: Manifest['privileged']): string[] => files.map(({ path }) => toSystemPath(path) ?? path);
  const setId = pathsOf(privileged.filter(({ mode }) => mode & 0o6000));
  const capable = pathsOf(privileged.filter(({ capabilities }) => capabilities));
  const notes: Note[] = [];
  if (setId.length > 0) notes.push({ kind: 'loses-set-id', paths: setId });
  if (capable.length > 0) notes.push({ kind: 'loses-capabilities', paths: capable });
  return notes;
}

function elfNotes({ missing, untouched }: Linked): Note[] {
  // Files that were left for the same reason share a note.
  const byReason = new Map<string, Extract<Note, { kind: 'unedited' }>>();
  for (const [path, reason] of untouched) {
    const key = wordUneditable(reason);
    const note = byReason.get(key) ?? { kind: 'unedited', paths: [], reason };
    note.paths.push(toSystemPath(path) ?? path);
    byReason.set(key, note);
  }
  const unedited = [...byReason].sort(([a], [b]) => compareText(a, b)).map(([, note]) => note);
  return missing.size > 0 ? [{ kind: 'missing-libraries', names: [...missing] }, ...unedited] : unedited;
}

/** What a prebuilt tree decides for itself. */
export interface Choices {
  /** Programs in its PATH that are not to be commands. */
  unlisted?: ReadonlySet<string>;
  /** Its own libraries that go before the closure's: image paths, by name. */
  libraries?: ReadonlyMap<string, string>;
}

/** `closure.self` describes `tree` as it was before. */
export function makeHermetic(tree: PackageTree, closure: Closure, arch: string, choices: Choices = {}): HermeticResult {
  const commands = new Map([...commandsOf(closure)].filter(([name]) => !choices.unlisted?.has(name)));
  const programs = new Set(
    [...commands.values()].flatMap((path) => closure.resolve(requireSystemPath(path), true)?.path ?? []),
  );
  const linked = linkElfFiles(tree, closure, arch, choices.libraries);
  const notes = elfNotes(linked);
  const missing = rewriteShebangs(tree, closure, programs, arch);
  if (missing.size > 0) notes.push({ kind: 'missing-interpreters', names: [...missing] });
  resolveLinks(tree, closure);
  addWrappers(tree, closure, commands, arch, linked.usesIconv);
  return {
    commands: sortedUnique(commands.keys()).map(fromBytes),
    sonames: sonamesOf(closure.self, arch).map(fromBytes),
    notes,
  };
}
