import { existsSync } from 'node:fs';
import type { Context } from '../../system/context';

/** Call it after whatever may have changed the generations. Only a running system that `pack` made follows them. */
export async function afterSwitch({ root, report, dryRun }: Context): Promise<void> {
  if (dryRun || root.path !== '/' || !existsSync(root.machineFile)) return;
  await (require('./activate') as typeof import('./activate')).activate(root, report);
}
