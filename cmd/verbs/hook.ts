import { RopkgError } from '../../base/errors';
import { lastingFront } from '../../base/home';
import type { Call } from '../call';
import { printLines } from '../output';
import { hookScript } from '../shells/hooks';
import { requireListable } from '../shells/settings';

export function hook({ root, args: [shell = ''] }: Call): void {
  requireListable(root);
  const script = hookScript(shell, [lastingFront(), '--root', root.path]);
  if (!script) throw new RopkgError('usage', `there is no hook for ${shell}; choose bash, zsh or fish`);
  printLines([script]);
}
