import { rollback as rollBack } from '../../system/operations/rollback';
import { type Call, parseInteger } from '../call';
import { printOutcome } from '../outcome';

export async function rollback(call: Call): Promise<void> {
  const [word] = call.args;
  printOutcome(call, await rollBack(call, word === undefined ? undefined : parseInteger('the generation', word, 1)), {
    did: 'Rolled back',
    would: 'roll back',
  });
}
