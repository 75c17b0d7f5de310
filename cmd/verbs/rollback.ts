import { rollback as rollBack } from '../../system/operations/rollback';
import { type Call, parseInteger } from '../call';
import { printOutcome } from '../outcome';

export async function rollback(call: Call): Promise<void> {
  const [word] = call.args;
  const outcome = await rollBack(call, word === undefined ? undefined : parseInteger('the generation', word, 1));
  // Another plain rollback would go further back, if there is anything there.
  call.undo = `ropkg rollback ${outcome.before.number}`;
  printOutcome(call, outcome, { did: 'Rolled back', would: 'roll back' });
}
