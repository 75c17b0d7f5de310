import t from 'tap';
import { checkSequences } from '../support/cache-model';

t.test('every command has the same result with a cache as without', (t) => checkSequences(t, 2));
