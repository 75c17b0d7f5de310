/** The words of notes are part of the manifest's format. These are the ones that the releases wrote. */
import t from 'tap';
import { showSteps } from '../../machine/services/set-ups';
import { wordNote } from '../../store/notes';
import { kindOfNote } from '../../store/released-notes';
import { UndoneSteps, wordStep } from '../../store/undone-steps';
import { findExcuse } from '../support/excuses';

const command = (...words) => ({ kind: 'command' as const, words });

const RELEASED: [Parameters<typeof wordNote>[0], string][] = [
  [{ kind: 'missing-libraries', names: [...'gfedcbaa'] }, 'its closure lacks a, b, c, d, e and 2 more'],
  [{ kind: 'missing-interpreters', names: ['/bin/zsh'] }, 'its closure lacks the interpreter /bin/zsh'],
  [
    { kind: 'unedited', paths: ['/usr/bin/a'], reason: { kind: 'payload' } },
    'left /usr/bin/a as it is, because it carries data after its end; it is hermetic only under `ropkg run`',
  ],
  [{ kind: 'loses-set-id', paths: ['/usr/bin/a'] }, '/usr/bin/a will run without set-user-ID or set-group-ID rights'],
  [{ kind: 'loses-capabilities', paths: ['/usr/bin/a'] }, '/usr/bin/a will run without file capabilities'],
  [{ kind: 'special-files', paths: ['/dev/\xc3\xa9'] }, 'left out the device or pipe /dev/é'],
  [{ kind: 'undone-step', step: command('make-key', '\uffff') }, 'not done: make-key ?'],
  [{ kind: 'more-undone-steps', count: 5 }, 'not done: 5 more steps of its scripts'],
  [{ kind: 'ignored-interests', triggers: ['/b', '/a'] }, 'does not act on what other packages add to /b, /a'],
  [{ kind: 'undone-trigger', trigger: 'update-menus' }, 'not done: the trigger update-menus'],
  [
    { kind: 'foreign-generator', arch: 'arm64', product: 'Python bytecode' },
    'not made, since this machine cannot run arm64 programs: Python bytecode',
  ],
  [{ kind: 'missing-python-package', name: 'six' }, 'was built without the Python package six, which it asks for'],
];

t.test('each kind of note has its released words, and is known again by them', async (t) => {
  for (const [note, words] of RELEASED) t.strictSame([wordNote(note), kindOfNote(words)], [words, note.kind]);
});

t.test("a script's own words do not make a step pass for another note", async (t) => {
  for (const [, words] of RELEASED)
    t.equal(kindOfNote(wordNote({ kind: 'undone-step', step: command('warn', words) })), 'undone-step', words);
  t.equal(kindOfNote('a note of a later version'), undefined);
});

t.test('a step is one short line, and steps that read the same count once', async (t) => {
  const steps = new UndoneSteps();
  for (const step of [command('a', 'b\n\tc'), command('a b', 'c'), command('x'.repeat(101))]) steps.add(step);
  t.strictSame(steps.all.map(wordStep), ['a b c', `${'x'.repeat(97)}...`]);
});

t.test("a set-up's steps are shown once for each program, with vague ones last", async (t) => {
  const steps = ['a step that depends on unknown output', 'chown ? /a', 'db_get a', 'a part of db_get b', 'make-key'];
  t.equal(
    showSteps({ setUp: { steps, simulated: [] } }),
    'db_get a; make-key; a step that depends on unknown output; chown ? /a; and 1 more',
  );
});

t.test('in the comparison with dpkg, a note excuses only the paths that it names', async (t) => {
  const notes = [
    'not done: make-key --out=/etc/key.pub /var/lib/keys',
    'not done: writing /etc/log, which has changed',
    'not done: cat /etc/cut...',
    'left out the device or pipe /dev/a, /dev/b',
    '/usr/bin/ping will run without file capabilities',
  ];
  const named = ['/etc/key.pub', '/var/lib/keys', '/etc/log', '/dev/a', '/dev/b'];
  const others = ['/etc/key', '/etc', '/var/lib/keys/one', '/etc/cut', '/etc/other', '/usr/bin/ping'];
  t.strictSame(
    [...named, ...others].filter((path) => findExcuse(notes, path)),
    named,
  );
});
