import t from 'tap';
import { killAtRandom } from '../support/kills';

t.test('after each of 16 kills, the store verifies and the next command works', (t) => killAtRandom(t, 16));
