import t from 'tap';
import { comparePieces } from '../support/pieces/compare';
import { GRAMMARS } from '../support/pieces/grammars';
import { SEED } from '../support/random';

for (let seed = SEED; seed < SEED + 5; seed++) comparePieces(t, GRAMMARS, seed, 1000);
