/** SEQUENCES sets how many, and TEST_SEED which. */
import t from 'tap';
import { checkSequences } from '../support/lock-model';

const count = Number(process.env.SEQUENCES ?? 2000);

t.test('a lock holds through any sequence of edits, updates and verbs', (t) => checkSequences(t, count));
