import { RopkgError } from '../../base/errors';
import type { Call } from '../call';
import { SCRIPTS } from '../completion/scripts';
import { write } from '../output';

export function completion({ args: [shell = ''] }: Call): void {
  const script = SCRIPTS.get(shell);
  if (!script)
    throw new RopkgError('usage', `there is no completion for ${shell}; choose ${[...SCRIPTS.keys()].join(', ')}`);
  write(1, script);
}
