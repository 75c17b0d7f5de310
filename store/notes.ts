/**
 * What an import or a build could not carry over into a package, and the words for it. A manifest holds only the words,
 * so a change to them needs a new conversion counter, and released-notes.ts must still read the old ones.
 */
import { fromBytes, sortedUnique } from '../base/text/text';
import { type UndoneStep, wordStep } from './undone-steps';

/** Why an ELF file was left as it is. */
export type Uneditable =
  | { kind: 'not-elf' | 'damaged' | 'payload' | 'no-dynamic-section' | 'full-dynamic-section' | 'too-many-segments' }
  | { kind: 'missing-loader'; loader: string };

/** The lists of paths and names hold byte strings. */
export type Note =
  | { kind: 'missing-libraries' | 'missing-interpreters'; names: string[] }
  | { kind: 'unedited'; paths: string[]; reason: Uneditable }
  | { kind: 'loses-set-id' | 'loses-capabilities' | 'special-files' | 'outside-links'; paths: string[] }
  | { kind: 'undone-step'; step: UndoneStep }
  | { kind: 'more-undone-steps'; count: number }
  /** Triggers that the package is interested in, and one that it activates. */
  | { kind: 'ignored-interests'; triggers: string[] }
  | { kind: 'undone-trigger'; trigger: string }
  | { kind: 'foreign-generator'; arch: string; product: string }
  | { kind: 'missing-python-package'; name: string };

const MAX_NAMED = 5;

/** Names a few of many. */
function some(items: string[]): string {
  const all = sortedUnique(items).map(fromBytes);
  const more = all.length > MAX_NAMED ? ` and ${all.length - MAX_NAMED} more` : '';
  return all.slice(0, MAX_NAMED).join(', ') + more;
}

export function wordUneditable(reason: Uneditable): string {
  switch (reason.kind) {
    case 'not-elf':
      return 'it is not an ELF file';
    case 'damaged':
      return 'its headers are damaged';
    case 'payload':
      return 'it carries data after its end';
    case 'no-dynamic-section':
      return 'it has no dynamic section';
    case 'full-dynamic-section':
      return 'its dynamic section is full';
    case 'too-many-segments':
      return 'it has too many segments';
    case 'missing-loader':
      return `its loader ${reason.loader} is not in the closure`;
  }
}

export function wordNote(note: Note): string {
  switch (note.kind) {
    case 'missing-libraries':
      return `its closure lacks ${some(note.names)}`;
    case 'missing-interpreters':
      return `its closure lacks the interpreter ${some(note.names)}`;
    case 'unedited':
      return `left ${some(note.paths)} as it is, because ${wordUneditable(note.reason)}; it is hermetic only under \`ropkg run\``;
    case 'loses-set-id':
      return `${some(note.paths)} will run without set-user-ID or set-group-ID rights`;
    case 'loses-capabilities':
      return `${some(note.paths)} will run without file capabilities`;
    case 'special-files':
      return `left out the device or pipe ${some(note.paths)}`;
    case 'outside-links':
      return `has links to files that it does not hold: ${some(note.paths)}`;
    case 'undone-step':
      return `not done: ${wordStep(note.step)}`;
    case 'more-undone-steps':
      return `not done: ${note.count} more steps of its scripts`;
    case 'ignored-interests':
      return `does not act on what other packages add to ${note.triggers.slice(0, MAX_NAMED).map(fromBytes).join(', ')}`;
    case 'undone-trigger':
      return `not done: the trigger ${fromBytes(note.trigger)}`;
    case 'foreign-generator':
      return `not made, since this machine cannot run ${note.arch} programs: ${note.product}`;
    case 'missing-python-package':
      return `was built without the Python package ${note.name}, which it asks for`;
  }
}
