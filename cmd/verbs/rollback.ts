import { currentNumber } from '../../store/generations';
import { rollback as rollBack, unstage } from '../../system/operations/rollback';
import { type Call, parseInteger } from '../call';
import { printOutcome } from '../outcome';

export async function rollback(call: Call): Promise<void> {
  const [word] = call.args;
  const staged = word === undefined ? await unstage(call) : undefined;
  if (staged !== undefined) {
    const message = `Generation ${staged} ${call.dryRun ? 'would no longer be' : 'is no longer'} staged for the next boot`;
    call.report({ type: 'note', message });
  }
  const named = word === undefined ? undefined : parseInteger('the generation', word, 1);
  const outcome = await rollBack(call, staged === undefined ? named : currentNumber(call.root));
  // Another plain rollback would go further back, if there is anything there.
  call.undo = `ropkg rollback ${outcome.before.number}`;
  printOutcome(call, outcome, { did: 'Rolled back', would: 'roll back' });
}
