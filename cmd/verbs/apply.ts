import { RopkgError } from '../../base/errors';
import { apply as applyFile } from '../../system/operations/apply';
import { confirm as confirmGeneration } from '../../system/operations/confirmation';
import { type Call, parseDuration } from '../call';
import { printOutcome } from '../outcome';
import { printJson, printLines } from '../output';

export async function apply(call: Call<{ locked?: boolean; confirmWithin?: string }>): Promise<void> {
  const { locked = false, confirmWithin: time } = call.options;
  const confirmWithin = time === undefined ? undefined : parseDuration('--confirm-within', time);
  if (confirmWithin === 0) throw new RopkgError('usage', '--confirm-within must be at least 1s');
  const outcome = await applyFile(call, call.args[0], { locked, confirmWithin });
  const { before, after } = outcome;
  const waits = confirmWithin !== undefined && after !== before && !call.dryRun;
  printOutcome(
    call,
    outcome,
    { did: 'Changed', would: 'change' },
    waits ? { confirmWithin: confirmWithin / 1000 } : {},
  );
  if (!waits) return;
  const message = `Log in anew and run \`ropkg confirm\` within ${time?.trim()}, or the system returns to generation ${before.number}`;
  call.report({ type: 'note', message });
}

export function confirm(call: Call): void {
  const generation = confirmGeneration(call);
  const dryRun = call.dryRun ?? false;
  if (call.json) printJson({ generation, dryRun });
  else printLines([`${dryRun ? 'Would confirm' : 'Confirmed'} generation ${generation}`]);
}
