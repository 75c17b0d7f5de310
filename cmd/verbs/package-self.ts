import { showSize } from '../../base/text/text';
import { identifyBasePackage, makeBasePackage } from '../../machine/base/package';
import { runtimeFiles } from '../../machine/base/runtime';
import { withPins } from '../../store/locking';
import { fullNameOf } from '../../store/names';
import { withWorkspace } from '../../store/workspace';
import type { Call } from '../call';
import { printJson, printLines } from '../output';
import { packageJson } from '../package-json';

export async function packageSelf({ root, json, dryRun = false }: Call): Promise<void> {
  if (dryRun) {
    const identity = await identifyBasePackage(root, await runtimeFiles());
    const fullName = fullNameOf(identity);
    return json ? printJson({ fullName, ...identity, dryRun }) : printLines([`Would store ${fullName}`]);
  }
  const manifest = await withPins(root, (pins) => withWorkspace(root, (folder) => makeBasePackage(root, folder, pins)));
  if (json) return printJson({ ...packageJson(manifest), dryRun });
  printLines([
    `Stored ${manifest.fullName} (${showSize(manifest.size)})`,
    '  `ropkg mirror` publishes it, and on a booted system `ropkg update ropkg-base` takes it',
  ]);
}
