import { findOwnKey, ownKey, rotateKey, secretOf } from '../../mirror/publish/keys';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export function key({
  root,
  options,
  json,
  report,
  dryRun = false,
}: Call<{ rotate?: boolean; secret?: boolean }>): void {
  const own = dryRun ? findOwnKey(root) : options.rotate ? rotateKey(root, options.secret ?? false) : ownKey(root);
  if (options.rotate && !dryRun)
    report({
      type: 'note',
      message: 'Run `ropkg mirror` again, or `ropkg repo publish --renew`, to sign your repositories with the new key.',
    });
  const retired = own?.rotations.map((rotation) => rotation.from) ?? [];
  const secret = own && options.secret ? secretOf(own) : undefined;
  if (json) printJson({ key: own?.line ?? null, retired, secret, ...(dryRun && { dryRun }) });
  else if (!own) printLines(['Would make a key']);
  else printLines([dryRun && options.rotate ? `Would replace the key ${own.line}` : (secret ?? own.line)]);
}
