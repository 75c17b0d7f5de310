/** The hooks of a Context. On any root that `pack` has not made, they load nothing and do nothing. */
import { existsSync } from 'node:fs';
import type { Report } from '../../base/events';
import type { Root } from '../../store/root';
import type { Context, Effects, PackedSystem } from '../../system/context';

/** Only a system that is running follows its generations. */
async function afterSwitch(root: Root, report: Report): Promise<Effects | undefined> {
  if (root.path !== '/' || !existsSync(root.machineFile)) return undefined;
  return (require('./activate') as typeof import('./activate')).activate(root, report);
}

function packedSystem(root: Root, report: Report): PackedSystem | undefined {
  if (!existsSync(root.machineFile)) return undefined;
  const { PackedRoot }: typeof import('./packed-system') = require('./packed-system');
  const machine = (require('../../system/config/machine') as typeof import('../../system/config/machine')).readMachine(
    root,
  );
  return machine && new PackedRoot(root, machine, report);
}

export const SYSTEM_HOOKS: Pick<Context, 'afterSwitch' | 'packedSystem'> = { afterSwitch, packedSystem };
