import { remove as removePackages } from '../../system/operations/remove';
import type { Call } from '../call';
import { printOutcome } from '../outcome';

export async function remove(call: Call): Promise<void> {
  printOutcome(call, await removePackages(call, call.args), { did: 'Removed', would: 'remove' });
}
