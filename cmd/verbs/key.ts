import { ownKey, rotateKey } from '../../mirror/publish/keys';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export function key({ root, options, json, report }: Call<{ rotate?: boolean }>): void {
  const { line, rotations } = options.rotate ? rotateKey(root) : ownKey(root);
  if (options.rotate)
    report({ type: 'note', message: 'Run `ropkg mirror` again to sign your mirrors with the new key.' });
  if (json) printJson({ key: line, retired: rotations.map((rotation) => rotation.from) });
  else printLines([line]);
}
