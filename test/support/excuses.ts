/** Which note, if any, accounts for a path in which an import differs from what dpkg installs. */
import { toBytes } from '../../base/text/text';
import { kindOfNote } from '../../store/released-notes';

export function notesOfKind(notes: string[], ...kinds: ReturnType<typeof kindOfNote>[]) {
  return notes.filter((note) => kinds.includes(kindOfNote(note)));
}

/** The absolute paths among a note's words, as byte strings. One that the note has cut short is not among them. */
function pathsNamedBy(note: string): string[] {
  const paths = toBytes(note).match(/(?<=^|[ "=<>])\/[^ "]+/g) ?? [];
  return paths.map((path) => path.replace(/[,;]$/, '')).filter((path) => !path.endsWith('...'));
}

/**
 * The note that says that this very path was not made or changed. Naming a folder does not excuse what is in it.
 * `realPath` follows the links among a path's folders.
 */
export function findExcuse(notes: string[], path: string, realPath = (each: string) => each) {
  return notesOfKind(notes, 'undone-step', 'special-files').find((note) =>
    pathsNamedBy(note).some((named) => realPath(named) === path),
  );
}
