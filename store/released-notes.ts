/**
 * The only code that reads the words of a note. A manifest has no typed form of its `notes` and `setUp.steps`: adding
 * one would give other bytes under every full name. So the released words are part of the format, and are read here.
 */
import type { Note } from './notes';

/** The first that matches counts. A step quotes a script, so it may hold any words, and its forms go first. */
const NOTE_FORMS: [Note['kind'], RegExp][] = [
  ['undone-trigger', /^not done: the trigger /],
  ['more-undone-steps', /^not done: \d+ more steps of its scripts$/],
  ['undone-step', /^not done: /],
  ['missing-interpreters', /^its closure lacks the interpreter /],
  ['missing-libraries', /^its closure lacks /],
  ['unedited', /; it is hermetic only under `ropkg run`$/],
  ['loses-set-id', / will run without set-user-ID or set-group-ID rights$/],
  ['loses-capabilities', / will run without file capabilities$/],
  ['special-files', /^left out the device or pipe /],
  ['outside-links', /^has links to files that it does not hold: /],
  ['ignored-interests', /^does not act on what other packages add to /],
  ['foreign-generator', /^not made, since this machine cannot run /],
  ['missing-python-package', /^was built without the Python package /],
];

/** Undefined for a note that only a later ropkg knows. */
export function kindOfNote(words: string): Note['kind'] | undefined {
  return NOTE_FORMS.find(([, form]) => form.test(words))?.[0];
}

const ACTIONABLE = new Set<Note['kind'] | undefined>([
  'missing-libraries',
  'missing-interpreters',
  'unedited',
  'outside-links',
  'loses-set-id',
  'loses-capabilities',
]);

/** Whether a note asks for something: another package, `ropkg run`, or the host's own program. */
export function isActionable(words: string): boolean {
  return ACTIONABLE.has(kindOfNote(words));
}

export interface ReleasedStep {
  words: string;
  /** The program that it runs. Steps of other kinds have their first word here, which those of one kind share. */
  topic: string;
  /** It rests on unknown output, so it does not tell a person what is left to do. */
  isVague: boolean;
}

/** Reads one of a manifest's `setUp.steps`. */
export function readStep(words: string): ReleasedStep {
  const topic = /^(?:a part of )?(\S*)/.exec(words)?.[1] ?? '';
  return { words, topic, isVague: /^a step that depends|\?/.test(words) };
}
