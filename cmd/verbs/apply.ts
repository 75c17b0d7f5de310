import { apply as applyFile } from '../../system/operations/apply';
import type { Call } from '../call';
import { printOutcome } from '../outcome';

export async function apply(call: Call<{ locked?: boolean }>): Promise<void> {
  printOutcome(call, await applyFile(call, call.args[0], call.options.locked ?? false), {
    did: 'Changed',
    would: 'change',
  });
}
