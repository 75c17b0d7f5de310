/** The hooks of a Context. On any root that `pack` has not made, they load nothing and do nothing. */
import { existsSync } from 'node:fs';
import type { Report } from '../../base/events';
import { lazy } from '../../base/lazy';
import type { Root } from '../../store/root';
import type { Context, Effects, PackedSystem } from '../../system/context';

const loadActivate = lazy<typeof import('./activate')>(() => require('./activate'));
const loadPackedSystem = lazy<typeof import('./packed-system')>(() => require('./packed-system'));
const loadMachine = lazy<typeof import('../../system/config/machine')>(() => require('../../system/config/machine'));

/** Only a system that is running follows its generations. */
async function afterSwitch(root: Root, report: Report): Promise<Effects | undefined> {
  if (root.path !== '/' || !existsSync(root.machineFile)) return undefined;
  return loadActivate().activate(root, report);
}

function packedSystem(root: Root, report: Report): PackedSystem | undefined {
  if (!existsSync(root.machineFile)) return undefined;
  const { PackedRoot } = loadPackedSystem();
  const machine = loadMachine().readMachine(root);
  return machine && new PackedRoot(root, machine, report);
}

export const SYSTEM_HOOKS: Pick<Context, 'afterSwitch' | 'packedSystem'> = { afterSwitch, packedSystem };
