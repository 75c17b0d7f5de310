/** Tells a visitor what a package's notes mean, and whether they matter. */
import { html } from 'hono/html';
import { groupBy } from '../../base/collections';
import { plain } from '../../base/text/text';
import type { Note } from '../../store/notes';
import { isActionable, kindOfNote } from '../../store/released-notes';
import type { Markup } from './parts';

const SET_UP =
  "Debian's installation script has steps that ropkg leaves out. All files that the package ships are there, so " +
  'this matters only if a program misses a setting or a file that such a step makes.';
const LACKS = 'Some of its programs will not start until you add a package that has what they lack.';
const RIGHTS = 'These programs have their special rights only on a disk or in a container that ropkg has packed.';

const MEANINGS: Record<Note['kind'], string> = {
  'missing-libraries': LACKS,
  'missing-interpreters': LACKS,
  unedited: 'Start these programs with ropkg run, or by their names.',
  'loses-set-id': RIGHTS,
  'loses-capabilities': RIGHTS,
  'outside-links': 'These links work only where another package, or the machine, has their targets.',
  'special-files': 'An image holds no devices or pipes. This matters only to a program that expects these.',
  'undone-step': SET_UP,
  'more-undone-steps': SET_UP,
  'undone-trigger': SET_UP,
  'ignored-interests':
    "On Debian, this package keeps an index of other packages' files. Here it does not, so it may miss their additions.",
  'foreign-generator': 'It was converted on a machine of another architecture. It works, but may start more slowly.',
  'missing-python-package': 'The parts of it that use this Python package will fail.',
};

/** Those that a visitor can act on are shown in full. The others are folded away under their meaning. */
export function explainNotes(notes: string[]): Markup[] {
  const meaningOf = (note: string): string => {
    const kind = kindOfNote(note);
    return kind ? MEANINGS[kind] : 'A later ropkg has noted this.';
  };
  return [...groupBy(notes, meaningOf)].map(([meaning, group]) => {
    const list = html`<ul>${group.map((note) => html`<li class="path">${plain(note)}</li>`)}</ul>`;
    if (group.some(isActionable)) return html`<dt>Take care</dt><dd>${meaning}${list}</dd>`;
    return html`<dt>Note</dt><dd>${meaning}<details><summary>Details</summary>${list}</details></dd>`;
  });
}
