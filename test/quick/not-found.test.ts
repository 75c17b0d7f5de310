import { join } from 'node:path';
import t from 'tap';
import { execute, ROPKG, scratch, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

const SHELLS = [
  {
    argv: ['bash', '--norc'],
    load: 'eval "$("$ROPKG" --root "$ROOT" env bash)"',
    own: 'command_not_found_handle() { echo mine >&2; }',
  },
  {
    argv: ['zsh', '-f'],
    load: 'eval "$("$ROPKG" --root "$ROOT" env zsh)"',
    own: 'command_not_found_handler() { echo mine >&2; }',
  },
  {
    argv: ['fish'],
    load: '$ROPKG --root $ROOT env fish | source',
    own: 'function fish_command_not_found; echo mine >&2; end',
  },
];

t.test('an interactive shell with no handler of its own says where a command is', async (t) => {
  const root = new TestRoot(join(scratch(), "it's a root"));
  await addPackage(root, { name: 'frobnicate' });
  const env = { ROPKG, ROOT: root.path, HOME: scratch() };
  for (const { argv, load, own } of SHELLS) {
    const errorsOf = async (flag, ...lines) =>
      (await execute(['setsid', '-w', ...argv, flag, [...lines, 'frobnicate', 'true'].join('\n')], { env })).stderr;
    t.match(await errorsOf('-ic', load, load), /frobnicate in the store has it: ropkg run frobnicate/, argv[0]);
    t.notMatch(await errorsOf('-c', load), /ropkg run/, `${argv[0]}: a script`);
    t.match(await errorsOf('-ic', own, load), /^mine$/m, `${argv[0]}: the user's own`);
  }
});
