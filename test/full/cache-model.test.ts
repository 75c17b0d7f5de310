/** Takes 5 minutes. SEQUENCES sets how many, and TEST_SEED which. */
import t from 'tap';
import { checkSequences } from '../support/cache-model';

const count = Number(process.env.SEQUENCES ?? 40);

t.test('every command has the same result with a cache as without', (t) => checkSequences(t, count));
