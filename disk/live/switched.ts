import { existsSync } from 'node:fs';
import type { Report } from '../../base/events';
import type { Root } from '../../store/root';

/** The `afterSwitch` of a Context. Only a running system that `pack` made follows its generations. */
export async function afterSwitch(root: Root, report: Report): Promise<void> {
  if (root.path !== '/' || !existsSync(root.machineFile)) return;
  await (require('./activate') as typeof import('./activate')).activate(root, report);
}
