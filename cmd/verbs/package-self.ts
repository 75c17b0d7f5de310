import { showSize } from '../../base/text';
import { makeBasePackage } from '../../disk/base/package';
import { withPins } from '../../store/locking';
import { withWorkspace } from '../../store/workspace';
import type { Call } from '../call';
import { packageJson } from '../outcome';
import { printJson, printLines } from '../output';

export async function packageSelf({ root, json }: Call): Promise<void> {
  const manifest = await withPins(root, (pins) => withWorkspace(root, (folder) => makeBasePackage(root, folder, pins)));
  if (json) return printJson(packageJson(manifest));
  printLines([
    `Stored ${manifest.fullName} (${showSize(manifest.size)})`,
    '  `ropkg mirror` publishes it, and on a booted system `ropkg update ropkg-base` takes it',
  ]);
}
