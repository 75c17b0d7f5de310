/** Gathers the notes on what an import left undone of a package's scripts and triggers. */
import { HOST_ARCH } from '../../store/names';
import type { Note } from '../../store/notes';
import { feedsOf } from '../../triggers/feeds';
import { isGenerated } from '../../triggers/handled-steps';
import { GENERATORS } from '../../triggers/package-generators';
import type { Unpacked } from '../deb/unpack';
import type { Effects } from './effects';

const MAX_STEP_NOTES = 20;

function stepNotes({ unhandled }: Effects): Note[] {
  const notes = unhandled.all.slice(0, MAX_STEP_NOTES).map((step): Note => ({ kind: 'undone-step', step }));
  if (unhandled.size > notes.length) notes.push({ kind: 'more-undone-steps', count: unhandled.size - notes.length });
  return notes;
}

function generatorNotes({ jobs }: Effects, arch: string): Note[] {
  const skipped = arch === HOST_ARCH ? [] : GENERATORS.filter((generator) => jobs.some(generator.matches));
  return skipped.map(({ product }) => ({ kind: 'foreign-generator', arch, product }));
}

function triggerNotes({ control, tree }: Unpacked): Note[] {
  const lines = [...(control.get('triggers') ?? '').matchAll(/^(interest|activate)\S*[ \t]+(\S+)/gm)];
  const triggersOf = (directive: string): string[] =>
    lines.flatMap(([, own, trigger = '']) => (own === directive && !isGenerated(trigger) ? trigger : []));
  // A generator that runs one of the package's tools does the work of the package's triggers.
  const hasGeneratorTool = feedsOf(tree.entries.keys()).some((feed) => feed.endsWith(':tool'));
  const interests = hasGeneratorTool ? [] : triggersOf('interest');
  const notes = triggersOf('activate').map((trigger): Note => ({ kind: 'undone-trigger', trigger }));
  return interests.length > 0 ? [{ kind: 'ignored-interests', triggers: interests }, ...notes] : notes;
}

export function scriptNotes(unpacked: Unpacked, effects: Effects, arch: string): Note[] {
  return [...stepNotes(effects), ...generatorNotes(effects, arch), ...triggerNotes(unpacked)];
}
