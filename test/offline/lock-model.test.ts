import t from 'tap';
import { checkSequences } from '../support/lock-model';

t.test('a lock holds through any sequence of edits, updates and verbs', (t) => checkSequences(t, 12));
