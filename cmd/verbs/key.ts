import { findOwnKey, ownKey, rotateKey } from '../../mirror/publish/keys';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export function key({ root, options, json, report, dryRun = false }: Call<{ rotate?: boolean }>): void {
  const own = dryRun ? findOwnKey(root) : options.rotate ? rotateKey(root) : ownKey(root);
  if (options.rotate && !dryRun)
    report({ type: 'note', message: 'Run `ropkg mirror` again to sign your mirrors with the new key.' });
  const retired = own?.rotations.map((rotation) => rotation.from) ?? [];
  if (json) printJson({ key: own?.line ?? null, retired, ...(dryRun && { dryRun }) });
  else if (!own) printLines(['Would make a key']);
  else printLines([dryRun && options.rotate ? `Would replace the key ${own.line}` : own.line]);
}
