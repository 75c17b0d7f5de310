import { apply as applyFile } from '../../system/operations/apply';
import { confirm as confirmGeneration } from '../../system/operations/confirmation';
import { type Call, parseConfirmWithin } from '../call';
import { printOutcome, STAGING } from '../outcome';
import { printJson, printLines } from '../output';

export async function apply(
  call: Call<{ locked?: boolean; confirmWithin?: string; nextBoot?: boolean }>,
): Promise<void> {
  const { locked = false, confirmWithin: time, nextBoot } = call.options;
  const confirmWithin = time === undefined ? undefined : parseConfirmWithin(time);
  const outcome = await applyFile(call, call.args[0], { locked, confirmWithin, nextBoot });
  const { before, after } = outcome;
  const waits = confirmWithin !== undefined && after !== before && !call.dryRun;
  printOutcome(
    call,
    outcome,
    nextBoot ? STAGING : { did: 'Changed', would: 'change' },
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
