/** Generated pieces of script give what dash and bash give, or a note. */
import t from 'tap';
import { comparePieces } from '../support/pieces/compare';
import { GRAMMARS } from '../support/pieces/grammars';
import { SEED } from '../support/random';

comparePieces(t, GRAMMARS, SEED, 150);
