import { Root } from '../../store/root';
import type { Outcome } from '../../system/operations/transaction';
import { takePathAdvice } from '../../system/profile/setup';
import type { Call } from '../call';
import { detectShell, dialectOf } from './choose';

const START_FILES = { bash: '~/.bashrc', zsh: '~/.zshrc', fish: '~/.config/fish/config.fish', sh: '~/.profile' };

/** Says once how to get the shims onto PATH, after a change of generation that has brought a command. */
export function adviseOnPath({ root, report, json, dryRun }: Call, { before, after }: Outcome): void {
  // A project's change has no generation of its own.
  if (json || dryRun || after.number === before.number) return;
  const had = new Set(before.requests.map((request) => request.fullName));
  const fresh = after.requests.flatMap(({ fullName }) => (had.has(fullName) ? [] : fullName));
  if (!takePathAdvice(root, fresh, process.env.PATH ?? '')) return;
  const shell = detectShell() ?? 'sh';
  const isDefault = !process.env.ROPKG_ROOT && Root.locate().path === root.path;
  const command = isDefault ? 'ropkg env' : `ropkg --root ${dialectOf(shell).quote(root.path)} env`;
  const line = shell === 'fish' ? `${command} | source` : `eval "$(${command})"`;
  report({
    type: 'note',
    message: `To type the new commands by name, run this and add it to ${START_FILES[shell]}: ${line}`,
  });
}
